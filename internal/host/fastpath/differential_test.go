package fastpath_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/host/fastpath"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/timers"
)

// A trap is a fast path that lets copies arrive at the worst moment: after the
// worker has emptied its sockets for a request, and just before it withdraws a
// leg. The kernel claims and drops them for listeners that are about to go.
type trap struct {
	*fastpath.Path
	spring atomic.Pointer[func()]
	sprung atomic.Int64
}

type trappedLeg struct {
	gateway.Offloaded
	trap *trap
}

func (t *trap) Offload(l gateway.Listener) gateway.Offloaded {
	if offloaded := t.Path.Offload(l); offloaded != nil {
		return trappedLeg{offloaded, t}
	}
	return nil
}

func (t *trap) Renew(l gateway.Offloaded, now timers.Time) {
	t.Path.Renew(l.(trappedLeg).Offloaded, now)
}

func (l trappedLeg) Withdraw() bool {
	if spring := l.trap.spring.Swap(nil); spring != nil {
		(*spring)()
		l.trap.sprung.Add(1)
	}
	return l.Offloaded.Withdraw()
}

// A call is a session, and how far its controlling function has got.
type call struct {
	id           string
	legs         []*leg
	packet, next int // the next copy is of this packet, for this leg
	life         int // how often the session has been deleted
}

type copyOf struct {
	leg    *leg
	packet []byte
}

// copies takes the next n from the stream. They seldom end with a packet's last.
func (c *call) copies(n int) (list []copyOf) {
	for range n {
		list = append(list, copyOf{c.legs[c.next], speech(c.packet, fmt.Sprint(c.id, c.life))})
		if c.next++; c.next == len(c.legs) {
			c.packet, c.next = c.packet+1, 0
		}
	}
	return list
}

// change makes one random request that bears on who listens.
func (r *rig) change(rnd *rand.Rand, c *call, l *leg) {
	bearer := r.bearers[rnd.IntN(2)]
	switch rnd.IntN(12) {
	case 0, 1, 2:
		r.must(r.ReportListening(c.id, l.ID, bearer, false))
	case 3, 4, 5:
		if err := r.ReportListening(c.id, l.ID, bearer, true); !errors.Is(err, gateway.ErrConflict) {
			r.must(err)
		}
	case 6:
		r.must(r.ReportGeneralPurpose(l.User, bearer, false))
	case 7:
		r.must(r.DeleteLeg(c.id, l.ID))
		r.putLeg(l)
	case 8:
		l.controlling = r.controlling()
		r.putLeg(l)
	case 9:
		r.must(r.MoveToUnicast(c.id))
		r.must(r.AllowBearers(c.id))
	case 10:
		r.putSession(c.id, [][]mbms.TMGI{r.bearers, {bearer}}[rnd.IntN(2)]...)
	case 11: // the same stream is played again, into a new session
		r.must(r.DeleteSession(c.id))
		r.putSession(c.id, r.bearers...)
		for _, l := range c.legs {
			r.putLeg(l)
		}
		c.packet, c.life = max(c.packet-3, 0), c.life+1
	}
	r.awaitUnmapping(c.id)
}

func (r *rig) awaitUnmapping(id string) {
	testenv.Eventually(r.t, "the last Unmap", func() bool {
		s, err := r.Session(id)
		r.must(err)
		return !slices.ContainsFunc(s.Conversations, func(c gateway.Conversation) bool { return c.State == mbms.Unmapping })
	})
}

// play runs a seeded script, and returns all that came out, step by step.
func (r *rig) play(seed uint64, t *trap) (output []string) {
	rnd := rand.New(rand.NewPCG(seed, 0))
	var calls []*call
	for _, id := range []string{"fire", "police"} {
		c := &call{id: id}
		r.putSession(id, r.bearers[0])
		for i := range 4 {
			c.legs = append(c.legs, r.newLeg(id, i))
		}
		calls = append(calls, c)
	}

	for step := range 300 {
		c := calls[rnd.IntN(len(calls))]
		l := c.legs[rnd.IntN(len(c.legs))]
		early, last := c.copies(rnd.IntN(20)), c.copies(rnd.IntN(8))
		r.deliver(early)
		r.settle()

		state, err := r.Leg(c.id, l.ID)
		r.must(err)
		from := slices.Clone(last)
		for i := range from { // as the legs are now: the request may give one another socket
			from[i].leg = new(*from[i].leg)
		}
		// Only a leg that has had RTP as a listener is offloaded, and springs the trap.
		if t != nil && state.Listening.IsValid() && slices.ContainsFunc(early, func(c copyOf) bool { return c.leg == l }) {
			t.spring.Store(new(func() { r.deliver(from) }))
		} else {
			r.deliver(from)
			r.settle()
		}
		r.change(rnd, c, l)
		if t != nil {
			if unsprung := t.spring.Swap(nil); unsprung != nil { // the request has ended nobody's listening
				(*unsprung)()
			}
		}
		r.settle()
		output = append(output, r.collect(step, c, append(early, last...))...)
	}
	return output
}

