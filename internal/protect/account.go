package protect

import (
	"sync/atomic"
	"time"

	"mbmsgw/internal/wire"
)

// A key is the same in both directions, and we relay packets under their senders' SSRCs.
// Peers count from 0, so our indices are kept clear of theirs, and of those of another
// gateway that faces us: the 31 bits are parted by who sends.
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

// An Account hands out the indices of one key. Its methods are for the packet path of
// any worker: they neither lock nor allocate.
//
// SSRCs share a few counters, so that nothing grows with their number. A counter may go
// only as far as the store has on record, and a later run begins there.
type Account struct {
	ledger   *Ledger
	counters []atomic.Uint32
	own      atomic.Uint32 // for Ledger.FreshSSRC
	// From warnAt on, more must be reserved before limit is reached.
	limit, warnAt atomic.Uint32
	low           atomic.Bool

	// These are under the Ledger's lock.
	users      int
	block      uint32
	reservedAt time.Time
}

func countersFor(id wire.KeyID) int {
	if id.Purpose() == wire.CSK { // there is one for each client, and it has few SSRCs
		return 1
	}
	return 256
}

// Next returns an index that has never been used with the key and SSRC, and is higher than
// any that has. It returns 0 if none is left.
func (a *Account) Next(ssrc uint32, to Direction) uint32 {
	l := a.ledger
	if l.isFresh(ssrc) {
		return advance(&a.own, peersSpan-1)
	}
	n := advance(a.counterOf(ssrc), a.limit.Load())
	if (n == 0 || n >= a.warnAt.Load()) && !a.low.Swap(true) {
		l.anyLow.Store(true)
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

// Sent reports whether a packet may be one of our own, that somebody has turned back.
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
