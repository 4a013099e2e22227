package gateway_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"mbmsgw/gateway"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/unicast"
)

func report(t *testing.T) []byte {
	packet, err := rtcp.Marshal([]rtcp.Packet{&rtcp.ReceiverReport{SSRC: 1}, rtcp.NewCNAMESourceDescription(1, "a@example.org")})
	if err != nil {
		t.Fatal(err)
	}
	return packet
}

func TestRelayBothWays(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	for name, addresses := range map[string][2]string{
		"one IPv4 address": {"127.0.0.1", "127.0.0.1"},
		"two addresses":    {"127.0.0.1", "127.0.0.2"},
		"IPv6":             {"::1", "::1"},
		"IPv4 and IPv6":    {"127.0.0.1", "::1"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, func(c *gateway.Config) {
				c.Controlling.Address, c.Client.Address = netip.MustParseAddr(addresses[0]), netip.MustParseAddr(addresses[1])
			})
			l := r.leg("a")
			relay := func(from end, in unicast.Endpoints, to end, out unicast.Endpoints, floor []byte) {
				for _, hop := range []struct {
					from, to *testenv.Peer
					in, out  netip.AddrPort
					packet   []byte
				}{
					{from.media, to.media, in.Media, out.Media, speech(1)},
					{from.media, to.media, in.Media, out.Media, report(t)},
					{from.rtcp, to.rtcp, in.RTCP, out.RTCP, report(t)},
					{from.floor, to.floor, in.Floor, out.Floor, floor},
				} {
					hop.from.Send(hop.in, hop.packet)
					if source := hop.to.Expect(hop.packet); source != hop.out {
						t.Errorf("%x came from %s, want %s", hop.packet, source, hop.out)
					}
				}
			}
			relay(l.client, l.LocalClient, l.controlling, l.LocalControlling, message(wire.FloorRelease).WantAck(true).Bytes())
			relay(l.controlling, l.LocalControlling, l.client, l.LocalClient, taken(1).WantAck(true).Bytes())

			if local := l.LocalClient; local.Media.Port()%2 != 0 || local.RTCP.Port() != local.Media.Port()+1 {
				t.Errorf("local ports are %+v", local)
			}
			stats := r.stats()
			if stats.Received[gateway.Controlling] != stats.Relayed[gateway.Client] || stats.Received[gateway.Client][unicast.RTCP].Packets != 2 || stats.Acks.Packets != 0 {
				t.Errorf("counters are %+v", stats.Counters)
			}
			r.expectDrops(nil)
		})
	}
}

func TestRTCPGoesWhereTheSideSays(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	elsewhere := testenv.Listen(t, loopback)
	l := r.leg("a", alwaysListening, func(s *gateway.LegSpec) {
		s.Controlling.RTCP, s.Client.RTCP = elsewhere.Addr(), s.Client.Media
	})
	l.mediaDown(speech(1))
	elsewhere.Send(l.LocalControlling.RTCP, report(t))
	l.client.media.Expect(report(t))
	l.mediaUp(report(t))
	elsewhere.Expect(report(t))
	r.media.Expect(speech(1))
	r.media.ExpectNoMore()
}

func TestFloorDatagramIsSplit(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	l := r.leg("a", alwaysListening)
	deny := message(wire.FloorDeny).RejectCause(1, "").Bytes()
	unnumbered := message(wire.FloorIdle).WantAck(true).Bytes()
	unknown := []byte("\x8c\xcc\x00\x02ssrcMCPT")
	overrun := []byte("\x85\xcc\x00\x03ssrcMCPT\x08\x09\x00\x01")

	l.floorDown(slices.Concat(report(t), deny, taken(1).WantAck(true).Bytes(), overrun, unnumbered, unknown))
	l.client.floor.Expect(report(t), deny, unnumbered, unknown)
	l.controlling.floor.Expect(ack(wire.FloorTaken))
	r.floor.Expect(taken(1).Bytes())
	r.expectDrops(map[gateway.Drop]uint64{gateway.DropMalformed: 1})
	r.floor.ExpectNoMore()
}

func TestBadDatagramsAreCountedAndGoNowhere(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	l := r.leg("a", alwaysListening)
	l.mediaDown(speech(1))
	r.media.Expect(speech(1))

	stranger := testenv.Listen(t, loopback)
	l.client.media.Send(l.LocalControlling.Media, speech(2))      // the wrong side
	l.controlling.media.Send(l.LocalControlling.Floor, speech(2)) // the wrong port
	r.stats()
	stranger.Send(l.LocalControlling.Media, speech(2))
	stranger.Send(l.LocalControlling.Floor, taken(9).WantAck(true).Bytes())

	l.mediaDown(nil)
	l.mediaDown(speech(2)[:11])
	l.mediaDown(append([]byte{0x40}, speech(2)[1:]...))   // version 1
	l.mediaDown(append([]byte{0x8f}, speech(2)[1:20]...)) // 15 CSRCs that are not there
	l.mediaDown(report(t)[:6])
	l.controlling.rtcp.Send(l.LocalControlling.RTCP, speech(2))
	l.floorDown(append(taken(9).WantAck(true).Bytes(), 0x85, 0xcc))
	l.floorUp([]byte("hello"))

	l.mediaDown(append(speech(2), make([]byte, 4096)...))

	r.expectDrops(map[gateway.Drop]uint64{gateway.DropStranger: 4, gateway.DropMalformed: 8, gateway.DropOversized: 1})
	if got := r.stats().Stranger; got != stranger.Addr() {
		t.Errorf("the stranger is given as %s, want %s", got, stranger.Addr())
	}
	// None of it touched the duplicate state.
	l.mediaDown(speech(2))
	l.floorDown(taken(1).Bytes())
	r.media.Expect(speech(2))
	r.floor.Expect(taken(1).Bytes())
	for _, p := range []*testenv.Peer{r.media, r.floor, stranger, l.client.media, l.client.rtcp, l.client.floor, l.controlling.floor} {
		p.ExpectNoMore()
	}
}

