package gateway_test

import (
	"errors"
	"net/netip"
	"runtime"
	"runtime/debug"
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
// sockets. The count is the whole process's, so the test's own peers use system
// calls that allocate nothing either.
func TestPacketPathAllocatesNothing(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, func(c *gateway.Config) {
		c.MBMS.Timers = mbms.Timers{T15: 5 * time.Millisecond, T16: time.Millisecond, T17: time.Millisecond, C17: 1}
	})
	legs := append(r.listeners(4), r.leg("unicast"))
	stranger := testenv.Listen(t, loopback)
	var floorFD int
	r.floor.Control(func(fd int) { floorFD = fd })
	r.must(unix.SetNonblock(floorFD, false))
	r.must(unix.SetsockoptTimeval(floorFD, unix.SOL_SOCKET, unix.SO_RCVTIMEO, new(unix.NsecToTimeval(int64(testenv.Patience)))))

	var packets [][]byte
	for i := range uint16(10) {
		packets = append(packets, speech(i))
	}
	request, floorTaken, floorIdle := message(wire.FloorRequest).Bytes(), taken(1).WantAck(true).Bytes(), idle(2).WantAck(true).Bytes()
	rtcp, junk, unmapped, buffer := report(t), []byte("junk"), string(unmap()), make([]byte, 512)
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
		for unmaps := 0; unmaps < 2; {
			n, err := unix.Read(floorFD, buffer)
			if err != nil && !errors.Is(err, unix.EINTR) {
				t.Fatal(err)
			}
			if n > 0 && string(buffer[:n]) == unmapped {
				unmaps++
			}
		}
	}

	// The runtime allocates now and then, as when it starts a thread. The packet
	// path would do so every time, so one clean round proves the point.
	debug.SetGCPercent(-1)
	const conversations = 10
	var before, after runtime.MemStats
	for range 10 {
		runtime.ReadMemStats(&before)
		for range conversations {
			conversation()
		}
		runtime.ReadMemStats(&after)
		if after.Mallocs == before.Mallocs {
			break
		}
	}
	if n := after.Mallocs - before.Mallocs; n > 0 {
		t.Errorf("%d allocations in %d conversations", n, conversations)
	}
	if stats := r.stats(); stats.Acks.Packets == 0 || stats.Drops[gateway.DropDuplicate] == 0 || stats.Bearers[0].Started < conversations {
		t.Errorf("the traffic did not take every path: %+v", stats)
	}
}
