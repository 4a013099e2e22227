package mbms

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"mbmsgw/internal/wire"
)

// A model is clause 10.2 at its plainest. It counts in integers that never
// wrap, remembers every packet, and compares deadlines each millisecond.
type model struct {
	timers    Timers
	now       time.Duration
	state     State
	listeners map[int]bool
	highest   int // the stored number; -1 for none
	sentMedia map[int]bool
	floorSent int         // how many floor control messages
	floorSeen map[int]int // by leg, that count when it joined or last had one by unicast
	t15, t16  time.Duration
	unmaps    []time.Duration // still to send
	sent      []string
	// Just after a Floor Taken, a late copy of speech cannot always be told from a new talker's packet.
	doubtUntil time.Duration
}

func (m *model) send(what string) { m.sent = append(m.sent, fmt.Sprintf("%s@%s", what, m.now)) }

func (m *model) talk() {
	if m.state == Idle {
		m.state, m.highest, m.sentMedia, m.floorSent = Active, -1, map[int]bool{}, 0
		m.t15, m.t16 = m.now+m.timers.T15, m.now+m.timers.T16
		m.send("map")
	}
}

func (m *model) tick() {
	m.now += time.Millisecond
	if m.state == Active && m.now == m.t15 {
		m.state = Unmapping
		for i := range m.timers.C17 + 1 {
			m.unmaps = append(m.unmaps, m.now+time.Duration(i)*m.timers.T17)
		}
		clear(m.listeners)
	}
	if m.state == Active && m.now == m.t16 {
		m.send("map")
		m.t16 += m.timers.T16
	}
	if m.state == Unmapping && m.now == m.unmaps[0] {
		m.send("unmap")
		if m.unmaps = m.unmaps[1:]; len(m.unmaps) == 0 {
			m.state = Idle
		}
	}
}

func (m *model) report(leg int, listening bool) (accepted bool) {
	if !listening {
		delete(m.listeners, leg)
	} else if m.state == Active && !m.listeners[leg] {
		m.listeners[leg], m.floorSeen[leg] = true, m.floorSent
	}
	return !listening || m.state == Active
}

// copy is given what the machine did, for the one case in which either answer is right.
func (m *model) copy(c copyInFlight, got Fate) Verdict {
	if c.kind != wire.FloorIdle {
		m.talk()
	}
	if c.kind == wire.FloorTaken {
		m.doubtUntil = m.now + 2*maxDelay
	}
	if !m.listeners[c.leg] {
		return unicast
	}
	m.t15 = m.now + m.timers.T15
	v := Verdict{Fate: Multicast, Acknowledge: c.ack}
	switch {
	case c.kind != wire.Unknown && c.n == m.highest && m.floorSeen[c.leg] == m.floorSent:
		return unicast
	case c.kind == wire.Unknown && m.sentMedia[c.n] && (got != Multicast || m.now > m.doubtUntil), c.kind != wire.Unknown && c.n == m.highest:
		v.Fate = Duplicate
	case c.kind == wire.Unknown:
		m.sentMedia[c.n] = true
		m.send(fmt.Sprintf("%x", rtpPacket(c.id())))
	case c.n < m.highest:
		v.Fate = Stale
	default:
		m.highest, m.floorSent = c.n, m.floorSent+1
		m.send(fmt.Sprintf("%x", c.message().Bytes()))
	}
	return v
}

const maxDelay = 120 * time.Millisecond

// A copyInFlight is RTP packet n, if its kind is Unknown, or floor message n.
type copyInFlight struct {
	leg, n int
	kind   wire.Kind
	talker uint32
	ack    bool
}

func (c copyInFlight) id() wire.PacketID {
	return wire.PacketID{SSRC: c.talker, Sequence: uint16(c.n), Timestamp: uint32(c.n) * 320}
}

func (c copyInFlight) message() wire.Builder { return message(c.kind).Sequence(uint16(c.n)) }

