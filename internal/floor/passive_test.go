package floor

import (
	"testing"

	"mbmsgw/internal/wire"
)

// overflowing returns a non-controlling function whose passive queue holds "a" and
// "b", and has had no room for "c".
func overflowing(t *testing.T) (r *rig, c *peer) {
	r = newNonControlling(t)
	r.Machine = NewNonControlling(&r.wheel, ourSSRC, Settings{Policy: Policy{QueueDepth: 1}}, r.upstream)
	a, b, c := r.three(negotiated)
	a.holds(0)
	b.holds(0)
	c.holds(0)
	r.expectState(Idle, "", "ab")
	return r, c
}

func TestLeavingReleasesARequestThatOverflowed(t *testing.T) {
	r, c := overflowing(t)
	r.Leave(&c.Member)
	r.expect("up: Release track=[3]")
}

func TestWhatIsHeldForAnUnknownReferenceIsReleased(t *testing.T) {
	r := newNonControlling(t)
	for _, kind := range []wire.Kind{wire.FloorGranted, wire.FloorQueuePositionInfo, wire.FloorRevoke} {
		r.down(from(kind), 7, 9)
		r.expect("up: Release track=[7 9]")
	}
	// No answer to a Floor Release brings another.
	for _, kind := range []wire.Kind{wire.FloorIdle, wire.FloorTaken, wire.FloorAck, wire.FloorDeny} {
		r.down(from(kind), 7, 9)
	}
	r.down(wire.Build(nil, wire.FloorQueuePositionInfo, upstreamSSRC).QueueInfo(wire.QueueInfo{Position: wire.NotQueued}), 9)
	r.expect()
}

func TestARequestThatOverflowedIsDeniedWhenItIsLost(t *testing.T) {
	r, _ := overflowing(t)
	r.Machine.(*NonControlling).RequestAgain()
	r.expectAmong("up: Release track=[3]", "c: Deny! cause=7")

	r, _ = overflowing(t)
	r.Machine = r.Machine.(*NonControlling).StepUp(Settings{})
	r.expectAmong("c: Deny! cause=7")
}

func TestARequestThatCrossedAFloorIdleIsDeniedWhenItIsLost(t *testing.T) {
	r := newNonControlling(t)
	r.join(negotiated).request()
	r.down(from(wire.FloorIdle))
	r.down(from(wire.FloorQueuePositionInfo), 1)
	r.Machine = r.Machine.(*NonControlling).StepUp(Settings{})
	r.expectAmong("a: Deny! cause=7")
}

func TestADenyForNobodyInParticularBringsTheRequestsAgain(t *testing.T) {
	r := newNonControlling(t)
	r.join(negotiated).holds(2)
	r.down(from(wire.FloorDeny)) // clause 6.3.5.4.4 has one without Track Info in a broadcast call
	r.expect()
	for range 2 { // the second may be the answer, and must start no loop
		r.down(wire.Build(nil, wire.FloorDeny, upstreamSSRC).RejectCause(wire.DenyQueueFull, ""))
	}
	r.expect("up: Request priority=2 user=sip:a track=[1]")
}

func TestAFormerTalkerIsAnsweredThoughThePassiveQueueIsFull(t *testing.T) {
	r, c := overflowing(t)
	r.down(from(wire.FloorGranted).Indicator(wire.MultiTalker), 3)
	r.down(from(wire.FloorReleaseMultiTalker).AudioSSRC(3))
	c.holds(0)
	r.down(from(wire.FloorDeny), 3)
	r.expect("c: Deny cause=1")
}

func TestBecomingReceiveOnlyAtANonControllingFunction(t *testing.T) {
	r := newNonControlling(t)
	a, b, lower := r.three(negotiated)
	lower.behind(wire.FloorRequest, 7)
	r.down(from(wire.FloorGranted), 7, 3)
	a.holds(0)
	b.holds(0)
	a.ReceiveOnly, b.ReceiveOnly, lower.ReceiveOnly = true, true, true
	lower.talks()
	r.expectAmong("up: Release track=[7 3]", "c: Revoke cause=3 track=[7]")
	a.request()
	r.expect("up: Release track=[1]", "a: Deny cause=5")
	r.down(from(wire.FloorGranted), 2)
	r.expect("up: Release track=[2]", "b: Deny cause=5")
	if s := r.Status(); len(s.Talkers)+len(s.Queue) > 0 {
		t.Errorf("it still holds %+v", s)
	}
}

func TestAFloorIdleThatCrossesTheQueueDoesNotEndIt(t *testing.T) {
	r := newNonControlling(t)
	r.join(negotiated).holds(0)
	r.Machine.(*NonControlling).RequestAgain()
	r.take()
	r.down(from(wire.FloorIdle)) // the new controlling function's greeting
	r.expect()
	r.expectState(Idle, "", "a")

	r.wait(second) // the request has been lost
	r.take()
	r.down(from(wire.FloorIdle), r.enquiry())
	r.expect("a: Idle seq=1")
}
