package protect

import (
	"sync/atomic"
	"time"

	"mbmsgw/internal/wire"
)

// An SRTCP index must never be used twice with the same key and SSRC. But a key is the
// same in both directions, and the gateway relays packets under their senders' SSRCs. So
// the 31 bits of the index are divided into ranges by sender. Peers count from 0, and
// have the first range. Each Direction has a range of its own, which also keeps our
// indices apart from those of another gateway that is our peer.
const (
	peersSpan = 1 << 29
	ourSpan   = 3 << 28 // for each Direction
)

// A Direction is where we send to.
type Direction uint32

// The directions.
const (
	Upstream   Direction = iota // to a controlling function
	Downstream                  // to clients, or on a bearer
)

func (d Direction) first() uint32 { return peersSpan + uint32(d)*ourSpan }

// An Account hands out the SRTCP indices of one key. Any worker may call its methods on
// the packet path: they neither lock nor allocate.
//
// SSRCs share a fixed set of counters, so memory does not grow with their number. A
// counter may advance only as far as the reservation in the store, and after a restart
// it starts from that reservation.
type Account struct {
	Received Received

	ledger   *Ledger
	counters []atomic.Uint32
	own      atomic.Uint32 // for Ledger.FreshSSRC
	// From warnAt on, more must be reserved before limit is reached.
	limit, warnAt atomic.Uint32
	low           atomic.Bool
	// hasNewStream says that Received has changed since it was last saved.
	hasNewStream atomic.Bool

	// The Ledger's mutex protects the remaining fields.
	users      int
	block      uint32
	reservedAt time.Time
}

func countersFor(id wire.KeyID) int {
	if id.Purpose() == wire.CSK { // each client has its own CSK, and uses few SSRCs
		return 1
	}
	return 256
}

// Next returns an index that is higher than every index used before with this key and
// SSRC. It returns 0 if no index is left.
func (a *Account) Next(ssrc uint32, to Direction) uint32 {
	l := a.ledger
	if l.isFresh(ssrc) {
		return advance(&a.own, peersSpan-1)
	}
	n := advance(a.counterOf(ssrc), a.limit.Load())
	if (n == 0 || n >= a.warnAt.Load()) && !a.low.Swap(true) {
		l.anyChanged.Store(true)
	}
	if n == 0 {
		return 0
	}
	return to.first() + (n-1)*l.Senders + l.Sender
}

// HasNext reports whether Next would succeed just now.
func (a *Account) HasNext(ssrc uint32) bool {
	if a.ledger.isFresh(ssrc) {
		return a.own.Load() < peersSpan-1
	}
	return a.counterOf(ssrc).Load() < a.limit.Load()
}

func (l *Ledger) isFresh(ssrc uint32) bool { return ssrc == l.FreshSSRC && ssrc != 0 }

func (a *Account) counterOf(ssrc uint32) *atomic.Uint32 {
	const golden = 0x9e3779b1 // spreads SSRCs that are handed out in a row
	return &a.counters[int(ssrc*golden>>24)%len(a.counters)]
}

// advance returns the counter's next value, or 0 if that would be above the limit.
func advance(counter *atomic.Uint32, limit uint32) uint32 {
	for n := counter.Load(); n < limit; n = counter.Load() {
		if counter.CompareAndSwap(n, n+1) {
			return n + 1
		}
	}
	return 0
}

// Sent reports whether a received packet may be one that we sent, and that somebody has
// reflected back to us.
func (a *Account) Sent(t Trailer, to Direction) bool {
	l := a.ledger
	return l.isFresh(t.SSRC) || t.Index >= to.first() && t.Index-to.first() < a.limit.Load()*l.Senders
}

func (a *Account) highest() (n uint32) {
	for i := range a.counters {
		n = max(n, a.counters[i].Load())
	}
	return n
}
