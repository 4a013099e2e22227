package floor

import (
	"slices"
	"strings"
	"testing"

	"mbmsgw/internal/wire"
)

// longTalk keeps T1 from ending a grant during a test.
var longTalk = Settings{Timers: Timers{T1: 100 * second}}

// expectDenied requires that exactly these peers have been sent a Floor Deny since the
// messages were last taken, in a form that the MCOP client reads.
func (r *rig) expectDenied(want ...string) {
	r.t.Helper()
	var got []string
	for _, text := range r.take() {
		if name, rest, denied := strings.Cut(text, ": Deny"); denied {
			got = append(got, name)
			if strings.Contains(rest, "bits=") {
				r.t.Errorf("%q has a Floor Indicator", text)
			}
		}
	}
	if !slices.Equal(got, want) {
		r.t.Fatalf("denied %q, want %q", got, want)
	}
}

func TestARequestThatTheSnapshotLacksIsDenied(t *testing.T) {
	s := longTalk
	s.System = true // other messages have a Floor Indicator
	r := newServer(t, s)
	a, b, c := r.three(negotiated)
	r.join(Options{})
	a.holds(0)
	snapshot := r.Snapshot()
	b.holds(0)
	r.restartFrom(snapshot, s, true)
	c.request()
	r.wait(10 * second)
	r.expectDenied("b")
	r.expectState(Taken, "a", "c")
}

func TestARestoredRequestStaysOnlyIfItsClientAnswers(t *testing.T) {
	r := newServer(t, longTalk)
	a, b, c := r.three(negotiated)
	a.holds(0)
	b.holds(0)
	c.holds(0)
	r.restart(longTalk, true)
	r.wait(3 * second) // the first two messages to c are lost
	c.acknowledges(wire.FloorQueuePositionInfo)
	r.expectDenied()
	r.wait(second)
	r.expectDenied("b")
	r.expectState(Taken, "a", "c")
}

func TestARequestThatCrossedTheDenyIsDropped(t *testing.T) {
	r := newServer(t, longTalk)
	a, b := r.join(negotiated), r.join(negotiated)
	a.holds(0)
	r.restart(longTalk, true)
	r.wait(second)
	r.expectDenied("b")
	b.request()
	b.acknowledges(wire.FloorDeny)
	a.acknowledges(wire.FloorDeny)
	r.expectState(Taken, "a", "")
}

func TestANonControllingFunctionAsksWhoIsQueued(t *testing.T) {
	r := newNonControlling(t)
	a, b, c := r.three(negotiated)
	a.holds(0)
	r.restart(Settings{}, true)
	r.down(from(wire.FloorTaken))
	r.expectAmong("up: QueuePositionRequest track=[1]", "up: QueuePositionRequest track=[2]", "up: QueuePositionRequest track=[3]")
	notQueued := func() wire.Builder {
		return wire.Build(nil, wire.FloorQueuePositionInfo, upstreamSSRC).QueueInfo(wire.QueueInfo{Position: wire.NotQueued})
	}
	r.down(notQueued(), a.reference)
	r.down(from(wire.FloorQueuePositionInfo), b.reference)
	r.down(notQueued(), c.reference)
	r.expect("a: Deny! cause=255", "b: QueuePositionInfo place=1/0", "c: Deny! cause=255")

	c.holds(0) // this request crosses the Floor Deny
	c.acknowledges(wire.FloorDeny)
	r.expectAmong("up: Release track=[3]")
	r.expectState(Taken, "", "")
}

func TestATalkerThatAcknowledgesAnUnaskedDenyTalksOn(t *testing.T) {
	r := newNonControlling(t)
	a := r.join(negotiated)
	a.isGranted()
	r.restart(Settings{}, true)
	r.Machine.(*NonControlling).RequestAgain()
	a.holds(0) // a talker may repeat its request
	a.acknowledges(wire.FloorDeny)
	r.expect()
}

func TestARestoredTalkerIsNotKeptByItsSuccessorsRTP(t *testing.T) {
	r := newNonControlling(t)
	relay := r.join(Options{})
	relay.behind(wire.FloorRequest, 7)
	r.down(from(wire.FloorGranted), 7, relay.reference)
	r.restart(Settings{}, true)
	r.Media(&relay.Member, 8)
	r.wait(second)
	r.down(from(wire.FloorTaken).GrantedParty("sip:x").AudioSSRC(8), r.enquiry())
	r.expectAmong("a: Revoke cause=3 track=[7]", "a: Deny! cause=255 track=[7]")
}

func TestAFloorIdleLeavesNobodyInDoubt(t *testing.T) {
	r := newServer(t, Settings{})
	a, _, _ := r.three(negotiated)
	a.holds(0)
	r.restart(Settings{}, true)
	a.release()
	a.request()
	r.wait(second)
	r.expectDenied()

	r = newNonControlling(t)
	r.join(negotiated)
	r.restart(Settings{}, true)
	r.down(from(wire.FloorIdle))
	r.down(from(wire.FloorTaken))
	r.expect("a: Idle seq=1001", "a: Taken seq=1002")
}

func TestANewTalkerLearnsOfTheRestoredOnes(t *testing.T) {
	s := Settings{Policy: Policy{MaxTalkers: 2}}
	r := newServer(t, s)
	a, b := r.join(Options{}), r.join(Options{})
	a.holds(0)
	r.restart(s, true)
	b.holds(0)
	r.wait(second)
	r.expectAmong("b: Taken seq=1003 users=[sip:a sip:b] ssrcs=[1 2] may=1 bits=I")
}

func TestAChangeOfRoleKeepsNoUnconfirmedRequest(t *testing.T) {
	r := newServer(t, longTalk)
	a, b := r.join(Options{}), r.join(negotiated)
	a.holds(0)
	b.holds(0)
	r.restart(longTalk, true)
	r.Machine = r.Machine.(*Server).StepDown(longTalk, r.upstream)
	r.expectDenied("b")

	b.holds(0)
	r.restart(longTalk, true)
	r.Machine = r.Machine.(*NonControlling).StepUp(longTalk)
	r.wait(4 * second)
	r.expectDenied("b")
	r.expectState(Taken, "a", "")
}

func TestARestoredTalkerThatLeavesIsSentNothing(t *testing.T) {
	r := newServer(t, Settings{})
	a, b := r.join(negotiated), r.join(negotiated)
	a.holds(0)
	b.holds(0)
	r.restart(Settings{}, true)
	r.Leave(&a.Member)
	r.expect("b: Granted duration=30 priority=0 ssrc=2")
}
