package mbms

import (
	"testing"
	"time"

	"mbmsgw/internal/wire"
)

func TestIdleAndTakenGoOnceAndEveryCopyIsAcknowledged(t *testing.T) {
	r := newRig(t, Settings{})
	legs, other := r.listeners(3, LegOptions{}), r.leg(LegOptions{})
	unknown := []byte{1, 2, 3}

	r.floor(other, taken(7, "a").WantAck(true), unicast)
	r.floor(legs[0], taken(7, "a").Raw(99, unknown).WantAck(true), acked(multicast))
	r.floor(legs[1], taken(7, "a").WantAck(true), acked(duplicate))
	r.floor(legs[2], taken(7, "a"), duplicate)
	r.floor(legs[2], idle(7), unicast) // the two share one number, so this stays off the subchannel
	r.floor(legs[2], idle(8), multicast)
	r.floor(legs[1], taken(7, "a").WantAck(true), acked(stale))
	r.floor(legs[0], idle(8).WantAck(true), acked(duplicate))
	r.expectFloor(taken(7, "a").Raw(99, unknown), idle(8))
}

func TestSequenceNumberWraps(t *testing.T) {
	r := newRig(t, Settings{})
	l := r.listeners(1, LegOptions{})[0]
	r.floor(l, idle(0), multicast)
	r.floor(l, idle(0), duplicate)
	r.floor(l, idle(32768), unicast)
	r.floor(l, idle(32767), multicast)
	r.floor(l, idle(65534), multicast)
	r.floor(l, idle(1), multicast)
	r.floor(l, idle(65535), stale)
}

func TestMessagesThatStayOnUnicast(t *testing.T) {
	r := newRig(t, Settings{})
	l := r.listeners(1, LegOptions{})[0]
	receiveOnly := r.listeners(1, LegOptions{ReceiveOnly: true})[0]
	r.floor(l, message(wire.FloorGranted).Duration(30).WantAck(true), unicast)
	r.floor(l, message(wire.FloorRevoke).RejectCause(4, ""), unicast)
	r.floor(l, idle(900).TrackInfo(wire.TrackInfo{}, 42).WantAck(true), unicast)
	r.floor(l, taken(900, "a").Indicator(wire.DualFloor), unicast)
	r.floor(receiveOnly, taken(900, "a").Permission(false).WantAck(true), unicast)
	r.media(receiveOnly, speech(1), Multicast)
	r.floor(l, idle(1), multicast) // none of them was stored
}

func TestACopyWithOtherPermissionAlsoGoesByUnicast(t *testing.T) {
	for _, opts := range []LegOptions{{}, {Dialect: Dialect{PerLegNumbering: true}}} {
		r := newRig(t, Settings{})
		legs := r.listeners(3, opts)
		r.floor(legs[0], taken(1, "a").Permission(true), multicast)
		r.floor(legs[1], taken(1, "a"), duplicate)
		m := r.parse(taken(1, "a").Permission(false).WantAck(true))
		if got := r.FromControlling(legs[2], m); got != (Verdict{Duplicate, true, true}) || m.Ack {
			t.Errorf("%+v: verdict %+v, acknowledgement bit %t", opts, got, m.Ack)
		}
	}
}

func TestReleaseMultiTalker(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(2, LegOptions{})
	release := func(ssrc uint32) wire.Builder {
		return message(wire.FloorReleaseMultiTalker).UserID("sip:a").AudioSSRC(ssrc)
	}
	r.floor(legs[0], taken(5, "a"), multicast)
	r.floor(legs[0], release(1), multicast)
	r.floor(legs[0], release(2), multicast)
	r.floor(legs[1], release(1), duplicate)
	r.floor(legs[1], release(2), duplicate)
	r.floor(legs[1], release(1), multicast) // the same talker stops a second time
	r.floor(legs[1], taken(5, "a"), duplicate)
	r.floor(legs[0], release(3).Sequence(6), multicast)
	r.floor(legs[1], release(3).Sequence(6), duplicate)
	r.wheel.Simulate(time.Second)
	r.floor(legs[0], release(1), multicast) // too late to be a copy
}

func TestControllingFunctionRestarts(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(4, LegOptions{})
	oldSSRC, newSSRC := func(leg int) uint32 { return uint32(100 + leg) }, func(leg int) uint32 { return uint32(200 + leg) }
	for i, want := range []Verdict{multicast, duplicate, duplicate, duplicate} {
		r.floor(legs[i], idleFrom(oldSSRC(i), 500), want)
	}

	r.floor(legs[0], idleFrom(newSSRC(0), 1), multicast)
	r.floor(legs[0], idleFrom(oldSSRC(0), 500).WantAck(true), acked(duplicate))
	r.floor(legs[1], idleFrom(oldSSRC(1), 501), unicast)
	r.floor(legs[1], idleFrom(newSSRC(1), 1), unicast) // its client has been told something else since
	r.floor(legs[2], idleFrom(newSSRC(2), 1), duplicate)
	r.floor(legs[0], idleFrom(newSSRC(0), 2), multicast)

	// One leg shows the restart much later, after the others have moved on.
	r.wheel.Simulate(10 * time.Second)
	r.floor(legs[0], idleFrom(newSSRC(0), 3), multicast)
	r.floor(legs[3], idleFrom(newSSRC(3), 3), duplicate)
	r.expectFloor(idleFrom(100, 500), idleFrom(200, 1), idleFrom(200, 2), idleFrom(200, 3))
}

