package gateway_test

import (
	"net/netip"
	"testing"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
)

// These tests are of the wires between the directory and the machines.

// change puts a leg again.
func (r *rig) change(l *testLeg, change func(*gateway.LegSpec)) {
	r.t.Helper()
	change(&l.LegSpec)
	var err error
	l.Leg, _, err = r.PutLeg(call, l.ID, l.LegSpec)
	r.must(err)
}

func (r *rig) moveClient(l *testLeg) {
	l.client = r.end(loopback)
	r.change(l, func(s *gateway.LegSpec) { s.Client = l.client.endpoints() })
}

func TestAClientThatMovesIsOnUnicastUntilItReportsAgain(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	l := r.leg("a", func(s *gateway.LegSpec) { s.Client.Floor = netip.AddrPort{} })
	l.mediaDown(speech(1))
	r.must(r.ReportListening(call, l.ID, tmgi, true))
	r.change(l, func(s *gateway.LegSpec) { s.Client = l.client.endpoints() }) // that is no move
	l.mediaDown(speech(2))
	r.media.Expect(speech(2))

	for i, move := range []func(){
		func() { r.moveClient(l) },
		func() { r.change(l, func(s *gateway.LegSpec) { s.Client.Floor = r.end(loopback).floor.Addr() }) },
		func() {
			l.client.media = r.end(loopback).media
			r.change(l, func(s *gateway.LegSpec) { s.Client.Media = l.client.media.Addr() })
		},
	} {
		move()
		l.mediaDown(speech(uint16(10 + i)))
		l.client.media.Expect(speech(uint16(10 + i)))
		r.must(r.ReportListening(call, l.ID, tmgi, true))
		l.mediaDown(speech(uint16(20 + i)))
		r.media.Expect(speech(uint16(20 + i)))
	}
}

func TestAControllingFunctionThatMovesMayCountAgain(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	l := r.listeners(1)[0]
	l.floorDown(taken(500).Bytes())
	l.controlling = r.end(loopback)
	r.change(l, func(s *gateway.LegSpec) { s.Controlling = l.controlling.endpoints() })
	l.floorDown(idle(1).Bytes())
	r.floor.Expect(taken(500).Bytes(), idle(1).Bytes())
}

func TestACopyWithOtherPermissionReachesItsClient(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	legs := r.listeners(2)
	legs[0].floorDown(taken(1).Permission(true).Bytes())
	legs[1].floorDown(taken(1).Permission(false).WantAck(true).Bytes())
	legs[1].client.floor.Expect(taken(1).Permission(false).Bytes())
	legs[1].controlling.floor.Expect(ack(wire.FloorTaken))
}

func TestALegThatTalksIsNoLead(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, func(c *gateway.Config) {
		c.Dialects = []gateway.Dialect{{Prefix: netip.PrefixFrom(loopback, 32), Dialect: mbms.Dialect{LeadLeg: true}}}
	})
	legs := r.listeners(2)
	legs[0].mediaUp(speech(7))
	legs[0].controlling.media.Expect(speech(7))
	legs[0].mediaDown(speech(1)) // another talker's, without its own
	legs[1].mediaDown(speech(2))
	r.media.Expect(speech(2))
}

func TestALinkThatHasComeBackIsHeldDown(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	l := r.listeners(1)[0]
	l.mediaDown(speech(0))
	r.media.Expect(speech(0))
	down := r.cfg.Bearers[0].Link
	down.Down = true
	r.must(r.SetLink(tmgi, down))
	back := time.Now()
	r.must(r.SetLink(tmgi, r.cfg.Bearers[0].Link))
	sequence := uint16(0)
	testenv.Eventually(t, "speech on the bearer", func() bool {
		sequence++
		l.mediaDown(speech(sequence))
		r.stats()
		return len(r.media.Waiting()) > 0
	})
	if held, byUnicast := time.Since(back), len(l.client.media.Waiting()); held < 990*time.Millisecond || byUnicast != int(sequence)-1 {
		t.Errorf("it was back after %s, and %d of %d packets had gone by unicast", held, byUnicast, sequence-1)
	}
}

