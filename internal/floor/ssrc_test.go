package floor

import (
	"testing"
	"time"

	"mbmsgw/internal/wire"
)

func TestATalkerGoesByTheSSRCThatItIsAssigned(t *testing.T) {
	r := newNonControlling(t)
	a, _, _ := r.three(Options{Privacy: true})
	n := r.Machine.(*NonControlling)
	a.request()
	n.FromControlling(r.parse(wire.Build(nil, wire.FloorGranted, upstreamSSRC).Duration(30).AudioSSRC(777).Priority(0).Indicator(wire.MultiTalker).TrackInfo(track(false), 1).Bytes()))
	isEcho := n.IsEcho(777)
	n.FromControlling(r.parse(wire.Build(nil, wire.FloorReleaseMultiTalker, upstreamSSRC).AudioSSRC(777).Bytes()))
	if r.take(); !isEcho || a.talks() {
		t.Errorf("it is an echo: %t; or it talks on after its release", isEcho)
	}
	r.take()
}

func TestAClientThatHasRejoinedMayKeepItsSSRC(t *testing.T) {
	r := newServer(t, Settings{})
	n, _, _ := r.three(Options{NonControlling: true})
	for _, reference := range []uint32{10, 11} {
		n.says(n.asking().TrackInfo(track(false), reference))
		if _, heard := r.Media(&n.Member, 777); !heard {
			t.Errorf("as %d, it is not heard", reference)
		}
		n.says(n.message(wire.FloorRelease).TrackInfo(track(false), reference))
		r.wait(5 * time.Second)
		r.take()
	}
}

func TestTheEndOfOneOfTwoTalkersLeavesTheFloorTaken(t *testing.T) {
	r := newNonControlling(t)
	r.three(Options{})
	n := r.Machine.(*NonControlling)
	n.FromControlling(r.parse(wire.Build(nil, wire.FloorTaken, upstreamSSRC).GrantedParty("sip:x").Sequence(2).Bytes()))
	before := r.Status().State
	n.FromControlling(r.parse(wire.Build(nil, wire.FloorTaken, upstreamSSRC).GrantedParty("sip:y").Indicator(wire.DualFloor).Sequence(3).Bytes()))
	n.FromControlling(r.parse(wire.Build(nil, wire.FloorIdle, upstreamSSRC).Indicator(wire.DualFloor).Sequence(4).Bytes()))
	if r.take(); r.Status().State != before {
		t.Errorf("the floor is %v", r.Status().State)
	}
}
