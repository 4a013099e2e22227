package fastpath_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsgw/gateway"
	"mbmsgw/internal/forwarding"
	"mbmsgw/internal/host/fastpath"
	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/testenv/netlab"
	"mbmsgw/mbms"
	"mbmsgw/timers"
	"mbmsgw/unicast"
)

var forwardingPaths = []path{forwardingXDP, forwardingTC}

// A stream is RTP from a peer to the gateway.
type stream struct {
	*rig
	from *testenv.Peer
	to   netip.AddrPort
	last int
}

func (r *rig) downstream(l *leg) *stream {
	return &stream{rig: r, from: l.controlling, to: l.LocalControlling.Media}
}
func (r *rig) upstream(l *leg) *stream {
	return &stream{rig: r, from: l.client, to: l.LocalClient.Media}
}

// say sends the next packet, and returns it once the gateway has dealt with it.
func (s *stream) say(note string) []byte {
	s.last++
	packet, before := speech(s.last, note), s.received()
	s.from.Send(s.to, packet)
	testenv.Eventually(s.t, "the packet to be counted", func() bool { return s.received() > before })
	return packet
}

func (r *rig) received() uint64 {
	stats := r.stats()
	return stats.Received[gateway.Controlling][unicast.Media].Packets + stats.Received[gateway.Client][unicast.Media].Packets
}

// sayUntilForwarded talks until the kernel has sent a packet on, and gives each packet to check.
func (s *stream) sayUntilForwarded(note string, check func(packet []byte)) {
	s.t.Helper()
	testenv.Eventually(s.t, "the kernel to forward", func() bool {
		before := s.stats().Forwarded
		check(s.say(note))
		return s.stats().Forwarded > before
	})
}

func expectAt(peer *testenv.Peer) func([]byte) { return func(packet []byte) { peer.Expect(packet) } }

// unicastLeg adds a leg to a session that has no bearer.
func (r *rig) unicastLeg() *leg {
	r.putSession("fire")
	return r.newLeg("fire", 0)
}

// A tap reads the frames that arrive at a far host.
type tap struct {
	*network
	fd int
}

func (n *network) tap(h farHost) *tap {
	t := &tap{network: n}
	n.must(h.Do(func() (err error) {
		t.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.ETH_P_ALL<<8)
		return err
	}))
	n.t.Cleanup(func() { unix.Close(t.fd) })
	return t
}

// headersOf returns all that comes before a packet in the frame that has brought it. The outer
// checksums and IPv4's identification, which differ from packet to packet, are left out.
func (t *tap) headersOf(packet []byte) []byte {
	for frame := make([]byte, 2000); ; {
		n, from, err := unix.Recvfrom(t.fd, frame, unix.MSG_DONTWAIT)
		t.must(err)
		headers, found := bytes.CutSuffix(frame[:n], packet)
		if !found || from.(*unix.SockaddrLinklayer).Pkttype == unix.PACKET_OUTGOING {
			continue
		}
		if clear(headers[len(headers)-2:]); binary.BigEndian.Uint16(headers[12:]) == unix.ETH_P_IP {
			clear(headers[18:20])
			clear(headers[24:26])
			clear(headers[40:42])
		} else {
			clear(headers[60:62])
		}
		return headers
	}
}

// expectSameFrames requires that the kernel sends packets of any length as the worker does.
func (s *stream) expectSameFrames(at *tap, heard func(packet []byte)) {
	s.t.Helper()
	for _, length := range []int{0, 1, 2, 3, 61, 436} {
		var frames [][]byte
		s.path.SetForwarding(true) // The worker sends the next packet.
		s.sayUntilForwarded(strings.Repeat("\xfe", length), func(packet []byte) {
			heard(packet)
			frames = append(frames, at.headersOf(packet))
		})
		if kernel := frames[len(frames)-1]; len(frames) < 2 || !bytes.Equal(kernel, frames[0]) {
			s.t.Fatalf("for %d octets of speech the worker wrote\n%x, and the kernel\n%x", length, frames[0], kernel)
		}
	}
	before := s.stats().Forwarded
	if heard(s.say(strings.Repeat("x", 437))); s.stats().Forwarded != before {
		s.t.Error("the kernel has forwarded a packet that is too long for it")
	}
}

