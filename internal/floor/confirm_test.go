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
	r.expectDenied("b", "b", "b")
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
	r.wait(2 * second)
	r.expectDenied()
}

// inBothRolesDenied runs a test just after b has been told that its request is lost.
func inBothRolesDenied(t *testing.T, test func(r *rig, b *peer)) {
	inBothRoles(t, func(r *rig) {
		a, b := r.join(Options{}), r.join(negotiated)
		a.holds(0)
		r.restart(longTalk, true)
		r.wait(second)
		if _, ok := r.Machine.(*NonControlling); ok {
			r.down(from(wire.FloorTaken))
			r.down(wire.Build(nil, wire.FloorQueuePositionInfo, upstreamSSRC).QueueInfo(wire.QueueInfo{Position: wire.NotQueued}), b.reference)
		}
		r.expectDenied("b")
		test(r, b)
	})
}

func (r *rig) expectQueued(want bool) {
	r.t.Helper()
	if got := slices.ContainsFunc(r.Status().Queue, func(c Claim) bool { return c.User == "sip:b" }); got != want {
		r.t.Fatalf("b is queued: %t", got)
	}
}

func TestAnUnansweredDenyIsRepeated(t *testing.T) {
	inBothRolesDenied(t, func(r *rig, _ *peer) {
		for range 2 {
			r.wait(900 * ms)
			r.expectDenied()
			r.wait(100 * ms)
			r.expectDenied("b")
		}
		r.wait(10 * second)
		r.expectDenied()
	})
}

func TestWhatEndsTheRepeatsOfADeny(t *testing.T) {
	for name, event := range map[string]func(*rig, *peer){
		"ack":          func(_ *rig, b *peer) { b.acknowledges(wire.FloorDeny) },
		"misnamed ack": func(_ *rig, b *peer) { b.acknowledges(wire.FloorQueuePositionInfo) },
		"request":      func(_ *rig, b *peer) { b.request() },
		"release":      func(_ *rig, b *peer) { b.release() },
		"leaving":      func(r *rig, b *peer) { r.Leave(&b.Member) },
		"stop":         func(r *rig, _ *peer) { r.Stop() },
		"idle": func(r *rig, _ *peer) {
			r.peers[0].release()
			if _, ok := r.Machine.(*NonControlling); ok {
				r.down(from(wire.FloorIdle))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			inBothRolesDenied(t, func(r *rig, b *peer) {
				event(r, b)
				r.wait(10 * second)
				r.expectDenied()
			})
		})
	}
}

func TestTheRepeatsOfADenyOutlastAChangeOfRole(t *testing.T) {
	inBothRolesDenied(t, func(r *rig, _ *peer) {
		if s, ok := r.Machine.(*Server); ok {
			r.Machine = s.StepDown(longTalk, r.upstream)
		} else {
			r.peers[0].isGranted()
			r.Machine = r.Machine.(*NonControlling).StepUp(longTalk)
		}
		r.wait(10 * second)
		r.expectDenied("b", "b")
	})
}

func TestADenyIsNotRepeatedToATalker(t *testing.T) {
	r := newNonControlling(t)
	a := r.join(negotiated)
	a.isGranted()
	r.restart(Settings{}, true)
	r.Machine.(*NonControlling).RequestAgain()
	r.take()
	r.wait(10 * second)
	r.expectDenied()
}

func TestARequestThatCrossedARepeatIsDropped(t *testing.T) {
	for _, named := range []wire.Kind{wire.FloorDeny, wire.FloorQueuePositionInfo} {
		inBothRolesDenied(t, func(r *rig, b *peer) {
			r.wait(2 * second)
			b.request()
			b.acknowledges(named)
			r.expectQueued(false)
		})
	}
}

func TestAnAckOfAPositionEndsNoWantedRequest(t *testing.T) {
	t.Run("after the answer to the Deny", func(t *testing.T) {
		inBothRolesDenied(t, func(r *rig, b *peer) {
			b.acknowledges(wire.FloorDeny)
			b.request()
			b.acknowledges(wire.FloorQueuePositionInfo)
			r.expectQueued(true)
		})
	})
	t.Run("asked for", func(t *testing.T) {
		inBothRolesDenied(t, func(r *rig, b *peer) {
			s := longTalk
			s.Acknowledge = true
			r.Configure(s)
			b.request()
			if _, ok := r.Machine.(*NonControlling); ok {
				r.down(from(wire.FloorQueuePositionInfo).WantAck(true), b.reference)
			}
			b.acknowledges(wire.FloorQueuePositionInfo)
			r.expectQueued(true)
		})
	})
}

func TestANonControllingFunctionTakesOverTheDenyOfALostRequest(t *testing.T) {
	r := newNonControlling(t)
	a := r.join(negotiated)
	a.holds(0)
	r.down(wire.Build(nil, wire.FloorDeny, upstreamSSRC).RejectCause(wire.DenyOther, "Request lost").WantAck(true), a.reference)
	r.wait(second)
	r.expectDenied("a", "a")
	a.acknowledges(wire.FloorQueuePositionInfo)
	r.expect("up: Ack source=0 type=3 track=[1]")
}

func TestAFloorIdleAfterALongOutageEndsTheRepeats(t *testing.T) {
	r := newServer(t, Settings{})
	a, b := r.join(negotiated), r.join(negotiated)
	a.holds(0)
	b.holds(0)
	r.restart(Settings{}, false)
	r.wait(10 * second)
	r.expectDenied("b")
}