func TestKernelDropsAreCounted(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, func(c *gateway.Config) { c.Controlling.ReceiveBuffer = 100 << 10 })
	// The namespace has no route to this client.
	l := r.leg("a", func(s *gateway.LegSpec) { s.Client.Media = netip.MustParseAddrPort("198.18.0.1:5000") })
	const sent = 1000
	r.Stall(call, func() {
		for i := range uint16(sent) {
			l.mediaDown(speech(i))
		}
	})
	drops := r.stats().Drops
	if overflow, unsent := drops[gateway.DropMediaOverflow], drops[gateway.DropUnreachable]; overflow == 0 || unsent == 0 || overflow+unsent != sent {
		t.Errorf("of %d packets, %d overflowed and %d were unreachable", sent, overflow, unsent)
	}
}

func TestFloorControlIsServedBeforeMedia(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	both := testenv.Listen(t, loopback)
	l := r.leg("a", func(s *gateway.LegSpec) { s.Client = unicast.Endpoints{Media: both.Addr(), Floor: both.Addr()} })
	r.Stall(call, func() {
		l.mediaDown(speech(1))
		l.floorDown(idle(1).Bytes())
	})
	both.Expect(idle(1).Bytes(), speech(1))
}

func TestFloorReleaseDoesNotOvertakeSpeech(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	both := testenv.Listen(t, loopback)
	l := r.leg("a", func(s *gateway.LegSpec) { s.Controlling = unicast.Endpoints{Media: both.Addr(), Floor: both.Addr()} })
	request, release := message(wire.FloorRequest).Bytes(), message(wire.FloorRelease).Bytes()
	r.Stall(call, func() {
		l.floorUp(request)
		l.mediaUp(speech(1))
		l.floorUp(release)
	})
	both.Expect(request, speech(1), release)
}

func TestAClientBehindNATIsLatchedOnce(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	l := r.leg("a", func(s *gateway.LegSpec) { s.Client.Latch = true })
	nat, thief := r.end(loopback), r.end(loopback)
	l.mediaDown(speech(1))
	l.client.media.Expect(speech(1)) // where signalling said, until we know better

	thief.media.Send(l.LocalClient.Media, []byte("not RTP"))
	nat.media.Send(l.LocalClient.Media, speech(2))
	nat.floor.Send(l.LocalClient.Floor, message(wire.FloorRequest).Bytes())
	_, _, err := r.PutLeg(call, l.ID, l.LegSpec) // a repeat changes nothing
	r.must(err)
	thief.media.Send(l.LocalClient.Media, speech(3))
	l.mediaUp(speech(3))
	r.expectDrops(map[gateway.Drop]uint64{gateway.DropStranger: 3})
	l.mediaDown(speech(4))
	l.floorDown(idle(1).Bytes())
	l.controlling.media.Expect(speech(2))
	nat.media.Expect(speech(4))
	nat.floor.Expect(idle(1).Bytes())
	if l.LocalClient == r.leg("b").LocalClient {
		t.Error("it is on the shared ports")
	}
}

func TestAFloodIsLimitedToItsOwnLeg(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, func(c *gateway.Config) { c.Limits.ClientRate = 100 })
	flooder, other := r.leg("flooder"), r.leg("other")
	start := time.Now()
	r.Stall(call, func() {
		for i := range uint16(200) {
			flooder.mediaUp(speech(i))
		}
		other.mediaUp(speech(1))
	})
	other.controlling.media.Expect(speech(1))
	dropped, passed := r.stats().Drops[gateway.DropRateLimit], len(flooder.controlling.media.Waiting())
	if allowed := 101 + int(100*time.Since(start).Seconds()); passed < 100 || passed > allowed || int(dropped)+passed != 200 {
		t.Errorf("%d passed, and %d were counted as dropped", passed, dropped)
	}
}

func TestPortUnreachableCostsNobodyAPacket(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	gone, there := r.leg("gone"), r.leg("there")
	gone.client.media.Close()
	for i := range uint16(20) {
		gone.mediaDown(speech(i))
		there.mediaDown(speech(i))
		there.mediaUp(speech(i))
		there.client.media.Expect(speech(i))
		there.controlling.media.Expect(speech(i))
	}
	r.expectDrops(nil)
}
