package floor_test

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"mbmsgw/internal/floor"
	"mbmsgw/internal/floor/participant"
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

var calls = flag.Int("calls", 400, "the number of random calls")

const ms = time.Millisecond

// A randomCall is a server, up to two nested non-controlling functions and some
// participants, on a network that loses, delays and reorders. It judges the
// server only by what goes in and comes out.
type randomCall struct {
	t       *testing.T
	seed    uint64
	rnd     *rand.Rand
	wheel   timers.Wheel
	loss    float64
	server  *floor.Server
	relays  []*floor.NonControlling
	clients []*client

	queued   map[string]bool // those that have been given a place, and since then neither got the floor nor let go
	grants   []*grant
	released map[uint32]bool // the SSRCs whose Floor Release the server has had since their last grant
	seen     map[string]int  // for the test's own coverage
}

// A grant is a time in which the server let a participant talk: from a Floor
// Granted until the last RTP packet that it then distributed.
type grant struct {
	ssrc     uint32
	from, to int // as numbers of grants made, since several can be made at one instant
}

func (c *randomCall) after(d time.Duration, f func()) {
	t := new(timers.Timer)
	t.Init(&c.wheel, f)
	t.Start(d)
}

func (c *randomCall) carry(f func()) {
	if c.rnd.Float64() >= c.loss {
		c.after(time.Duration(1+c.rnd.IntN(60))*ms, f)
	}
}

func (c *randomCall) parse(packet []byte) *wire.Message {
	m := new(wire.Message)
	if err := m.Parse(bytes.Clone(packet)); err != nil {
		c.t.Fatalf("seed %d: %x: %v", c.seed, packet, err)
	}
	return m
}

// A hop is a member's link to its machine, in both directions.
type hop struct {
	floor.Member
	call    *randomCall
	machine floor.Machine
	above   *hop // that machine's own hop, unless it is the server
	below   func(*wire.Message)
}

func (h *hop) who(m *wire.Message) string {
	track, _ := m.TrackInfo()
	return fmt.Sprint(h.Reference(), slices.Collect(track.References()))
}

func (h *hop) Announce(packet []byte) { h.Send(packet) }

func (h *hop) Send(packet []byte) {
	c := h.call
	m := c.parse(packet)
	if h.above == nil {
		c.seen[m.Kind.String()]++
		switch info, _ := m.QueueInfo(); {
		case m.Kind == wire.FloorQueuePositionInfo && info.Position != wire.NotQueued:
			c.queued[h.who(m)] = true
		case m.Kind == wire.FloorQueuePositionInfo && c.queued[h.who(m)]:
			c.t.Fatalf("seed %d: a queued request is said not to be", c.seed)
		case m.Kind == wire.FloorGranted:
			ssrc, _ := m.AudioSSRC()
			delete(c.released, ssrc)
			c.grants = append(c.grants, &grant{ssrc: ssrc, from: len(c.grants)})
			delete(c.queued, h.who(m))
		case m.Kind == wire.FloorIdle && len(c.queued) > 0 && c.server.Status().State == floor.Idle:
			c.t.Fatalf("seed %d: the floor is idle, but %v were queued", c.seed, c.queued)
		}
	}
	c.carry(func() { h.below(m) })
}

func (h *hop) up(packet []byte) {
	c := h.call
	m := c.parse(packet)
	c.carry(func() {
		if h.above == nil && m.Kind == wire.FloorRelease {
			delete(c.queued, h.who(m))
			c.released[m.SSRC] = true
		}
		h.machine.Receive(&h.Member, m)
	})
}

func (h *hop) media(ssrc uint32) {
	c := h.call
	c.carry(func() {
		switch _, ok := h.machine.Media(&h.Member, ssrc); {
		case !ok:
		case h.above != nil:
			h.above.media(ssrc)
		case h.NonControlling && !c.talks(ssrc):
			// After a Floor Release, the relay may give the same SSRC to its next talker.
			if !c.released[ssrc] {
				c.t.Errorf("seed %d: RTP of %d was taken for another talker's", c.seed, ssrc)
			}
		default:
			for _, g := range slices.Backward(c.grants) {
				if g.ssrc == ssrc {
					g.to = len(c.grants)
					return
				}
			}
			c.t.Fatalf("seed %d: RTP of %d was distributed, though it was never granted the floor", c.seed, ssrc)
		}
	})
}

// talks reports whether the server has a talker whose request had this SSRC.
func (c *randomCall) talks(ssrc uint32) bool {
	return slices.ContainsFunc(c.server.Snapshot().Talkers, func(r floor.SavedRequest) bool { return c.parse(r.Message).SSRC == ssrc })
}

type upstream struct{ *hop }

func (u upstream) Send(packet []byte) { u.up(packet) }

type client struct {
	*participant.Participant
	hop      *hop
	ssrc     uint32
	stubborn bool // it talks on when it has been revoked
}

func (cl *client) Send(packet []byte) { cl.hop.up(packet) }

func (cl *client) Notify(event participant.Event, _ *wire.Message) {
	c := cl.hop.call
	switch event {
	case participant.Offered:
		c.after(time.Duration(c.rnd.IntN(2500))*ms, cl.Accept)
	case participant.Granted:
		cl.speak(c.rnd.IntN(40))
	}
}

