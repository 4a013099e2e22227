package floor

import (
	"testing"

	"mbmsgw/internal/wire"
)

func several(users []string, ssrcs ...uint32) wire.Builder {
	return from(wire.FloorTaken).GrantedUsers(users...).SSRCs(ssrcs...).Indicator(wire.MultiTalker)
}

// expectGreeting requires these messages for a member that is greeted.
func (p *peer) expectGreeting(want ...string) {
	p.rig.t.Helper()
	p.rig.take()
	p.rig.Greet(&p.Member)
	p.rig.expect(want...)
}

func TestALateJoinerIsNotToldOfATalkerWhoHasStopped(t *testing.T) {
	r := newNonControlling(t)
	r.down(several([]string{"sip:x", anonymous, "sip:z"}, 7, 8, 7))
	r.down(from(wire.FloorReleaseMultiTalker).UserID("sip:z").AudioSSRC(7))
	r.down(from(wire.FloorReleaseMultiTalker).AudioSSRC(8))
	r.join(Options{}).expectGreeting("a: Taken seq=2 users=[sip:x] ssrcs=[7] bits=I")
}

func TestARepeatedGrantKeepsTheOtherTalkers(t *testing.T) {
	r := newNonControlling(t)
	r.join(Options{})
	r.down(from(wire.FloorTaken).GrantedParty("sip:x").AudioSSRC(7))
	for range 2 {
		r.down(from(wire.FloorGranted).Indicator(wire.MultiTalker), 1)
	}
	r.join(Options{}).expectGreeting("b: Taken seq=4 users=[sip:x sip:a] ssrcs=[7 1] may=1 bits=I")
}

func TestALateJoinerIsToldWhoIsLeftOfTwo(t *testing.T) {
	for mark, want := range map[wire.Indicator]string{wire.DualFloor: "sip:x", 0: "sip:y"} {
		r := newNonControlling(t)
		a := r.join(negotiated)
		r.down(from(wire.FloorTaken).GrantedParty("sip:x"))
		r.down(from(wire.FloorTaken).GrantedParty("sip:y").Indicator(wire.DualFloor))
		a.request()
		r.down(withIndicator(from(wire.FloorIdle), mark))
		r.join(Options{}).expectGreeting("b: Taken seq=4 party=" + want)
		r.expectState(Taken, "", "a")
	}
}

func TestReleaseMultiTalkerTellsEqualSSRCsApart(t *testing.T) {
	r := newNonControlling(t)
	r.three(Options{})
	for reference := range uint32(2) {
		r.down(from(wire.FloorGranted).AudioSSRC(7).Indicator(wire.MultiTalker), 1+reference)
	}
	for _, user := range []string{"sip:b", "sip:b", "sip:remote"} {
		r.down(from(wire.FloorReleaseMultiTalker).UserID(user).AudioSSRC(7))
		r.expectState(Taken, "a", "")
	}
}

func TestATalkerThatIsNotInTheListHasLostTheFloor(t *testing.T) {
	r := newNonControlling(t)
	r.join(Options{}).isGranted()
	r.down(several([]string{"sip:x", "sip:y"}, 7, 8))
	r.expectState(Taken, "", "")
}

func TestATalkerIsToldOfTheOthers(t *testing.T) {
	r := newServer(t, Settings{Policy: Policy{MaxTalkers: 2}})
	a, b, _ := r.three(Options{})
	a.holds(0)
	r.Ask(&b.Member, Implicit{})
	const both = "users=[sip:a sip:b] ssrcs=[1 2] may=1 bits=I"
	r.expectAmong("b: Taken seq=3 " + both)
	a.expectGreeting("a: Granted duration=30 priority=0 ssrc=1 bits=I", "a: Taken seq=4 "+both)
}

func TestAMemberWithPermissionIsGreeted(t *testing.T) {
	r := newNonControlling(t)
	a := r.join(Options{})
	r.down(from(wire.FloorGranted).Duration(20), 1)
	a.expectGreeting("a: Granted duration=20 priority=0 ssrc=1")
	r.down(several([]string{"sip:a", "sip:x"}, 1, 7))
	a.expectGreeting("a: Granted duration=20 priority=0 ssrc=1 bits=I", "a: Taken seq=3 users=[sip:a sip:x] ssrcs=[1 7] bits=I")
	r.down(from(wire.FloorReleaseMultiTalker).UserID("sip:a").AudioSSRC(1))
	a.expectGreeting("a: Taken seq=4 users=[sip:x] ssrcs=[7] bits=I")
}

func TestAJoinerWhoseImplicitRequestFailsIsToldWhoTalks(t *testing.T) {
	r := newNonControlling(t)
	r.down(from(wire.FloorTaken).GrantedParty("sip:x"))
	r.Ask(&r.join(Options{}).Member, Implicit{})
	r.take()
	r.down(from(wire.FloorDeny), 1)
	r.expect("a: Deny cause=1", "a: Taken seq=2 party=sip:x")
}

func TestSteppingUpTellsWhoStillTalks(t *testing.T) {
	r := newNonControlling(t)
	r.three(Options{})
	r.down(from(wire.FloorGranted).Priority(5).Indicator(wire.MultiTalker), 1)
	r.down(from(wire.FloorGranted).Indicator(wire.MultiTalker), 2)
	r.down(several([]string{"sip:a", "sip:b", "sip:x"}, 1, 2, 7))
	r.take()
	r.Machine = r.Machine.(*NonControlling).StepUp(Settings{})
	const taken = "Taken seq=4 party=sip:a ssrc=1 may=1"
	r.expect("a: Granted duration=30 priority=5 ssrc=1", "b: Revoke cause=4", "b: "+taken, "c: "+taken)
}

func TestATakenOfOneAmongSeveralAddsATalker(t *testing.T) {
	r := newNonControlling(t)
	r.join(Options{}).isGranted()
	r.down(from(wire.FloorTaken).GrantedParty("sip:x").AudioSSRC(7).Indicator(wire.MultiTalker))
	r.expectState(Taken, "a", "")
	r.join(Options{}).expectGreeting("b: Taken seq=3 users=[sip:a sip:x] ssrcs=[1 7] may=1 bits=I")
}
