package schema

import (
	"math"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/floor"
)

// urgencies has the names of the classes of calls and requests, indexed by their values.
var urgencies = []string{floor.Normal: "normal", floor.ImminentPeril: "imminent_peril", floor.Emergency: "emergency"}

// MaxCounter is the highest value of a counter that limits the repeats of a message.
const MaxCounter = 100

// FloorPolicy is how a group shares its floor. gateway.FloorPolicy explains the fields.
// A zero field is left out of an answer, and the gateway applies its default.
type FloorPolicy struct {
	Talker             string `json:"talker,omitzero"`
	RemotelyInitiated  bool   `json:"remotely_initiated,omitzero"`
	Urgency            string `json:"urgency" choices:"urgencies"`
	System             bool   `json:"system,omitzero"`
	Temporary          bool   `json:"temporary,omitzero"`
	AudioCutIn         bool   `json:"audio_cut_in,omitzero"`
	MaxTalkers         int    `json:"max_talkers,omitzero" range:"1,MaxTalkers"`
	QueueDepth         int    `json:"queue_depth,omitzero" range:"1,MaxQueueDepth"`
	DefaultPriority    uint8  `json:"default_priority,omitzero"`
	PreemptivePriority uint8  `json:"preemptive_priority,omitzero"`
	Initialising       bool   `json:"initialising,omitzero"`
	Acknowledge        bool   `json:"acknowledge,omitzero"`
}

func (p FloorPolicy) spec() gateway.FloorPolicy {
	return gateway.FloorPolicy{
		Talker: p.Talker, RemotelyInitiated: p.RemotelyInitiated, Urgency: choice[floor.Urgency](urgencies, p.Urgency),
		System: p.System, Temporary: p.Temporary, AudioCutIn: p.AudioCutIn, MaxTalkers: p.MaxTalkers, QueueDepth: p.QueueDepth,
		DefaultPriority: p.DefaultPriority, PreemptivePriority: p.PreemptivePriority, Initialising: p.Initialising, Acknowledge: p.Acknowledge,
	}
}

func floorPolicyOf(p gateway.FloorPolicy) FloorPolicy {
	return FloorPolicy{
		Talker: p.Talker, RemotelyInitiated: p.RemotelyInitiated, Urgency: urgencies[p.Urgency],
		System: p.System, Temporary: p.Temporary, AudioCutIn: p.AudioCutIn, MaxTalkers: p.MaxTalkers, QueueDepth: p.QueueDepth,
		DefaultPriority: p.DefaultPriority, PreemptivePriority: p.PreemptivePriority, Initialising: p.Initialising, Acknowledge: p.Acknowledge,
	}
}

// FloorTimers are the floor control server's timers and counters. gateway.FloorTimers
// explains the fields. A zero field stands for the gateway's default.
type FloorTimers struct {
	T1  strict.TextDuration `json:"t1,omitzero" shortest:"1ms"`
	T2  strict.TextDuration `json:"t2,omitzero" shortest:"1ms"`
	T3  strict.TextDuration `json:"t3,omitzero" shortest:"1ms"`
	T4  strict.TextDuration `json:"t4,omitzero" shortest:"1ms"`
	T7  strict.TextDuration `json:"t7,omitzero" shortest:"1ms"`
	T8  strict.TextDuration `json:"t8,omitzero" shortest:"1ms"`
	T11 strict.TextDuration `json:"t11,omitzero" shortest:"1ms"`
	T12 strict.TextDuration `json:"t12,omitzero" shortest:"1ms"`
	T20 strict.TextDuration `json:"t20,omitzero" shortest:"1ms"`
	C7  int                 `json:"c7,omitzero" range:"1,MaxCounter"`
	C20 int                 `json:"c20,omitzero" range:"1,MaxCounter"`
}

// ReadFloorTimers reads the floor control server's keys of a "timers" object.
func ReadFloorTimers(v strict.Value) gateway.FloorTimers { return read[FloorTimers](v).spec() }

func (t FloorTimers) spec() gateway.FloorTimers {
	type d = time.Duration
	return gateway.FloorTimers{
		T1: d(t.T1), T2: d(t.T2), T3: d(t.T3), T4: d(t.T4), T7: d(t.T7), T8: d(t.T8), T11: d(t.T11), T12: d(t.T12), T20: d(t.T20), C7: t.C7, C20: t.C20,
	}
}

func floorTimersOf(t gateway.FloorTimers) FloorTimers {
	type d = strict.TextDuration
	return FloorTimers{
		T1: d(t.T1), T2: d(t.T2), T3: d(t.T3), T4: d(t.T4), T7: d(t.T7), T8: d(t.T8), T11: d(t.T11), T12: d(t.T12), T20: d(t.T20), C7: t.C7, C20: t.C20,
	}
}

// FloorStatus says who has the floor and who waits for it.
type FloorStatus struct {
	State    string  `json:"state" choices:"floorStates"`
	Inactive bool    `json:"inactive"`
	Talkers  []Claim `json:"talkers"`
	Queue    []Claim `json:"queue"`
}

// A Claim is a floor request that has been granted or queued.
type Claim struct {
	User     string `json:"user,omitzero"`
	Priority uint8  `json:"priority"`
	Urgency  string `json:"urgency" choices:"urgencies"`
}

func showFloorStatus(s gateway.FloorStatus) *FloorStatus {
	claim := func(c gateway.FloorClaim) Claim {
		return Claim{User: c.User, Priority: c.Priority, Urgency: urgencies[c.Urgency]}
	}
	return &FloorStatus{State: s.State.String(), Inactive: s.Inactive, Talkers: ShowAll(s.Talkers, claim), Queue: ShowAll(s.Queue, claim)}
}

// ReadFloorRequest reads an implicit floor request, which comes by signalling and not from a client's socket.
func ReadFloorRequest(v strict.Value) gateway.FloorRequest {
	reference, user := v.Get("reference"), v.Get("user")
	if user.Present() && !reference.Present() {
		user.Failf("is for a talker behind a non-controlling function: give its reference too")
	}
	return gateway.FloorRequest{
		Priority: strict.Int[uint8](v.Get("priority"), 0, 0, math.MaxUint8), Urgency: strict.Choice[floor.Urgency](v.Get("urgency"), urgencies),
		Behind: reference.Present(), Reference: strict.Int[uint32](reference, 0, 0, math.MaxUint32), User: user.Text(),
	}
}
