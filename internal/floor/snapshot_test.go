package floor

import (
	"fmt"
	"testing"

	"mbmsgw/internal/wire"
)

// enquiry returns the reference of the last message upstream, which must be a Floor
// Release for no member.
func (r *rig) enquiry() uint32 {
	r.t.Helper()
	ti, _ := r.upstream.last.TrackInfo()
	if r.upstream.last.Kind != wire.FloorRelease || ti.Len() != 1 || r.Machine.(*NonControlling).member(ti.Reference(0)) != nil {
		r.t.Fatalf("the last message upstream is %s", describe(&r.upstream.last))
	}
	return ti.Reference(0)
}

func TestAfterALongOutageTheServerTellsEverybody(t *testing.T) {
	r := newServer(t, Settings{})
	a, b, _ := r.three(negotiated)
	a.holds(0)
	b.holds(0)
	r.restart(Settings{}, false)
	const idle = "Idle seq=1002"
	r.expect("a: Revoke cause=3", "a: "+idle, "b: Deny! cause=255", "b: "+idle, "c: "+idle)
	r.expectState(Idle, "", "")
}

func TestAmbientListeningOutlastsALongOutage(t *testing.T) {
	s := Settings{Ambient: true, Policy: Policy{Talker: "sip:a"}}
	r := newServer(t, s)
	r.Greet(&r.join(Options{}).Member)
	r.restart(s, false)
	r.expect() // nobody at that end would ask again after a Floor Revoke
	r.expectState(Taken, "a", "")
}

func TestAfterALongOutageANonControllingFunctionTellsEverybody(t *testing.T) {
	r, _ := overflowing(t)
	r.down(from(wire.FloorGranted), 1)
	r.restart(Settings{}, false)
	enquiry := r.enquiry()
	r.expect("up: Release track=[2]", "up: Release track=[3]", "up: Release track=[1]", fmt.Sprintf("up: Release track=[%d]", enquiry),
		"a: Revoke cause=3", "b: Deny! cause=255", "c: Deny! cause=7")
	r.down(from(wire.FloorIdle), enquiry)
	r.expect("a: Idle seq=1002", "b: Idle seq=1002", "c: Idle seq=1002")
}

func TestARequestThatOverflowedOutlastsARestart(t *testing.T) {
	r, c := overflowing(t)
	r.restart(Settings{}, true)
	r.take()
	c.release()
	r.expect("up: Release track=[3]")
}

func TestSavedRequestsWithoutRoomAreTold(t *testing.T) {
	small := Settings{Policy: Policy{QueueDepth: 1}}
	r := newServer(t, Settings{Policy: Policy{MaxTalkers: 2}})
	for range 5 {
		r.join(negotiated)
	}
	for _, p := range r.peers {
		p.holds(0)
	}
	r.restart(small, true)
	r.expect("b: Revoke cause=4", "e: Deny! cause=7")

	r = newNonControlling(t)
	for range 3 {
		r.join(negotiated).holds(0)
	}
	r.restart(small, true)
	r.expect("up: Release track=[3]", "up: QueuePositionRequest track=[1]", "up: QueuePositionRequest track=[2]", "c: Deny! cause=7")
}

func TestTheServerRestatesTheFloorAfterARestart(t *testing.T) {
	for _, fresh := range []bool{true, false} {
		r := newServer(t, Settings{})
		r.join(Options{})
		r.restart(Settings{}, fresh)
		r.wait(second - ms)
		r.expect()
		r.wait(60 * second)
		r.expect("a: Idle seq=1001")
	}

	r := newServer(t, Settings{})
	a, b := r.join(Options{}), r.join(Options{})
	a.holds(0)
	r.restart(Settings{}, true)
	r.wait(3 * second)
	r.expect("a: Granted duration=30 priority=0 ssrc=1", "b: Taken seq=1002 party=sip:a ssrc=1 may=1")

	a.release()
	r.restart(Settings{}, true)
	b.holds(0) // that is announced, so nothing is restated
	r.wait(3 * second)
	r.expect()
}

func TestANonControllingFunctionLearnsTheFloorAfterARestart(t *testing.T) {
	for _, test := range []struct {
		answer  wire.Builder
		talkers string
		want    []string
	}{
		{from(wire.FloorTaken).GrantedParty("sip:a"), "a", []string{"a: Granted duration=30 priority=0 ssrc=1", "b: Taken seq=1002 party=sip:a"}},
		{from(wire.FloorTaken), "a", []string{"a: Granted duration=30 priority=0 ssrc=1", "b: Taken seq=1002"}},
		{from(wire.FloorTaken).GrantedParty("sip:x").AudioSSRC(7), "", []string{
			"up: Release track=[1]", "a: Revoke cause=3", "a: Taken seq=1002 party=sip:x ssrc=7", "b: Taken seq=1002 party=sip:x ssrc=7",
		}},
	} {
		r := newNonControlling(t)
		a, _ := r.join(Options{}), r.join(Options{})
		a.isGranted()
		r.restart(Settings{}, true)
		r.wait(second - ms)
		r.expect()
		r.wait(60 * second)
		if sent := r.take(); len(sent) != 1 {
			t.Fatalf("sent %q", sent)
		}
		r.down(test.answer, r.enquiry())
		r.expect(test.want...)
		r.expectState(Taken, test.talkers, "")
	}
}

func TestStopEndsTheWaitToRestate(t *testing.T) {
	inBothRoles(t, func(r *rig) {
		r.restart(Settings{}, true)
		r.Stop()
		if _, running := r.wheel.Next(); running {
			r.t.Error("a timer is still running")
		}
	})
}

func TestRestoreAdvancesTheSequenceNumber(t *testing.T) {
	for _, fresh := range []bool{true, false} {
		inBothRoles(t, func(r *rig) {
			r.Restore(Snapshot{Sequence: 65000}, fresh)
			if got := r.Snapshot().Sequence; got != 464 {
				r.t.Errorf("the number is %d", got)
			}
		})
	}
}

func TestContinueFrom(t *testing.T) {
	inBothRoles(t, func(r *rig) {
		a := r.join(Options{})
		r.ContinueFrom(41)
		r.wait(60 * second)
		r.expect()
		if _, ok := r.Machine.(*Server); ok {
			r.Greet(&a.Member)
		} else {
			r.down(from(wire.FloorIdle))
		}
		r.expect("a: Idle seq=42")
	})
}

func TestNewsOfOneTalkerAmongSeveralDoesNotStopTheEnquiry(t *testing.T) {
	for _, news := range []func(*rig){
		func(r *rig) { r.down(from(wire.FloorGranted).Indicator(wire.MultiTalker), 1) },
		func(r *rig) { r.down(from(wire.FloorTaken).GrantedParty("sip:x").Indicator(wire.MultiTalker)) },
	} {
		r := newNonControlling(t)
		r.join(Options{})
		r.restart(Settings{}, true)
		news(r)
		r.wait(second)
		r.enquiry()
	}
}
