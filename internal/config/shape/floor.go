package shape

import (
	"math"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/floor"
)

// The spellings of floor control options, indexed by their values.
var (
	Urgencies = []string{floor.Normal: "normal", floor.ImminentPeril: "imminent_peril", floor.Emergency: "emergency"}
	Hearings  = []string{floor.Both: "both", floor.Overriding: "overriding", floor.Overridden: "overridden"}
)

// MaxCounter is the highest value of a counter of repeats.
const MaxCounter = 100

func priority(v strict.Value) uint8 { return strict.Int[uint8](v, 0, 0, math.MaxUint8) }

func floorPolicy(v strict.Value) gateway.FloorPolicy {
	return gateway.FloorPolicy{
		Talker:             v.Get("talker").Text(),
		RemotelyInitiated:  v.Get("remotely_initiated").Bool(),
		Urgency:            strict.Choice[floor.Urgency](v.Get("urgency"), Urgencies),
		System:             v.Get("system").Bool(),
		Temporary:          v.Get("temporary").Bool(),
		AudioCutIn:         v.Get("audio_cut_in").Bool(),
		MaxTalkers:         strict.Int(v.Get("max_talkers"), 0, 1, floor.MaxTalkers),
		QueueDepth:         strict.Int(v.Get("queue_depth"), 0, 1, floor.MaxQueueDepth),
		DefaultPriority:    priority(v.Get("default_priority")),
		PreemptivePriority: priority(v.Get("preemptive_priority")),
		Initialising:       v.Get("initialising").Bool(),
		Acknowledge:        v.Get("acknowledge").Bool(),
	}
}

// FloorTimers reads the floor control server's keys of a "timers" object. Those
// that are absent are zero.
func FloorTimers(v strict.Value) gateway.FloorTimers {
	timer := func(key string) time.Duration { return strict.Duration(v.Get(key), 0, time.Millisecond) }
	return gateway.FloorTimers{
		T1: timer("t1"), T2: timer("t2"), T3: timer("t3"), T4: timer("t4"), T7: timer("t7"), T8: timer("t8"),
		T11: timer("t11"), T12: timer("t12"), T20: timer("t20"),
		C7: strict.Int(v.Get("c7"), 0, 1, MaxCounter), C20: strict.Int(v.Get("c20"), 0, 1, MaxCounter),
	}
}

func floorOptions(leg strict.Value) gateway.FloorOptions {
	return gateway.FloorOptions{
		Queueing:        leg.Get("queueing").Bool(),
		MaxPriority:     priority(leg.Get("max_priority")),
		Privacy:         leg.Get("privacy").Bool(),
		FunctionalAlias: leg.Get("functional_alias").Text(),
		ParticipantType: leg.Get("participant_type").Text(),
		SoleTalker:      leg.Get("sole_talker").Bool(),
		CancelsOthers:   leg.Get("cancels_others").Bool(),
		NonControlling:  leg.Get("non_controlling").Bool(),
		Hears:           strict.Choice[floor.Hearing](leg.Get("hears"), Hearings),
	}
}

// FloorRequest reads an implicit floor request.
func FloorRequest(v strict.Value) gateway.FloorRequest {
	reference, user := v.Get("reference"), v.Get("user")
	if user.Present() && !reference.Present() {
		user.Failf("is for a talker behind a non-controlling function: give its reference too")
	}
	return gateway.FloorRequest{
		Priority: priority(v.Get("priority")), Urgency: strict.Choice[floor.Urgency](v.Get("urgency"), Urgencies),
		Behind: reference.Present(), Reference: strict.Int[uint32](reference, 0, 0, math.MaxUint32), User: user.Text(),
	}
}