// withEitherChecksum runs a test while the senders leave their checksums to the hardware, and
// again while they finish them.
func (n *network) withEitherChecksum(test func()) {
	for _, offload := range []uint32{1, 0} {
		for _, h := range []farHost{n.core, n.clients} {
			n.must(h.Do(func() error { return netlab.Ethtool("eth0", unix.ETHTOOL_STXCSUM, offload) }))
		}
		test()
	}
}

func inNamespace(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		if testenv.Root(t); testenv.Isolated(t) {
			test(t)
		}
	})
}

func TestRelayedFramesAreThoseOfTheSockets(t *testing.T) {
	for _, versions := range [][2]int{{4, 4}, {4, 6}, {6, 4}, {6, 6}} {
		inNamespace(t, fmt.Sprintf("IPv%d and IPv%d", versions[0], versions[1]), func(t *testing.T) {
			r := newNetwork(t, versions[0], versions[1], 4).open(time.Hour, forwardingXDP)
			l := r.unicastLeg()
			down, up, atClients, atCore := r.downstream(l), r.upstream(l), r.tap(r.clients), r.tap(r.core)
			r.withEitherChecksum(func() {
				down.expectSameFrames(atClients, expectAt(l.client))
				up.expectSameFrames(atCore, expectAt(l.controlling))
			})
		})
	}
}

// A bearerKind is the IP versions of the controlling function's link and of the radio's. If inner
// is not 0, packets of that version go in a tunnel.
type bearerKind struct{ core, radio, inner int }

func onEveryBearer(t *testing.T, test func(r *rig, l *leg, heard func(packet []byte))) {
	for _, kind := range []bearerKind{{4, 4, 0}, {6, 6, 0}, {4, 6, 0}, {6, 4, 0}, {4, 4, 4}, {6, 6, 6}, {4, 6, 4}, {6, 4, 6}} {
		inNamespace(t, fmt.Sprintf("from %d by %d inner %d", kind.core, kind.radio, kind.inner), func(t *testing.T) {
			n := newNetwork(t, kind.core, 4, kind.radio)
			end := n.peerOn(n.radio)
			r := n.open(time.Hour, forwardingXDP, func(c *gateway.Config) {
				if b := &c.Bearers[0]; kind.inner != 0 {
					b.Link.Tunnel = end.Addr()
					if kind.inner != kind.radio {
						group := map[int]string{4: "239.1.1.0/31", 6: "ff15::100/127"}[kind.inner]
						b.Subchannels.Groups, b.Link.Source = netip.MustParsePrefix(group), netip.MustParseAddr(map[int]string{4: "192.0.2.1", 6: "2001:db8:9::1"}[kind.inner])
						b.GeneralPurpose = netip.AddrPortFrom(b.Subchannels.Groups.Addr().Prev(), 20000)
					}
				}
			})
			heard := expectAt(r.subchannels[0])
			if kind.inner != 0 {
				heard = func(packet []byte) {
					for inner := (udp.Packet{}); !bytes.Equal(inner.Payload, packet); {
						datagram, _ := end.Next()
						var err error
						inner, err = udp.Unwrap(datagram)
						r.must(err)
					}
				}
			}
			r.putSession("fire", r.bearers[0])
			test(r, r.newLeg("fire", 0), heard)
		})
	}
}

func TestFramesOnABearerAreThoseOfTheSockets(t *testing.T) {
	onEveryBearer(t, func(r *rig, l *leg, heard func([]byte)) {
		down, atRadio := r.downstream(l), r.tap(r.radio)
		r.withEitherChecksum(func() { down.expectSameFrames(atRadio, heard) })
	})
}