func TestMachineMatchesModel(t *testing.T) {
	fates := map[Fate]int{}
	for seed := range uint64(40) {
		runAgainstModel(t, seed, fates)
	}
	for _, fate := range []Fate{Unicast, Multicast, Duplicate, Stale} {
		if fates[fate] < 100 {
			t.Errorf("fate %d came up only %d times", fate, fates[fate])
		}
	}
}

func runAgainstModel(t *testing.T, seed uint64, fates map[Fate]int) {
	rnd := rand.New(rand.NewPCG(seed, 0))
	// Packets come at even milliseconds and only T15 is odd, so T15 and T16 are
	// never due at once, and their order cannot matter.
	settings := Timers{T15: 701 * time.Millisecond, T16: 150 * time.Millisecond, T17: 40 * time.Millisecond, C17: 1 + rnd.IntN(3)}
	r := newRig(t, Settings{Timers: settings})
	m := &model{timers: settings, listeners: map[int]bool{}, floorSeen: map[int]int{}}
	legs := make([]*Leg, 2+rnd.IntN(6))
	for i := range legs {
		legs[i] = r.leg(LegOptions{})
	}

	network := map[time.Duration][]copyInFlight{}
	fanOut := func(c copyInFlight) {
		for c.leg = range legs {
			for range []int{0, 1, 1, 1, 1, 1, 1, 2}[rnd.IntN(8)] { // lost, or doubled
				c.ack = c.kind != wire.Unknown && rnd.IntN(2) == 0
				arrival := m.now + 2*time.Millisecond*time.Duration(rnd.Int64N(maxDelay.Milliseconds()/2))
				network[arrival] = append(network[arrival], c)
			}
		}
	}
	packet, floor, talker, silentUntil := 65536-rnd.IntN(300), 65536-rnd.IntN(20), uint32(0), time.Duration(0)

	for m.now < 20*time.Second {
		if m.now%(20*time.Millisecond) == 0 && m.now >= silentUntil {
			switch rnd.IntN(40) {
			case 0:
				floor, silentUntil = floor+1, m.now+time.Duration(rnd.IntN(1500))*time.Millisecond
				fanOut(copyInFlight{kind: wire.FloorIdle, n: floor})
			case 1, 2, 3:
				floor, talker = floor+1, rnd.Uint32N(4)
				fanOut(copyInFlight{kind: wire.FloorTaken, n: floor})
			default:
				packet++
				fanOut(copyInFlight{n: packet, talker: talker})
			}
		}
		if rnd.IntN(40) == 0 {
			leg, listening := rnd.IntN(len(legs)), rnd.IntN(4) > 0
			if err := r.Listening(legs[leg], r.bearer.Bearer, listening); (err == nil) != m.report(leg, listening) {
				t.Fatalf("seed %d at %s: a report in state %s got %v", seed, m.now, m.state, err)
			}
		}
		for _, c := range network[m.now] {
			var got Verdict
			if c.kind == wire.Unknown {
				got.Fate = r.Media(legs[c.leg], c.id(), rtpPacket(c.id()))
			} else {
				got = r.FromControlling(legs[c.leg], r.parse(c.message().WantAck(c.ack)))
			}
			if want := m.copy(c, got.Fate); got != want {
				t.Fatalf("seed %d at %s: %+v got %+v, want %+v", seed, m.now, c, got, want)
			}
			fates[got.Fate]++
		}
		m.tick()
		r.wheel.Simulate(time.Millisecond)
		if r.state() != m.state || r.bearer.Counts.Listeners != len(m.listeners) {
			t.Fatalf("seed %d at %s: %s with %d listeners, want %s with %d", seed, m.now, r.state(), r.bearer.Counts.Listeners, m.state, len(m.listeners))
		}
	}

	var sent []string
	for _, p := range r.bearer.take() {
		what := p.kind.String()
		if !bytes.Contains(p.packet, []byte("MCMC")) {
			what = fmt.Sprintf("%x", p.packet)
		}
		sent = append(sent, fmt.Sprintf("%s@%s", what, p.at))
	}
	if !slices.Equal(sent, m.sent) {
		t.Fatalf("seed %d: the bearer got\n%q, want\n%q", seed, sent, m.sent)
	}
}
