package gateway_test

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mbmsgw/gateway"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
)

func TestACallOnTheBearer(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	a, b, talker := r.leg("a"), r.leg("b"), r.leg("talker")
	if err := r.ReportListening(call, "a", tmgi, true); !errors.Is(err, gateway.ErrConflict) {
		t.Errorf("listening before the conversation: %v", err)
	}

	talker.floorUp(message(wire.FloorRequest).Bytes())
	sub := mbms.Subchannel{Address: netip.MustParseAddr("239.10.1.0"), MediaPort: 20002, FloorPort: 20004, AudioMLine: 1, FloorMLine: 2}
	r.general.Expect(wire.ProfileMCMC.AppendMap(nil, ourSSRC, group, tmgi, sub))
	r.must(r.ReportListening(call, "a", tmgi, true))
	r.must(r.ReportListening(call, "b", tmgi, true))
	for _, l := range []*testLeg{a, b} {
		l.floorDown(taken(65535).WantAck(true).Bytes())
		l.mediaDown(speech(1))
		if from := l.controlling.floor.Expect(ack(wire.FloorTaken)); from != l.LocalControlling.Floor {
			t.Errorf("Floor Ack came from %s, want %s", from, l.LocalControlling.Floor)
		}
	}
	session, err := r.Session(call)
	r.must(err)
	if want := (gateway.Conversation{TMGI: tmgi, State: mbms.Active, Subchannel: sub, Listeners: 2}); len(session.Conversations) != 1 || session.Conversations[0] != want {
		t.Errorf("conversations are %+v", session.Conversations)
	}

	r.must(r.ReportListening(call, "a", tmgi, false))
	for _, l := range []*testLeg{a, b, talker} {
		l.mediaDown(speech(2))
		l.floorDown(idle(0).WantAck(true).Bytes())
	}
	a.client.media.Expect(speech(2))
	a.client.floor.Expect(idle(0).WantAck(true).Bytes())
	b.controlling.floor.Expect(ack(wire.FloorIdle))

	r.must(r.DeleteSession(call))
	r.media.Expect(speech(1), speech(2))
	r.floor.Expect(taken(65535).Bytes(), idle(0).Bytes(), unmap())
	for _, p := range []*testenv.Peer{r.media, r.floor, a.controlling.floor, b.client.media, b.client.floor} {
		p.ExpectNoMore()
	}
	r.expectDrops(map[gateway.Drop]uint64{gateway.DropDuplicate: 2})
	if got := r.stats().Bearers[0]; got.Copies != 6 || got.Sent[mbms.TrafficMedia] != (gateway.Tally{Packets: 2, Bytes: 148}) || got.Conversations != 0 || got.Listeners != 0 {
		t.Errorf("the bearer's counts are %+v", got)
	}
}

func TestTimersRunWithoutTraffic(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, func(c *gateway.Config) {
		c.MBMS.Timers = mbms.Timers{T15: 50 * time.Millisecond, T17: 5 * time.Millisecond, T16: time.Hour}
	})
	r.leg("a", alwaysListening).mediaDown(speech(1))
	r.floor.Expect(unmap(), unmap(), unmap(), unmap())
	if n := r.stats().Bearers[0].Conversations; n != 0 {
		t.Errorf("%d conversations are left", n)
	}
}

func TestGeneralPurposeReports(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	_, _, err := r.PutSession(call, gateway.SessionSpec{Group: group})
	r.must(err)
	other := r.leg("other")
	other.mediaDown(speech(1))
	r.must(r.ReportGeneralPurpose("sip:a@example.org", tmgi, true)) // before the user has a leg
	r.general.ExpectNoMore()

	l := r.leg("a")
	other.mediaDown(speech(2))
	r.must(r.ReportListening(call, "a", tmgi, true))
	l.mediaDown(speech(2))
	r.must(r.ReportGeneralPurpose("sip:a@example.org", tmgi, false))
	l.mediaDown(speech(3))
	r.media.Expect(speech(2))
	l.client.media.Expect(speech(3))
}