func (cl *client) speak(frames int) {
	if frames == 0 {
		cl.Release()
	} else if cl.State() == participant.HasPermission || cl.stubborn {
		cl.hop.media(cl.ssrc)
		cl.hop.call.after(200*ms, func() { cl.speak(frames - 1) })
	}
}

func (c *randomCall) join(machine floor.Machine, above *hop, user string, options floor.Options) *hop {
	h := &hop{call: c, machine: machine, above: above}
	h.Link, h.User, h.Options = h, user, options
	machine.Join(&h.Member)
	return h
}

// build returns how many may talk at once.
func (c *randomCall) build() (allowed int) {
	rnd := c.rnd
	s := floor.Settings{Timers: floor.Timers{T2: 5 * time.Second, T12: 3 * time.Second}}
	s.QueueDepth, s.Acknowledge, s.PreemptivePriority = 1+rnd.IntN(6), rnd.IntN(2) == 0, uint8(rnd.IntN(2)*3)
	switch allowed = 1; rnd.IntN(5) {
	case 0:
		s.MaxTalkers = 2 + rnd.IntN(2)
		allowed = s.MaxTalkers
	case 1:
		s.Override, allowed = true, 2
	case 2:
		s.AudioCutIn = true
	}
	c.server = floor.NewServer(&c.wheel, 0xcf, s)

	machines, hops := []floor.Machine{c.server}, []*hop{nil}
	for i := range rnd.IntN(3) {
		h := c.join(machines[i], hops[i], "sip:relay", floor.Options{NonControlling: true, Queueing: true, MaxPriority: 255})
		relay := floor.NewNonControlling(&c.wheel, 0xc0+uint32(i), floor.Settings{}, upstream{h})
		h.below = func(m *wire.Message) { relay.FromControlling(m) }
		machines, hops, c.relays = append(machines, relay), append(hops, h), append(c.relays, relay)
	}
	for i := range uint32(2 + rnd.IntN(6)) {
		at, user := rnd.IntN(len(machines)), fmt.Sprint("sip:", i)
		cl := &client{ssrc: 1 + i, stubborn: rnd.IntN(5) == 0}
		cl.hop = c.join(machines[at], hops[at], user, floor.Options{
			Queueing: rnd.IntN(4) > 0, MaxPriority: uint8(rnd.IntN(5)), Privacy: rnd.IntN(4) == 0, SoleTalker: rnd.IntN(4) == 0, Hears: floor.Hearing(rnd.IntN(3)),
		})
		cl.Participant = participant.New(&c.wheel, participant.Config{SSRC: cl.ssrc, ID: user, AcknowledgedRelease: rnd.IntN(2) == 0}, cl)
		cl.hop.below = cl.Receive
		c.clients = append(c.clients, cl)
	}
	return allowed
}

func (c *randomCall) run() {
	allowed := c.build()
	for range 30 {
		switch cl := c.clients[c.rnd.IntN(len(c.clients))]; c.rnd.IntN(10) {
		case 0:
			cl.Release()
		case 1:
			cl.AskPosition()
		default:
			urgency := []wire.Indicator{wire.EmergencyCall, wire.ImminentPerilCall, 0, 0, 0, 0, 0, 0}[c.rnd.IntN(8)]
			cl.Press(participant.Request{Priority: uint8(c.rnd.IntN(6)), Indicator: urgency, Preemptive: urgency != 0})
		}
		c.wheel.Simulate(time.Duration(c.rnd.IntN(1500)) * ms)
	}
	c.wheel.Simulate(5 * time.Minute)

	for _, g := range c.grants {
		talking := map[uint32]bool{g.ssrc: true}
		for _, other := range c.grants {
			if other.from <= g.from && g.from < other.to {
				talking[other.ssrc] = true
			}
		}
		if len(talking) > allowed {
			c.t.Fatalf("seed %d: at grant %d, %v were talking; %d may", c.seed, g.from, talking, allowed)
		}
		c.seen[fmt.Sprint(len(talking), " talking")]++
	}
	if len(c.queued) > 0 {
		c.t.Fatalf("seed %d: the requests of %v were lost", c.seed, c.queued)
	}
	if _, running := c.wheel.Next(); running {
		c.t.Fatalf("seed %d: a timer is still running", c.seed)
	}
	machines := []floor.Machine{c.server}
	if c.loss == 0 { // a lossy network can eat all ten Floor Idle messages
		for _, relay := range c.relays {
			machines = append(machines, relay)
		}
		for _, cl := range c.clients {
			if cl.State() != participant.NoPermission {
				c.t.Fatalf("seed %d: participant %d ends in '%s'", c.seed, cl.ssrc, cl.State())
			}
		}
	}
	for i, machine := range machines {
		if s := machine.Status(); s.State != floor.Idle || len(s.Queue) > 0 {
			c.t.Fatalf("seed %d: machine %d ends as %+v", c.seed, i, s)
		}
	}
}

func TestRandomCalls(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(*calls) {
		c := &randomCall{t: t, seed: seed, rnd: rand.New(rand.NewPCG(seed, 0)), queued: map[string]bool{}, released: map[uint32]bool{}, seen: seen}
		c.loss = []float64{0, 0.02, 0.1, 0.3}[seed%4]
		c.run()
	}
	t.Log(seen)
	for _, what := range []string{"Floor Queue Position Info", "Floor Revoke", "Floor Deny", "Floor Release Multi Talker", "2 talking", "3 talking"} {
		if seen[what] == 0 {
			t.Errorf("%q never came up", what)
		}
	}
}