func TestAPacketThatTheBearerRefusesTheKernelGoesByUnicast(t *testing.T) {
	onEveryBearer(t, func(r *rig, l *leg, heard func([]byte)) {
		root := netlink.QdiscAttrs{LinkIndex: r.find("mb0").Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT}
		down := r.downstream(l)
		down.sayUntilForwarded("speech", heard)
		r.must(netlink.QdiscAdd(&netlink.Tbf{QdiscAttrs: root, Rate: 1000, Buffer: netlink.Xmittime(1000, 20), Limit: 20})) // No packet fits.
		l.client.Expect(down.say("speech"))
		if stats := r.stats(); stats.Drops[gateway.DropCongested] != 1 {
			r.t.Errorf("the drops are %v", stats.Drops)
		}
	})
}

func TestNoPacketIsLostOrDoubledWhenAStreamChangesHands(t *testing.T) {
	onPaths(t, forwardingPaths, func(t *testing.T, p path) {
		r, rnd := newNetwork(t, 4, 4, 4).open(time.Hour, p), rand.New(rand.NewPCG(1, 0))
		r.putSession("fire", r.bearers[0])
		legs, relayed := []*leg{r.newLeg("fire", 0), r.newLeg("fire", 1), r.newLeg("fire", 2)}, r.newLeg("fire", 3)
		relayed.AlwaysListening = false
		r.putLeg(relayed)
		want := map[*testenv.Peer]map[string]int{r.subchannels[0]: {}, relayed.client: {}}
		for n := range 6000 {
			// One leg lags far behind, and all of them lose packets.
			for i, l := range append(legs, relayed) {
				if number := n - i%3/2*40; number >= 0 && rnd.IntN(30) > 0 {
					packet := speech(number, fmt.Sprint(number))
					r.send(l, packet)
					want[map[bool]*testenv.Peer{false: r.subchannels[0], true: relayed.client}[l == relayed]][string(packet)] = 1
				}
			}
			switch chance := rnd.IntN(300); {
			case chance == 0:
				r.path.SetForwarding(rnd.IntN(4) > 0)
			case chance == 1:
				r.putLeg(relayed)
			case chance < 150:
				r.settle()
			}
		}
		stats := r.settle()
		for peer, packets := range want {
			for _, packet := range peer.Waiting() {
				packets[string(packet)]--
			}
			for packet, count := range packets {
				if count != 0 {
					t.Fatalf("%s got %x %d times", peer.Addr(), packet, 1-count)
				}
			}
		}
		if broadcast, _ := r.path.BroadcastOn(0); broadcast.Packets < 100 || stats.Forwarded-broadcast.Packets < 100 {
			t.Errorf("the kernel forwarded only %d packets, %d of them on the bearer", stats.Forwarded, broadcast.Packets)
		}
	})
}

// A recorder remembers the last leg that has been entered.
type recorder struct {
	*fastpath.Path
	leg atomic.Uint32
}

func (r *recorder) Enter(f forwarding.Flow) forwarding.Leg {
	l := r.Path.Enter(f)
	r.leg.Store(uint32(l))
	return l
}

func TestEachSidesTrafficIsCounted(t *testing.T) {
	onPaths(t, fastPaths, func(t *testing.T, p path) {
		entries := new(recorder)
		p.wrap = func(loaded *fastpath.Path) gateway.Fastpath { entries.Path = loaded; return entries }
		r := newNetwork(t, 4, 4, 4).open(time.Hour, p)
		expect := func(from forwarding.Peer, s *stream, each func()) {
			t.Helper()
			var began timers.Time
			for i := range 100 {
				if i == 50 || i == 70 {
					s.last += 3
				}
				each()
				began = timers.Now()
				s.say("speech")
			}
			got := entries.Traffic(forwarding.Leg(entries.leg.Load()), from)
			if got.Packets != 100 || got.Bytes != 1800 || got.Lost != 6 || got.LastPacket.Sub(began) < -20*time.Millisecond || got.LastPacket > timers.Now() {
				t.Errorf("from peer %d: %+v, at %d", from, got, began)
			}
		}
		l := r.unicastLeg()
		expect(forwarding.Controlling, r.downstream(l), func() {})
		expect(forwarding.Client, r.upstream(l), func() {})

		r.putSession("police", r.bearers[0])
		first, second := r.downstream(r.newLeg("police", 0)), r.downstream(r.newLeg("police", 1))
		expect(forwarding.Controlling, second, func() { first.last = second.last; first.say("speech") })
	})
}

