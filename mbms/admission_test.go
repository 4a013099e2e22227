package mbms

import (
	"testing"
	"time"

	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// crowded returns calls on a bearer with 8 subchannels, and the bit rate for some talkers.
func crowded(t *testing.T, calls, talkers int) (rigs []*rig) {
	r := newRig(t, Settings{})
	r.bearer = r.newBearer(3)
	r.bearer.pool.SetCapacity(Service{Bitrate: 56*talkers + 55, TalkerBitrate: 56})
	for range calls {
		rigs = append(rigs, r.another())
	}
	return rigs
}

func expectStates(t *testing.T, rigs []*rig, want ...State) {
	t.Helper()
	for i, r := range rigs {
		if r.state() != want[i] {
			t.Errorf("at %s, call %d is %s, want %s", r.wheel.Now().Sub(0), i, r.state(), want[i])
		}
	}
}

// talk has every call speak for a while.
func talk(rigs []*rig, d time.Duration) {
	for wheel := rigs[0].wheel; d > 0; d -= 20 * time.Millisecond {
		wheel.Advance(wheel.Now().Add(20 * time.Millisecond))
		for _, r := range rigs {
			r.start(false)
			r.heard()
		}
	}
}

func TestBitRateAdmitsTalkers(t *testing.T) {
	calls := crowded(t, 4, 3)
	calls[1].Configure(Policy{Talkers: 3}, []*Bearer{calls[1].bearer.Bearer})
	calls[2].Configure(Policy{Talkers: 2}, []*Bearer{calls[2].bearer.Bearer})
	for _, r := range calls {
		r.request()
	}
	expectStates(t, calls, Active, Idle, Active, Idle)
	calls[2].Release()
	calls[3].request()
	expectStates(t, calls, Active, Idle, Idle, Active)
}

func TestEmergencyTakesTheQuietestCallsRoom(t *testing.T) {
	calls := crowded(t, 4, 2)
	busy, quiet, waiting, urgent := calls[0], calls[1], calls[2], calls[3]
	busy.listeners(1, LegOptions{})
	listener := quiet.listeners(1, LegOptions{})[0]
	talk([]*rig{busy, waiting, urgent}, 700*time.Millisecond)

	urgent.floor(urgent.leg(LegOptions{}), taken(1, "chief").Indicator(wire.EmergencyCall), unicast)
	talk(calls, 400*time.Millisecond)
	expectStates(t, calls, Active, Unmapping, Idle, Idle)
	quiet.media(listener, speech(1), Unicast)
	// The calls that ask first do not get the room, and no second one is turned out.
	talk(calls, 5*time.Second)
	expectStates(t, calls, Active, Idle, Idle, Active)
	if counts := busy.bearer.Counts; counts.Preempted != 1 || len(busy.bearer.take(TrafficPaging)) != 1 {
		t.Errorf("the counts are %+v", counts)
	}

	// Once the emergency is over, the call is like any other.
	urgent.floor(urgent.legs[0], idle(2).Indicator(wire.NormalCall), unicast)
	talk(calls, time.Second)
	for _, r := range []*rig{busy, waiting} {
		r.Configure(Policy{Emergency: true}, []*Bearer{r.bearer.Bearer})
	}
	talk(calls, 5*time.Second)
	expectStates(t, calls, Active, Idle, Active, Idle)
}

func TestACallThatOnlyAWitnessHearsIsNotTheQuietest(t *testing.T) {
	calls := crowded(t, 3, 2)
	witnessed, quiet, urgent := calls[0], calls[1], calls[2]
	witnessed.request()
	talk([]*rig{quiet}, time.Second)
	witnessed.SetWitness(lastSeen{witnessed, 3 * time.Second})
	witnessed.wheel.Advance(timers.Time(3 * time.Second))
	witnessed.wheel.Simulate(time.Second)

	urgent.Configure(Policy{Emergency: true}, []*Bearer{urgent.bearer.Bearer})
	talk([]*rig{urgent}, 5*time.Second)
	expectStates(t, calls, Active, Idle, Active)
}

func TestEmergencyNeverTurnsOutAnother(t *testing.T) {
	calls := crowded(t, 2, 1)
	for _, r := range calls {
		r.Configure(Policy{Emergency: true}, []*Bearer{r.bearer.Bearer})
		r.request()
	}
	talk(calls, 5*time.Second)
	expectStates(t, calls, Active, Idle)
}

func TestUnclaimedRoomIsFreed(t *testing.T) {
	calls := crowded(t, 2, 1)
	calls[0].request()
	calls[1].Configure(Policy{Emergency: true}, []*Bearer{calls[1].bearer.Bearer})
	calls[1].request()
	talk(calls[:1], 5*time.Second)
	if expectStates(t, calls, Active, Idle); calls[0].bearer.Counts.Preempted != 1 {
		t.Errorf("the counts are %+v", calls[0].bearer.Counts)
	}
}
