package floor

import (
	"testing"

	"mbmsgw/internal/wire"
)

// behind sends a message for a client behind p, whose reference is also its SSRC.
func (p *peer) behind(kind wire.Kind, client uint32) {
	p.says(wire.Build(nil, kind, client).TrackInfo(track(true), client))
}

// streams sends RTP with each SSRC for six seconds, and requires that all is distributed.
func (p *peer) streams(ssrcs ...uint32) {
	p.rig.t.Helper()
	for range 30 {
		for _, ssrc := range ssrcs {
			if _, ok := p.rig.Media(&p.Member, ssrc); !ok {
				p.rig.t.Fatalf("at %s, SSRC %d is refused", p.rig.wheel.Now().Sub(0), ssrc)
			}
		}
		p.rig.wait(200 * ms)
	}
}

func TestATalkerBehindAMemberMayChangeItsSSRC(t *testing.T) {
	r := newServer(t, Settings{})
	relay := r.join(Options{})
	relay.behind(wire.FloorRequest, 7)
	for ssrc := range uint32(3) {
		relay.streams(100 + ssrc)
	}
}

func TestSeveralTalkersBehindAMemberMayChangeTheirSSRCs(t *testing.T) {
	// Whichever way the server guesses, either of the two may be the one that goes on.
	for _, leaving := range []uint32{7, 8} {
		for _, left := range []uint32{103, 201} {
			r := newServer(t, Settings{Policy: Policy{MaxTalkers: 2}, Timers: Timers{T2: 100 * second}})
			relay := r.join(Options{})
			relay.behind(wire.FloorRequest, 7)
			relay.behind(wire.FloorRequest, 8)
			relay.streams(200, 100)
			relay.streams(101, 200)
			relay.streams(102) // the other pauses
			relay.streams(201, 103)
			if n := len(r.Status().Talkers); n != 2 {
				t.Fatalf("%d talk", n)
			}
			relay.behind(wire.FloorRelease, leaving)
			relay.streams(left)
		}
	}
}

func TestTheNextTalkerMayUseTheSameSSRC(t *testing.T) {
	r := newServer(t, Settings{})
	relay := r.join(Options{})
	for client := range uint32(2) {
		relay.behind(wire.FloorRequest, client)
		if _, heard := r.Media(&relay.Member, 100); !heard {
			t.Errorf("the first packet of client %d is not heard", client)
		}
		r.wait(200 * ms)
		relay.streams(100)
		relay.behind(wire.FloorRelease, client)
	}
}

func TestAFormerTalkerThatGoesOnIsNotTakenForAnother(t *testing.T) {
	r := newServer(t, Settings{Policy: Policy{MaxTalkers: 2}})
	relay := r.join(Options{})
	relay.behind(wire.FloorRequest, 7)
	relay.behind(wire.FloorRequest, 8)
	relay.streams(7) // T1 ends the other's grant
	for range 10 {
		r.Media(&relay.Member, 7)
		if _, ok := r.Media(&relay.Member, 8); ok {
			t.Fatalf("at %s, it is heard", r.wheel.Now().Sub(0))
		}
		r.wait(second)
	}
}

func TestEchoesAreKnownByTheRealSSRC(t *testing.T) {
	r := newNonControlling(t)
	a, n := r.join(Options{}), r.Machine.(*NonControlling)
	a.isGranted()
	a.streams(100)
	r.Media(&a.Member, 101)
	if !n.IsEcho(100) || !n.IsEcho(101) || n.IsEcho(a.id) {
		t.Error("its last two SSRCs are not echoes, or that of its floor messages is")
	}
	if a.streams(101); n.IsEcho(100) {
		t.Error("an SSRC that it has given up stays an echo")
	}
}

func TestATalkerIsListedAndReleasedUnderOneSSRC(t *testing.T) {
	r := newServer(t, Settings{Policy: Policy{MaxTalkers: 2}})
	a, b := r.join(Options{Privacy: true}), r.join(Options{})
	a.holds(0)
	r.Media(&a.Member, 100)
	b.request()
	a.release()
	r.expectAmong("a: Taken seq=2 users=["+anonymous+" sip:b] ssrcs=[1 2] may=1 bits=I", "b: ReleaseMultiTalker ssrc=1 bits=I")
}

func TestAnSSRCThatComesBackMayBeAnothers(t *testing.T) {
	r := newServer(t, Settings{Policy: Policy{MaxTalkers: 2}})
	relay := r.join(Options{})
	relay.behind(wire.FloorRequest, 7)
	relay.streams(100)
	relay.streams(101)
	relay.behind(wire.FloorRequest, 8)
	relay.streams(100)
	relay.behind(wire.FloorRelease, 7)
	relay.streams(100)
}

func TestAClientThatRejoinsAtOnceIsHeardAtOnce(t *testing.T) {
	r := newServer(t, Settings{})
	relay := r.join(Options{})
	for reference := range uint32(2) {
		relay.says(relay.asking().TrackInfo(track(false), reference))
		relay.streams(100)
		relay.says(relay.message(wire.FloorRelease).TrackInfo(track(false), reference))
	}
}

func TestAFormerTalkerDoesNotInheritALaterGrant(t *testing.T) {
	r := newServer(t, Settings{})
	relay := r.join(Options{})
	relay.behind(wire.FloorRequest, 7)
	relay.streams(7)
	r.wait(4 * second) // T1 ends the grant, and the relay misses that and the next grant
	for i := range 10 {
		if i == 6 {
			relay.behind(wire.FloorRequest, 8)
		}
		if _, ok := r.Media(&relay.Member, 7); ok {
			t.Fatalf("at %s, it is heard", r.wheel.Now().Sub(0))
		}
		r.wait(second)
	}
}

func TestANonControllingFunctionStopsATalkerWhoseEndItMissed(t *testing.T) {
	r := newNonControlling(t)
	a := r.join(Options{})
	r.down(from(wire.FloorRevoke))
	r.expect()

	a.isGranted()
	r.down(from(wire.FloorRevoke))
	r.down(from(wire.FloorTaken).GrantedParty("sip:a"), r.enquiry())
	if !a.talks() {
		t.Error("a talker that still has the floor is refused")
	}
	r.down(from(wire.FloorRevoke))
	r.down(from(wire.FloorTaken).GrantedParty("sip:x").AudioSSRC(7), r.enquiry())
	r.expectAmong("a: Revoke cause=3")
	if a.talks() {
		t.Error("the former talker is passed on")
	}
}

func TestAGrantThatNobodyWantsIsNotKeptByAnothersSSRC(t *testing.T) {
	r := newServer(t, Settings{Policy: Policy{MaxTalkers: 3}})
	relay := r.join(Options{})
	relay.behind(wire.FloorRequest, 5)
	relay.behind(wire.FloorRequest, 7)
	r.Media(&relay.Member, 3) // the server has yet to grant this talker, and credits 5
	relay.behind(wire.FloorRequest, 3)
	relay.streams(3, 7)
	r.expectAmong("a: ReleaseMultiTalker user=sip:a ssrc=5 bits=I")
	if n := len(r.Status().Talkers); n != 2 {
		t.Errorf("%d talk", n)
	}
}