// deliver returns once the copies have been through the gateway's end of the link.
func (r *rig) deliver(copies []copyOf) {
	before := r.link().Statistics.RxPackets
	for _, c := range copies {
		r.send(c.leg, c.packet)
	}
	testenv.Eventually(r.t, "the copies to arrive", func() bool { return r.link().Statistics.RxPackets >= before+uint64(len(copies)) })
}

// collect describes a step's output, and requires that no copy has vanished.
func (r *rig) collect(step int, c *call, copies []copyOf) (output []string) {
	note := func(where string, peer *testenv.Peer, heard map[string]bool) {
		for _, packet := range peer.Waiting() {
			heard[string(packet)] = true
			output = append(output, fmt.Sprintf("step %d: %x on %s", step, packet, where))
		}
	}
	for i, subchannel := range r.subchannels {
		note(fmt.Sprint("subchannel ", i), subchannel, r.broadcast)
	}
	heard := map[*leg]map[string]bool{}
	for _, l := range c.legs {
		heard[l] = map[string]bool{}
		note(l.User, l.client, heard[l])
	}
	for _, sent := range copies {
		if !r.broadcast[string(sent.packet)] && !heard[sent.leg][string(sent.packet)] {
			r.t.Fatalf("step %d: %x for %s went neither by a bearer nor by unicast", step, sent.packet, sent.leg.User)
		}
	}
	return output
}

func TestAllPathsGiveTheSameOutput(t *testing.T) {
	for seed, versions := range [][3]int{{4, 4, 4}, {6, 6, 6}, {4, 6, 6}} {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			if testenv.Root(t); !testenv.Isolated(t) {
				return
			}
			n := newNetwork(t, versions[0], versions[1], versions[2])
			plain := n.open(time.Hour, sockets)
			want, wantStats := plain.play(uint64(seed), nil), plain.stats()
			plain.stop()

			for _, p := range fastPaths {
				fast := n.open(time.Hour, p)
				got, stats := fast.play(uint64(seed), nil), fast.stats()
				fast.stop()
				for i := range min(len(got), len(want)) {
					if got[i] != want[i] {
						t.Fatalf("%s gave %s, where sockets gave %s", p.name, got[i], want[i])
					}
				}
				if len(got) != len(want) || stats.Counters != wantStats.Counters {
					t.Errorf("%s gave %d packets and %+v, sockets %d and %+v", p.name, len(got), stats.Counters, len(want), wantStats.Counters)
				}
				for i, b := range stats.Bearers {
					if want := wantStats.Bearers[i]; b.Counts != want.Counts || b.Sent != want.Sent {
						t.Errorf("%s counted %+v and %+v, sockets %+v and %+v", p.name, b.Counts, b.Sent, want.Counts, want.Sent)
					}
				}
				if discarded := stats.Bearers[0].Discarded.Packets + stats.Bearers[1].Discarded.Packets; discarded < 300 || p.forward != (stats.Forwarded > 300) {
					t.Errorf("%s: the kernel dropped %d copies, and forwarded %d", p.name, discarded, stats.Forwarded)
				}
			}
		})
	}
}

// A copy that is claimed at the worst moment may go both ways, but play requires that none vanishes.
func TestNothingIsLostToACopyThatIsUnderWay(t *testing.T) {
	onPaths(t, fastPaths, func(t *testing.T, p path) {
		trap := new(trap)
		p.wrap = func(loaded *fastpath.Path) gateway.Fastpath { trap.Path = loaded; return trap }
		r := newNetwork(t, 4, 4, 4).open(time.Hour, p)
		r.play(1, trap)
		if extra := r.stats().Bearers[0].Extra; trap.sprung.Load() < 50 || extra == 0 {
			t.Errorf("the trap sprang only %d times, and %d packets went a second way", trap.sprung.Load(), extra)
		}
	})
}

// A timer ends the listening here, and no request follows that could mend anything.
func TestPreemptedListenersGetEveryPacket(t *testing.T) {
	onPaths(t, fastPaths, func(t *testing.T, p path) {
		r := newNetwork(t, 4, 4, 4).open(time.Hour, p, func(c *gateway.Config) {
			c.MBMS.T16, c.Bearers[0].Bitrate, c.Bearers[0].TalkerBitrate = 10*time.Millisecond, 60, 60
		})
		r.putSession("fire", r.bearers[0])
		c := &call{id: "fire"}
		for i := range 3 {
			c.legs = append(c.legs, r.newLeg(c.id, i))
		}
		_, _, err := r.PutSession("rescue", gateway.SessionSpec{Group: "sip:rescue", Bearers: r.bearers[:1], Emergency: true})
		r.must(err)
		urgent := r.newLeg("rescue", 0)
		r.deliver(c.copies(30))
		if stats := r.settle(); stats.Offloaded != 3 {
			t.Fatalf("%d legs are offloaded", stats.Offloaded)
		}

		r.send(urgent, speech(0, "help"))
		testenv.Eventually(t, "the pre-emption", func() bool { return r.stats().Bearers[0].Preempted == 1 })
		copies := c.copies(450)
		for chunk := range slices.Chunk(copies, 30) {
			r.deliver(chunk)
			for _, sent := range chunk {
				sent.leg.client.Expect(sent.packet)
			}
		}
	})
}