func TestTheKernelKeepsToTheRateLimit(t *testing.T) {
	onPaths(t, []path{forwardingXDP}, func(t *testing.T, p path) {
		const rate = 100
		r := newNetwork(t, 4, 4, 4).open(time.Hour, p, func(c *gateway.Config) { c.Limits.ClientRate = rate })
		l, began := r.unicastLeg(), time.Now()
		up := r.upstream(l)
		up.sayUntilForwarded("speech", func([]byte) {})
		for range 4 * rate {
			up.say("speech")
		}
		got, most := len(l.controlling.Waiting()), int(rate*(1.05+time.Since(began).Seconds()))
		if dropped := r.stats().Drops[gateway.DropRateLimit]; got < rate || got > most || got+int(dropped) != up.last {
			t.Errorf("of %d packets %d were relayed and %d dropped, where %d may pass", up.last, got, dropped, most)
		}
	})
}

func TestAGrantEndsWhenItsLegIsServedOtherwise(t *testing.T) {
	for name, change := range map[string]func(r *rig, l *leg) (now *testenv.Peer){
		"its client moves": func(r *rig, l *leg) *testenv.Peer {
			l.client = r.peerOn(r.clients)
			r.putLeg(l)
			return l.client
		},
		"its client latches": func(r *rig, l *leg) *testenv.Peer {
			behindNAT := r.peerOn(r.clients)
			behindNAT.Send(l.LocalClient.Media, speech(0, "hello"))
			l.controlling.Next()
			return behindNAT
		},
		"its session gets a bearer": func(r *rig, _ *leg) *testenv.Peer {
			r.putSession("fire", r.bearers[0])
			return r.subchannels[0]
		},
		"its user hears a bearer": func(r *rig, l *leg) *testenv.Peer {
			r.must(r.ReportGeneralPurpose(l.User, r.bearers[0], true))
			return r.subchannels[0]
		},
	} {
		inNamespace(t, name, func(t *testing.T) {
			r := newNetwork(t, 4, 4, 4).open(time.Hour, forwardingXDP)
			l := r.unicastLeg()
			l.Client.Latch = true
			r.putLeg(l)
			before, down := l.client, r.downstream(l)
			down.sayUntilForwarded("speech", expectAt(before))
			down.sayUntilForwarded("speech", expectAt(change(r, l)))
			before.ExpectNoMore()
		})
	}
}

func TestAStreamIsTakenOnlyByItsOwnInterface(t *testing.T) {
	onPaths(t, []path{forwardingXDP}, func(t *testing.T, p path) {
		r := newNetwork(t, 4, 4, 4).open(time.Hour, p)
		l := r.unicastLeg()
		down := r.downstream(l)
		down.sayUntilForwarded("speech", expectAt(l.client))
		core, clients := r.find("cf0"), r.find("cl0")
		r.must(r.path.AttachForwarding([2][]nic.Interface{{clients}, {core}}, []nic.Interface{core, clients}))
		before := r.stats().Forwarded
		for range 150 {
			l.client.Expect(down.say("speech"))
		}
		if stats := r.stats(); stats.Forwarded != before || !stats.FastpathIdle {
			t.Errorf("the kernel has forwarded %d packets, and is idle: %t", stats.Forwarded-before, stats.FastpathIdle)
		}
	})
}

func TestACaptureHasThePacketsThatTheKernelWouldTake(t *testing.T) {
	onPaths(t, []path{forwardingXDP}, func(t *testing.T, p path) {
		r := newNetwork(t, 4, 4, 4).open(time.Hour, p)
		r.putSession("fire", r.bearers[0])
		talker, first, second := r.newLeg("fire", 0), r.downstream(r.newLeg("fire", 1)), r.downstream(r.newLeg("fire", 2))
		up := r.upstream(talker)
		up.sayUntilForwarded("speech", expectAt(talker.controlling))
		first.sayUntilForwarded("speech", func([]byte) { second.say("speech") })

		ctx, stop := context.WithCancel(t.Context())
		result := make(chan []gateway.Captured)
		go func() {
			captured, _ := r.Capture(ctx, "fire", 1000)
			result <- captured
		}()
		testenv.Eventually(t, "the capture to begin", func() bool { return r.stats().Offloaded == 0 })
		for range 20 {
			up.say("speech")
			first.say("speech")
			second.say("speech")
		}
		if stop(); len(<-result) != 20*5 {
			t.Error("the capture lacks packets")
		}
		up.sayUntilForwarded("speech", func([]byte) {})
	})
}

