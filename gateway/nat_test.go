package gateway_test

import (
	"net/netip"
	"testing"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/unicast"
)

var (
	natAddress, elsewhere = netip.MustParseAddr("127.0.0.50"), netip.MustParseAddr("127.0.0.66")
	stun                  = append([]byte{0, 0x11, 0, 0, 0x21, 0x12, 0xa4, 0x42}, make([]byte, 12)...)
)

func latching(spec *gateway.LegSpec) { spec.Client.Latch = true }

func latchingFromNAT(spec *gateway.LegSpec) {
	spec.Options[gateway.Client].LatchFrom = netip.PrefixFrom(natAddress, 32)
}

func relatch(spec *gateway.LegSpec) { spec.Options[gateway.Client].Relatch = true }

// speakFrom sends speech and floor control from a client's sockets, whoever is believed.
func (r *rig) speakFrom(l *testLeg, from end) {
	from.media.Send(l.LocalClient.Media, speech(1))
	from.floor.Send(l.LocalClient.Floor, message(wire.FloorRequest).Bytes())
	r.stats()
}

// expectClientAt requires that speech and floor control go to a client's sockets.
func (r *rig) expectClientAt(l *testLeg, at end) {
	r.t.Helper()
	at.floor.Waiting()
	l.mediaDown(speech(9))
	l.floorDown(idle(9).Bytes())
	r.stats()
	if media, floor := at.media.Waiting(), at.floor.Waiting(); len(media) != 1 || len(floor) != 1 {
		r.t.Fatalf("the client at %s has got %d packets of speech and %d of floor control", at.media.Addr(), len(media), len(floor))
	}
}

func TestALatchFollowsThePeerAndNobodyElse(t *testing.T) {
	move := func(r *rig, l *testLeg) {
		l.client = r.end(loopback)
		r.change(l, func(s *gateway.LegSpec) { s.Client = l.client.endpoints(); latching(s) })
	}
	for name, play := range map[string]func(r *rig, l *testLeg, old, rebound end) end{
		"a rebinding, and an offer": func(r *rig, l *testLeg, old, rebound end) end {
			r.speakFrom(l, rebound)
			r.expectClientAt(l, old)
			r.change(l, relatch)
			r.expectClientAt(l, old)
			r.speakFrom(l, rebound)
			r.speakFrom(l, r.end(elsewhere))
			return rebound
		},
		"a late packet after a move": func(r *rig, l *testLeg, old, rebound end) end {
			move(r, l)
			r.speakFrom(l, old)
			r.expectClientAt(l, l.client)
			r.speakFrom(l, rebound)
			return rebound
		},
		"a latch between offer and answer": func(r *rig, l *testLeg, old, rebound end) end {
			r.change(l, relatch)
			r.speakFrom(l, rebound)
			move(r, l)
			r.speakFrom(l, old)
			return rebound
		},
		"an offer that is answered, and then fails": func(r *rig, l *testLeg, old, _ end) end {
			before := l.client
			r.change(l, relatch)
			move(r, l)
			r.change(l, func(s *gateway.LegSpec) { s.Client = before.endpoints(); latching(s) })
			return old
		},
		"a fork that is tried, and then left": func(r *rig, l *testLeg, old, _ end) end {
			first, second, nat := l.LegSpec, r.end(loopback), r.end(elsewhere)
			r.change(l, func(s *gateway.LegSpec) {
				s.Client, s.Options[gateway.Client].LatchFrom = second.endpoints(), netip.PrefixFrom(elsewhere, 32)
			})
			r.speakFrom(l, nat)
			r.expectClientAt(l, nat)
			r.change(l, func(s *gateway.LegSpec) { *s = first })
			return old
		},
		"a rebinding, and then a move out of NAT": func(r *rig, l *testLeg, _, rebound end) end {
			r.change(l, relatch)
			r.speakFrom(l, rebound)
			r.change(l, relatch)
			move(r, l)
			return l.client
		},
		"a move behind the same binding": func(r *rig, l *testLeg, old, _ end) end {
			r.change(l, latchingFromNAT)
			move(r, l)
			return old
		},
		"a peer that is still there": func(r *rig, l *testLeg, old, rebound end) end {
			r.change(l, relatch)
			time.Sleep(2100 * time.Millisecond)
			r.speakFrom(l, old)
			r.speakFrom(l, rebound)
			return old
		},
		"a restart while it is open": func(r *rig, l *testLeg, _, rebound end) end {
			r.change(l, relatch)
			r.restart()
			r.speakFrom(l, rebound)
			return rebound
		},
		"a restart after it has closed": func(r *rig, l *testLeg, old, rebound end) end {
			r.change(l, relatch)
			r.speakFrom(l, rebound)
			r.restart()
			r.speakFrom(l, old)
			return rebound
		},
		"a latch from outside a new latch_from": func(r *rig, l *testLeg, old, _ end) end {
			r.change(l, func(s *gateway.LegSpec) { s.Options[gateway.Client].LatchFrom = netip.PrefixFrom(elsewhere, 32) })
			r.speakFrom(l, old)
			return l.client
		},
	} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); !testenv.Isolated(t) {
				return
			}
			r := newRig(t, newMemory().use)
			l, old := r.leg("a", latching), r.end(natAddress)
			r.speakFrom(l, old)
			r.expectClientAt(l, play(r, l, old, r.end(natAddress)))
		})
	}
}