// The kernel remembers packets for a quarter of a second, and this leg has never had them.
func TestTheKernelForgetsAtAChangeOfTalker(t *testing.T) {
	onPaths(t, fastPaths, func(t *testing.T, p path) {
		r := newNetwork(t, 4, 4, 4).open(time.Hour, p)
		r.putSession("fire", r.bearers[0])
		legs, floor := []*leg{r.newLeg("fire", 0), r.newLeg("fire", 1)}, r.controlling()
		legs[0].Controlling.Floor = floor.Addr()
		r.putLeg(legs[0])
		for turn := range uint16(20) {
			floor.Send(legs[0].LocalControlling.Floor, wire.Build(nil, wire.FloorTaken, 1).GrantedParty(fmt.Sprint("sip:", turn)).Sequence(turn).Bytes())
			testenv.Eventually(t, "Floor Taken", func() bool { return r.stats().Bearers[0].Sent[mbms.TrafficFloor].Packets > uint64(turn) })
			packet := speech(0, fmt.Sprint("turn ", turn))
			r.send(legs[turn%2], packet)
			r.subchannels[0].Expect(packet)
		}
	})
}

func TestEntriesAreRenewedWhileTheirLegsListen(t *testing.T) {
	onPaths(t, fastPaths, func(t *testing.T, p path) {
		r := newNetwork(t, 4, 4, 4).open(time.Hour, p)
		r.putSession("fire", r.bearers[0])
		c := &call{id: "fire", legs: []*leg{r.newLeg("fire", 0), r.newLeg("fire", 1)}}
		r.deliver(c.copies(4))
		time.Sleep(1200 * time.Millisecond) // the entries lapse
		before := r.settle().Bearers[0].Discarded.Packets
		testenv.Eventually(t, "a copy to be dropped", func() bool {
			r.deliver(c.copies(2))
			return r.settle().Bearers[0].Discarded.Packets > before
		})
	})
}

// Here requests race with the traffic, so the output is not fixed; but nothing
// may be missing from it.
func TestNothingIsLostWhileRequestsRace(t *testing.T) {
	onPaths(t, fastPaths, func(t *testing.T, p path) {
		r := newNetwork(t, 4, 4, 4).open(time.Hour, p)
		r.putSession("fire", r.bearers[0])
		c := &call{id: "fire"}
		for i := range 4 {
			c.legs = append(c.legs, r.newLeg(c.id, i))
		}
		copies := c.copies(20000)
		var sender sync.WaitGroup
		var done atomic.Bool
		sender.Go(func() {
			defer done.Store(true)
			for chunk := range slices.Chunk(copies, 50) {
				r.deliver(chunk)
			}
		})
		for rnd := rand.New(rand.NewPCG(1, 0)); !done.Load(); time.Sleep(100 * time.Microsecond) {
			if rnd.IntN(20) == 0 {
				r.must(r.MoveToUnicast(c.id))
				r.must(r.AllowBearers(c.id))
			} else if err := r.ReportListening(c.id, c.legs[rnd.IntN(4)].ID, r.bearers[0], rnd.IntN(3) > 0); !errors.Is(err, gateway.ErrConflict) {
				r.must(err)
			}
		}
		sender.Wait()
		if r.settle().Bearers[0].Discarded.Packets == 0 {
			t.Error("the kernel dropped nothing")
		}
		r.collect(0, c, copies)
	})
}

func TestTheKernelsDropsRestartT15(t *testing.T) {
	onPaths(t, fastPaths, func(t *testing.T, p path) {
		const t15 = time.Second
		r := newNetwork(t, 4, 4, 4).open(t15, p)
		r.putSession("fire", r.bearers[0])
		l := r.newLeg("fire", 0)
		// Go on until a copy is dropped in the kernel well after the last one read.
		var lastSent time.Time
		testenv.Eventually(t, "a late copy to be dropped", func() bool {
			r.send(l, speech(0, ""))
			before := r.settle().Bearers[0].Discarded.Packets
			time.Sleep(100 * time.Millisecond)
			lastSent = time.Now()
			r.send(l, speech(0, ""))
			return r.settle().Bearers[0].Discarded.Packets > before
		})
		testenv.Eventually(t, "T15 to expire", func() bool { return r.stats().Bearers[0].Listeners == 0 })
		if silence := time.Since(lastSent); silence < t15-20*time.Millisecond {
			t.Errorf("the conversation ended after %s of silence", silence)
		}
		if n := r.stats().Offloaded; n != 0 {
			t.Errorf("%d legs are still offloaded", n)
		}
	})
}