// The worker sees a relayed packet only every T15/2, but the timers must run from the last one.
func TestRelayedSpeechKeepsTheTimersRunning(t *testing.T) {
	const t15 = 800 * time.Millisecond
	for name, test := range map[string]struct {
		begin func(*rig) error
		lasts func(gateway.Session) bool
	}{
		"T15 while the link is down": {
			func(r *rig) error { return r.SetLink(r.bearers[0], mbms.Link{Down: true}) },
			func(s gateway.Session) bool {
				return len(s.Conversations) == 1 && s.Conversations[0].State == mbms.Active
			},
		},
		"the hold on unicast": {
			func(r *rig) error { return r.MoveToUnicast("fire") },
			func(s gateway.Session) bool { return s.HeldOnUnicast },
		},
	} {
		inNamespace(t, name, func(t *testing.T) {
			r := newNetwork(t, 4, 4, 4).open(t15, forwardingXDP)
			r.putSession("fire", r.bearers[0])
			l := r.newLeg("fire", 0)
			down := r.downstream(l)
			down.say("speech")
			r.must(test.begin(r))
			down.sayUntilForwarded("speech", expectAt(l.client))
			time.Sleep(t15 / 8)
			lastSent := time.Now()
			l.client.Expect(down.say("speech"))
			testenv.Eventually(t, "the timer to expire", func() bool {
				s, err := r.Session("fire")
				r.must(err)
				return !test.lasts(s)
			})
			if silence := time.Since(lastSent); silence < t15-20*time.Millisecond {
				t.Errorf("it expired after %s of silence", silence)
			}
		})
	}
}

func TestAGrantLapses(t *testing.T) {
	onPaths(t, []path{forwardingXDP}, func(t *testing.T, p path) {
		const t15 = 600 * time.Millisecond
		r := newNetwork(t, 4, 4, 4).open(t15, p)
		l := r.unicastLeg()
		down := r.downstream(l)
		down.sayUntilForwarded("speech", expectAt(l.client))
		time.Sleep(t15)
		before := r.stats().Forwarded
		if l.client.Expect(down.say("speech")); r.stats().Forwarded != before {
			t.Error("the kernel has forwarded under a grant that was never renewed")
		}
	})
}

func TestAPacketThatMayNotFitThePathGoesToTheWorker(t *testing.T) {
	onPaths(t, []path{forwardingXDP}, func(t *testing.T, p path) {
		r := newNetwork(t, 4, 4, 4).open(time.Hour, p)
		r.must(netlink.LinkSetMTU(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "cl0"}}, 200))
		r.must(r.clients.Do(func() error {
			return netlink.LinkSetMTU(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "eth0"}}, 200)
		}))
		l := r.unicastLeg()
		down := r.downstream(l)
		down.sayUntilForwarded("short", expectAt(l.client))
		for range 5 {
			l.client.Expect(down.say(strings.Repeat("long", 100)))
		}
	})
}

func TestTheKernelOvertakesNoPacketThatWaitsInASocket(t *testing.T) {
	onPaths(t, []path{forwardingXDP}, func(t *testing.T, p path) {
		hooked := new(hook)
		p.wrap = func(loaded *fastpath.Path) gateway.Fastpath { hooked.Path = loaded; return hooked }
		r := newNetwork(t, 4, 4, 4).open(time.Hour, p)
		l := r.unicastLeg()
		time.Sleep(20 * time.Millisecond) // Nothing is learned in the clock tick of the last change.
		hooked.around.Store(new(func(grant func()) {
			r.deliver([]copyOf{{l, speech(2, "")}})
			grant()
			r.deliver([]copyOf{{l, speech(3, "")}})
		}))
		l.controlling.Send(l.LocalControlling.Media, speech(1, ""))
		l.client.Expect(speech(1, ""), speech(2, ""), speech(3, ""))
	})
}