func TestAnAnswerKeepsALatchThatWasMadeBeforeIt(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	for id, before := range map[string]unicast.Endpoints{"latching": {Latch: true}, "latching only with the answer": {}} {
		l, nat := r.leg(id[len(id)-6:], func(s *gateway.LegSpec) { s.Client = before }), r.end(natAddress)
		r.speakFrom(l, nat)
		r.change(l, func(s *gateway.LegSpec) { s.Client = l.client.endpoints(); latching(s) })
		r.expectClientAt(l, nat)
	}
}

func TestAKeepAliveLatchesOnlyFromAnAddressThatSignallingNames(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	for i, keepAlive := range [][]byte{stun, {}, []byte("\r\n\r\n")} {
		for from, option := range map[netip.Addr]func(*gateway.LegSpec){loopback: latching, natAddress: latchingFromNAT} {
			l, client := r.leg(from.String()+string(rune('a'+i)), option), r.end(from)
			for _, sender := range []end{r.end(elsewhere), client} {
				sender.media.Send(l.LocalClient.Media, keepAlive)
				sender.floor.Send(l.LocalClient.Floor, keepAlive)
				r.stats()
			}
			r.expectClientAt(l, client)
		}
	}
	r.expectDrops(map[gateway.Drop]uint64{gateway.DropStranger: 12, gateway.DropReport: 12})

	l := r.leg("speech", latchingFromNAT)
	r.speakFrom(l, r.end(elsewhere))
	r.expectClientAt(l, l.client)
}

