package worker

import (
	"hash/maphash"
	"net/netip"
	"time"

	"mbmsgw/timers"
	"mbmsgw/unicast"
)

// A peer's first packets can overtake the SDP answer that says where it is. So the worker holds the
// latest few datagrams of each unknown sender for a moment, and routes them again when signalling
// changes a side on that port. In the same way it holds the floor control that it has relayed to a
// peer which has yet to latch, and sends that again when the peer has.

const (
	// holdTime outlasts two lost copies of the SIP response that carries an answer.
	holdTime = 2 * time.Second
	// Each sender's datagrams go to one of the queues, so that a flood displaces few others'.
	heldQueues, heldInAQueue = 256, 4
	maxHeld                  = 1400 // bytes
)

type heldDatagram struct {
	port *port // nil for an empty place
	// sender is invalid for a datagram that has been sent.
	sender netip.AddrPort
	until  timers.Time
	length int
	// uncounted says that it has not been counted as a stranger's yet.
	uncounted bool
}

// A holding is a worker's held datagrams. Each queue is a ring, whose oldest place is next.
type holding struct {
	count     int
	seed      maphash.Seed
	expiry    timers.Timer
	next      [heldQueues]uint8
	datagrams [heldQueues][heldInAQueue]heldDatagram
	bytes     *[heldQueues][heldInAQueue][maxHeld]byte
}

func (w *Worker) initHolding() {
	w.held.seed, w.held.bytes = maphash.MakeSeed(), new([heldQueues][heldInAQueue][maxHeld]byte)
	w.held.expiry.Init(&w.wheel, w.expireHeld)
}

// hold copies a datagram, and reports whether it is short enough for that.
func (w *Worker) hold(p *port, sender netip.AddrPort, bytes []byte, uncounted bool) bool {
	if len(bytes) > maxHeld {
		return false
	}
	h := &w.held
	queue := maphash.Comparable(h.seed, [2]netip.AddrPort{p.Socket.Local(), sender}) % heldQueues
	at := h.next[queue]
	h.next[queue] = (at + 1) % heldInAQueue
	w.dropHeld(&h.datagrams[queue][at])
	h.datagrams[queue][at] = heldDatagram{p, sender, w.wheel.Now().Add(holdTime), copy(h.bytes[queue][at][:], bytes), uncounted}
	if h.count++; !h.expiry.Running() {
		h.expiry.Start(holdTime)
	}
	return true
}

func (w *Worker) dropHeld(d *heldDatagram) {
	if d.port != nil {
		w.held.count--
	}
	if d.uncounted {
		w.countStranger(d.sender)
	}
	*d = heldDatagram{}
}

// eachHeld calls f for each held datagram, and for those of one sender in the order of their arrival.
func (w *Worker) eachHeld(f func(d *heldDatagram, bytes []byte)) {
	h := &w.held
	for queue := 0; queue < heldQueues && h.count > 0; queue++ {
		oldest := h.next[queue]
		for age := range uint8(heldInAQueue) {
			if at := (oldest + age) % heldInAQueue; h.datagrams[queue][at].port != nil {
				f(&h.datagrams[queue][at], h.bytes[queue][at][:h.datagrams[queue][at].length])
			}
		}
	}
}

func (w *Worker) expireHeld() {
	w.eachHeld(func(d *heldDatagram, _ []byte) {
		if d.until <= w.wheel.Now() {
			w.dropHeld(d)
		}
	})
	if w.held.count > 0 {
		w.held.expiry.Start(holdTime / 8)
	}
}

// stranger takes a datagram that belongs to no side. Floor control is held on any port, since the
// answer to a later offer may move a side. Where a first answer is awaited it counts as a stranger's
// only once it has been held in vain, and other datagrams are held too, since they may latch the side.
func (w *Worker) stranger(d *datagram) {
	isAwaited, isFloor := d.port.Unanswered(), d.content == unicast.Floor
	isHeld := d.whole && !d.again && (isAwaited || isFloor) && w.hold(d.port, d.sender, d.bytes, isAwaited && isFloor)
	if !isHeld || !isAwaited || !isFloor {
		w.countStranger(d.sender)
	}
}

func (w *Worker) countStranger(sender netip.AddrPort) {
	w.counters.Drops[DropStranger]++
	w.lastStranger = sender
}

// routeHeld routes the held datagrams that may be a side's, if signalling has just changed its
// endpoints. The others on its own ports are then strangers' for good.
func (w *Worker) routeHeld(l *Leg, p Peer, before unicast.Endpoints) {
	side := &l.sides[p]
	// What a closed latch has refused must not take it now.
	if side.Remote() == before || before.Latch && (before.Media.IsValid() || before.Floor.IsValid()) {
		return
	}
	var found []datagram
	w.eachHeld(func(d *heldDatagram, bytes []byte) {
		switch {
		case !d.sender.IsValid() || d.port != side.Port(d.port.Channel):
		case side.Shared() && d.port.Lookup(d.sender) != side, !side.Shared() && d.port.Unanswered() && l.latchOf(p) == nil:
		default:
			again := newDatagram(d.port, p, append([]byte(nil), bytes...), d.sender, true)
			if again.again = true; !d.uncounted { // It has been counted as a drop, so it is received anew.
				w.countReceived(&again)
			}
			found, d.uncounted = append(found, again), false
			w.dropHeld(d)
		}
	})
	for i := range found {
		w.route(&found[i])
	}
}

// resendHeld sends a peer that has just latched the floor control that went elsewhere.
func (w *Worker) resendHeld(l *Leg, to Peer) {
	w.eachHeld(func(d *heldDatagram, bytes []byte) {
		if !d.sender.IsValid() && d.port == l.sides[to].Port(unicast.Floor) {
			w.relay(l, to, unicast.Floor, bytes)
			w.dropHeld(d)
		}
	})
}