func TestFloorControlKeepsItsOrderAcrossBearerAndUnicast(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	listener, other := r.listeners(1)[0], r.leg("other")
	listener.mediaDown(speech(1))
	r.media.Expect(speech(1))
	bearer, direct := r.floor.Stamped(), other.client.floor.Stamped()
	r.Stall(call, func() {
		listener.floorDown(idle(1).Bytes())
		other.floorDown(taken(2).Bytes())
	})
	if first, second := bearer(), direct(); second.Before(first) {
		t.Errorf("Floor Taken came by unicast %s before the Floor Idle on the bearer", first.Sub(second))
	}
}

func TestOurOwnMembers(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	begin := func(t *testing.T) (r *rig, talker, other *testLeg) {
		r = newRig(t)
		r.become(gateway.RoleControlling)
		talker = r.leg("talker", member, func(s *gateway.LegSpec) { s.ImplicitRequest = true })
		other = r.leg("other", member)
		kinds(t, other.client.floor, wire.FloorTaken)
		return r, talker, other
	}
	t.Run("a deleted leg gives up the floor", func(t *testing.T) {
		r, talker, other := begin(t)
		r.must(r.DeleteLeg(call, talker.ID))
		kinds(t, other.client.floor, wire.FloorIdle)
	})
	t.Run("a new address is greeted", func(t *testing.T) {
		r, _, other := begin(t)
		r.moveClient(other)
		kinds(t, other.client.floor, wire.FloorTaken)
	})
	t.Run("a link fault puts listeners on unicast", func(t *testing.T) {
		r, talker, other := begin(t)
		talker.mediaUp(speech(1))
		r.must(r.ReportListening(call, other.ID, tmgi, true))
		talker.mediaUp(speech(2))
		r.media.Expect(speech(2))
		r.must(r.SetLink(tmgi, mbms.Link{Down: true}))
		talker.mediaUp(speech(3))
		other.client.media.Expect(speech(1), speech(3))
	})
	t.Run("a leg that is made receive-only loses the floor at once", func(t *testing.T) {
		r, talker, _ := begin(t)
		r.change(talker, func(s *gateway.LegSpec) { s.ReceiveOnly = true })
		kinds(t, talker.client.floor, wire.FloorGranted, wire.FloorRevoke)
	})
	t.Run("numbers go on when the session is put again", func(t *testing.T) {
		r, _, other := begin(t)
		r.moveClient(other)
		before, _ := kinds(t, other.client.floor, wire.FloorTaken).Sequence()
		r.must(r.DeleteSession(call))
		r.become(gateway.RoleControlling)
		if after, _ := kinds(t, r.leg("other", member).client.floor, wire.FloorIdle).Sequence(); after != before+1 {
			t.Errorf("the numbers went from %d to %d", before, after)
		}
	})
}

func TestOurOwnTalkersEchoIsNotDistributedAgain(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	remote := r.end(loopback)
	local := r.become(gateway.RoleNonControlling, func(s *gateway.SessionSpec) { s.Controlling = remote.endpoints() }).LocalControlling
	talker, other := r.leg("talker", member), r.leg("other", member)
	talker.floorUp(message(wire.FloorRequest).Bytes())
	track, _ := kinds(t, remote.floor, wire.FloorRequest).TrackInfo()
	remote.floor.Send(local.Floor, message(wire.FloorGranted).TrackInfo(track).Bytes())
	kinds(t, talker.client.floor, wire.FloorGranted)
	talker.mediaUp(speech(1))
	remote.media.Expect(speech(1))
	remote.media.Send(local.Media, speech(1))
	r.expectDrops(map[gateway.Drop]uint64{gateway.DropDuplicate: 1})
	other.client.media.Expect(speech(1))
	other.client.media.ExpectNoMore()
	talker.client.media.ExpectNoMore()
}