func TestOnlyAFreshProtectedPacketTakesALatch(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	k := newKeyed(t, newMemory().use)
	request := func(ssrc uint32) []byte { return k.Seal(k.csk.ID, wire.Build(nil, wire.FloorRequest, ssrc).Bytes()) }
	expectFloorAt := func(l *testLeg, at end) {
		t.Helper()
		k.stats()
		at.floor.Waiting()
		l.floorDown(k.Seal(k.spk.ID, idle(1).Bytes()))
		k.expect(at.floor, k.csk, idle(1).Bytes())
	}
	l, old, rebound, thief := k.leg("a", k.both, latching), k.end(natAddress), k.end(natAddress), k.end(elsewhere)
	first, second := request(1), request(1)
	old.floor.Send(l.LocalClient.Floor, first)
	old.media.Send(l.LocalClient.Media, speech(1))
	k.stats()

	// The packet opens the latch of speech too, to its own address.
	rebound.floor.Send(l.LocalClient.Floor, second)
	expectFloorAt(l, rebound)
	thief.media.Send(l.LocalClient.Media, speech(2))
	k.stats()
	rebound.media.Send(l.LocalClient.Media, speech(3))
	k.stats()
	l.mediaDown(speech(4))
	rebound.media.Expect(speech(4))

	for ssrc, id := range []string{"new", "after-a-restart"} {
		if id != "new" {
			k.restart()
		}
		l = k.leg(id, k.both, latching)
		thief.floor.Send(l.LocalClient.Floor, first)
		thief.floor.Send(l.LocalClient.Floor, second)
		expectFloorAt(l, l.client)
		l.controlling.floor.ExpectNoMore()
		rebound.floor.Send(l.LocalClient.Floor, request(uint32(ssrc+1)))
		expectFloorAt(l, rebound)
	}
}

func TestFloorControlThatOvertakesTheAnswerIsHeld(t *testing.T) {
	for name, unique := range map[string]bool{"own ports": false, "shared ports": true} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); !testenv.Isolated(t) {
				return
			}
			r := newRig(t, func(c *gateway.Config) { c.Controlling.UniqueEndpoints = unique })
			l, stranger := r.leg("a", func(s *gateway.LegSpec) { s.Controlling = unicast.Endpoints{} }), r.end(loopback)
			answer := func(s *gateway.LegSpec) { s.Controlling = l.controlling.endpoints() }
			granted := message(wire.FloorGranted).Duration(30).Bytes()
			stranger.floor.Send(l.LocalControlling.Floor, taken(5).Bytes())
			l.floorDown(idle(1).Bytes())
			l.floorDown(granted)
			r.change(l, answer)
			l.client.floor.Expect(idle(1).Bytes(), granted)
			testenv.Eventually(t, "the stranger to be counted", func() bool { return r.stats().Drops[gateway.DropStranger] > 0 })
			r.expectDrops(map[gateway.Drop]uint64{gateway.DropStranger: 1})

			// The answer to a later offer moves the controlling function.
			l.controlling = r.end(loopback)
			l.floorDown(idle(2).Bytes())
			r.change(l, answer)
			l.client.floor.Expect(idle(2).Bytes())
			l.client.floor.ExpectNoMore()
		})
	}
}

func TestAClientIsToldWhatItMissedBeforeItLatched(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	l, nat := r.leg("relayed", latchingFromNAT), r.end(natAddress)
	l.floorDown(message(wire.FloorGranted).Duration(30).Bytes())
	r.stats()
	nat.floor.Send(l.LocalClient.Floor, stun)
	kinds(t, nat.floor, wire.FloorGranted)
	r.must(r.DeleteLeg(call, l.ID))

	r.become(gateway.RoleControlling)
	r.leg("talker", member, func(s *gateway.LegSpec) { s.ImplicitRequest = true })
	l = r.leg("listener", member, latchingFromNAT)
	nat.floor.Send(l.LocalClient.Floor, stun)
	kinds(t, nat.floor, wire.FloorTaken)
}

func TestPeersAreToldTheAdvertisedAddress(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	public := netip.MustParseAddr("192.0.2.7")
	r := newRig(t, newMemory().use, func(c *gateway.Config) { c.Client.Advertised = public })
	l := r.leg("a")
	if l.LocalClient.Floor.Addr() != public || l.LocalControlling.Media.Addr() != loopback {
		t.Errorf("the local endpoints are %+v and %+v", l.LocalClient, l.LocalControlling)
	}
	if r.restart(); len(r.NotRestored()) > 0 {
		t.Error(r.NotRestored())
	}
	l.client.media.Send(netip.AddrPortFrom(loopback, l.LocalClient.Media.Port()), speech(1))
	l.controlling.media.Expect(speech(1))
}