// A hook runs a function around the first grant.
type hook struct {
	*fastpath.Path
	around atomic.Pointer[func(grant func())]
}

func (h *hook) Relay(l forwarding.Leg, from forwarding.Peer, r forwarding.Relay) {
	if around := h.around.Swap(nil); around != nil {
		(*around)(func() { h.Path.Relay(l, from, r) })
	} else {
		h.Path.Relay(l, from, r)
	}
}

func TestOnlyAStreamsFirstPacketNeedsTheWorker(t *testing.T) {
	onPaths(t, []path{forwardingXDP}, func(t *testing.T, p path) {
		r := newNetwork(t, 4, 4, 4).open(time.Hour, p)
		l := r.unicastLeg()
		time.Sleep(20 * time.Millisecond) // Nothing is learned in the clock tick of the last change.
		down := r.downstream(l)
		if l.client.Expect(down.say("speech"), down.say("speech")); r.stats().Forwarded != 1 {
			t.Error("the kernel has not forwarded the second packet")
		}
	})
}

// A broadcastCounter counts the grants for subchannels, and the renewals of listeners.
type broadcastCounter struct {
	*fastpath.Path
	grants, renewals atomic.Int64
}

func (c *broadcastCounter) Renew(leg gateway.Offloaded, now timers.Time) {
	c.Path.Renew(leg, now)
	c.renewals.Add(1)
}

func (c *broadcastCounter) Broadcast(bearer, subchannel int, b forwarding.Broadcast) {
	c.Path.Broadcast(bearer, subchannel, b)
	c.grants.Add(1)
}

func TestABroadcastIsExtendedOnlyWhileItIsUsed(t *testing.T) {
	onPaths(t, []path{forwardingXDP}, func(t *testing.T, p path) {
		counter := new(broadcastCounter)
		p.wrap = func(loaded *fastpath.Path) gateway.Fastpath { counter.Path = loaded; return counter }
		r := newNetwork(t, 4, 4, 4).open(time.Hour, p)
		r.putSession("fire", r.bearers[0])
		down, heard := r.downstream(r.newLeg("fire", 0)), expectAt(r.subchannels[0])
		testenv.Eventually(t, "a grant that no packet has caused", func() bool {
			down.sayUntilForwarded("speech", heard)
			before, renewals := counter.grants.Load(), counter.renewals.Load()
			time.Sleep(1300 * time.Millisecond)
			extensions := counter.grants.Load() - before
			if extensions > 1 {
				t.Fatalf("the grant was extended %d times in silence", extensions)
			}
			return extensions == 1 && counter.renewals.Load() > renewals
		})
		down.last-- // The worker has learned from the kernel that this packet was sent.
		down.say("speech")
		heard(down.say("speech"))
	})
}

func TestForwardingAllocatesNothing(t *testing.T) {
	onPaths(t, []path{forwardingXDP}, func(t *testing.T, p path) {
		r := newNetwork(t, 4, 4, 4).open(time.Hour, p)
		r.putSession("fire", r.bearers[0])
		listener, relayed := r.newLeg("fire", 0), r.newLeg("fire", 1)
		relayed.AlwaysListening = false
		r.putLeg(relayed)
		broadcast, down, up := r.downstream(listener), r.downstream(relayed), r.upstream(relayed)
		testenv.ExpectNoAllocation(t, 3, func() {
			r.path.SetForwarding(true) // All the ways are learned again, and the streams granted again.
			down.sayUntilForwarded("speech", expectAt(relayed.client))
			up.sayUntilForwarded("speech", expectAt(relayed.controlling))
			broadcast.sayUntilForwarded("speech", expectAt(r.subchannels[0]))
			time.Sleep(450 * time.Millisecond) // until the broadcast has been extended
		})
	})
}