func TestWaysOffTheBearer(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	for name, way := range map[string]struct{ off, back func(*rig) error }{
		"move to unicast": {func(r *rig) error { return r.MoveToUnicast(call) }, func(r *rig) error { return r.AllowBearers(call) }},
		"suspension":      {func(r *rig) error { return r.SuspendBearer(tmgi, true) }, func(r *rig) error { return r.SuspendBearer(tmgi, false) }},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, func(c *gateway.Config) { c.MBMS.T17 = time.Millisecond })
			l := r.leg("a", alwaysListening)
			l.mediaDown(speech(1))
			r.must(way.off(r))
			r.floor.Expect(wire.ProfileMCMC.AppendPaging(nil, ourSSRC, group), unmap(), unmap(), unmap(), unmap())
			l.mediaDown(speech(2))
			r.must(way.back(r))
			l.mediaDown(speech(3))
			l.client.media.Expect(speech(2))
			r.media.Expect(speech(1), speech(3))
		})
	}
}

func TestCloseUnmaps(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	r.leg("a", alwaysListening).mediaDown(speech(1))
	r.must(r.Close())
	r.floor.Expect(unmap())
	_, statsErr := r.Stats(t.Context())
	if err := r.DeleteSession(call); !errors.Is(err, gateway.ErrClosed) || !errors.Is(statsErr, gateway.ErrClosed) {
		t.Errorf("after Close: %v and %v", err, statsErr)
	}
}

func TestDialectFollowsTheControllingAddress(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, func(c *gateway.Config) {
		c.Dialects = []gateway.Dialect{
			{Prefix: netip.MustParsePrefix("198.18.0.0/15")},
			{Prefix: netip.MustParsePrefix("127.0.0.0/8"), Dialect: mbms.Dialect{PerLegNumbering: true}},
		}
	})
	legs := r.listeners(2)
	legs[0].floorDown(taken(10).Bytes())
	legs[1].floorDown(taken(500).Bytes())
	legs[0].floorDown(idle(11).Bytes())
	r.floor.Expect(taken(10).Bytes(), idle(11).Bytes())
}

// Every kind of packet, and whole conversations from Map to Unmap, through real
// sockets.
func TestPacketPathAllocatesNothing(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, func(c *gateway.Config) {
		c.MBMS.Timers = mbms.Timers{T15: 5 * time.Millisecond, T16: time.Millisecond, T17: time.Millisecond, C17: 1}
	})
	legs := append(r.listeners(4), r.leg("unicast"))
	stranger := testenv.Listen(t, loopback)
	await := r.awaiter(r.floor)

	var packets [][]byte
	for i := range uint16(10) {
		packets = append(packets, speech(i))
	}
	request, floorTaken, floorIdle := message(wire.FloorRequest).Bytes(), taken(1).WantAck(true).Bytes(), idle(2).WantAck(true).Bytes()
	rtcp, junk := report(t), []byte("junk")
	conversation := func() {
		for _, l := range legs {
			l.floorUp(request)
			l.floorDown(floorTaken)
			for _, packet := range packets {
				l.mediaUp(packet)
				l.mediaDown(packet)
			}
			l.mediaDown(rtcp)
			l.mediaDown(junk)
			l.floorDown(junk)
			l.floorDown(floorIdle)
			stranger.Send(l.LocalControlling.Media, junk)
		}
		await(wire.UnmapGroupToBearer)
		await(wire.UnmapGroupToBearer)
	}

	const conversations = 30
	testenv.ExpectNoAllocation(t, conversations, conversation)
	if stats := r.stats(); stats.Acks.Packets == 0 || stats.Drops[gateway.DropDuplicate] == 0 || stats.Bearers[0].Started < conversations {
		t.Errorf("the traffic did not take every path: %+v", stats)
	}
}

// awaiter returns a function that reads a socket up to a packet of a kind, without
// allocating.
func (r *rig) awaiter(p *testenv.Peer) func(wire.Kind) {
	var fd int
	p.Control(func(descriptor int) { fd = descriptor })
	r.must(unix.SetNonblock(fd, false))
	r.must(unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, new(unix.NsecToTimeval(int64(testenv.Patience)))))
	m, buffer := new(wire.Message), make([]byte, 1500)
	return func(kind wire.Kind) {
		for {
			n, err := unix.Read(fd, buffer)
			if err != nil && !errors.Is(err, unix.EINTR) {
				r.t.Fatal(err)
			}
			if n > 0 && m.Parse(buffer[:n]) == nil && m.Kind == kind {
				return
			}
		}
	}
}