func TestRestartThatOnlyNewLegsShow(t *testing.T) {
	r := newRig(t, Settings{})
	old := r.listeners(1, LegOptions{})[0]
	r.floor(old, idle(500), multicast)
	legs := r.listeners(3, LegOptions{})
	r.floor(legs[0], idleFrom(9, 499), stale) // it could be a late copy
	r.RemoveLeg(old)
	r.wheel.Simulate(lateCopies)
	r.floor(legs[2], idle(499), unicast) // the same source as the stored number
	r.floor(legs[0], idleFrom(9, 1), multicast)
	r.floor(legs[1], idleFrom(9, 1), duplicate)
}

func TestOneLegChangingSilencesNoOther(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(2, LegOptions{})
	r.floor(legs[0], idle(10), multicast)
	r.floor(legs[1], idle(10), duplicate)
	r.floor(legs[0], idleFrom(9, 11), multicast)
	r.floor(legs[1], idle(11), duplicate)
	r.floor(legs[1], taken(12, "a"), unicast)
	r.wheel.Simulate(lateCopies)
	r.floor(legs[1], idle(13), multicast)
	r.floor(legs[0], idleFrom(9, 13), duplicate)
}

func TestControllingFunctionMoves(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(2, LegOptions{})
	for _, sequence := range []uint16{500, 1} {
		r.floor(legs[0], idle(sequence), multicast)
		r.floor(legs[1], idle(sequence), duplicate)
		legs[0].ControllingMoved()
		legs[1].ControllingMoved()
	}
}

func TestAcceptLowerAfter(t *testing.T) {
	for quiet, want := range map[time.Duration]Verdict{0: unicast, 5 * time.Second: multicast} {
		r := newRig(t, Settings{AcceptLowerAfter: quiet})
		l := r.listeners(1, LegOptions{})[0]
		r.floor(l, idle(500), multicast)
		r.wheel.Simulate(5 * time.Second)
		r.floor(l, idle(500), duplicate)
		r.wheel.Simulate(4 * time.Second)
		r.floor(l, idle(1), unicast)
		r.wheel.Simulate(5 * time.Second)
		r.floor(l, idle(1), want)
	}
}

func TestPerLegNumbering(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(3, LegOptions{Dialect: Dialect{PerLegNumbering: true}})
	r.floor(legs[0], taken(65535, "x").WantAck(true), acked(multicast))
	r.floor(legs[1], taken(7, "x").WantAck(true), acked(duplicate))
	r.floor(legs[1], taken(7, "x"), duplicate)
	r.floor(legs[1], idle(8), multicast)
	r.floor(legs[2], taken(300, "x"), duplicate) // a slow leg
	r.floor(legs[2], idle(301), duplicate)
	r.floor(legs[0], idle(0), duplicate)
	r.floor(legs[1], taken(7, "x"), stale)

	// The same talker again, at once; then the leg with the highest count leaves.
	r.floor(legs[2], taken(302, "x"), multicast)
	r.RemoveLeg(legs[2])
	r.floor(legs[1], taken(9, "x"), duplicate)
	r.floor(legs[1], idle(10), multicast)
	r.expectFloor(taken(65535, "x"), idle(0), taken(1, "x"), idle(2))
}

func TestALostCopyIsNotMadeUpByTheNextEvent(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(2, LegOptions{Dialect: Dialect{PerLegNumbering: true}})
	r.floor(legs[0], idle(1), multicast)
	r.floor(legs[1], message(wire.FloorGranted), unicast)
	r.floor(legs[0], taken(2, "b"), multicast)
	r.floor(legs[1], idle(2), multicast)
}

func TestStampSSRC(t *testing.T) {
	r := newRig(t, Settings{StampSSRC: true})
	r.floor(r.listeners(1, LegOptions{})[0], idle(1), multicast)
	r.expectFloor(idleFrom(ourSSRC, 1))
}

func TestALowerNumberIsAcceptedByLegToo(t *testing.T) {
	r := newRig(t, Settings{AcceptLowerAfter: 5 * time.Second})
	l := r.listeners(1, LegOptions{Dialect: Dialect{PerLegNumbering: true}})[0]
	r.floor(l, idle(500), multicast)
	r.wheel.Simulate(10 * time.Second)
	r.floor(l, taken(1, "a"), multicast)
}
