package protect

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mbmsgw/internal/wire"
)

const (
	// A key's first reservation has firstBlock indices. The size doubles, up to
	// largestBlock, whenever a reservation runs low within growWithin.
	firstBlock, largestBlock, growWithin = 1 << 15, 1 << 22, 10 * time.Minute
	// graceBlock is how many indices of a key each Epoch may use without writing to the
	// store.
	graceBlock = 1 << 16

	// The record of an unused key is kept for recordLifetime. At most maxIdleRecords
	// such records are kept.
	recordLifetime, maxIdleRecords = 90 * 24 * time.Hour, 1 << 20
)

// A Record is what is stored about a key. It holds no key material. The json tags are
// the stored format.
type Record struct {
	// Reserved is the highest value that the key's counters may have reached.
	Reserved uint32 `json:"Reserved"`
	Epoch    uint32 `json:"Epoch,omitempty"`
	// Senders is Place.Senders at the time of the reservation. One step of a counter
	// stands for that many indices.
	Senders uint32    `json:"Senders"`
	Used    time.Time `json:"Used"`
	// Streams is the filter of Received.
	Streams string `json:"Streams,omitempty"`
}

// Place is a gateway's position in a cluster. It decides which indices the gateway may
// use of keys that other hosts use too.
type Place struct {
	// The gateway uses every Senders-th index, starting with the Sender-th. With the
	// zero value it uses all of them.
	Sender, Senders uint32
	// Epoch, if set, is higher than the Epoch of every earlier run. It lets a standby
	// take over while the store cannot be written.
	Epoch uint32
	// Drawn is the highest Epoch that this host has had, in this run or before.
	Drawn uint32
}

// A Ledger has the Account of every key. It is safe for concurrent use.
type Ledger struct {
	Place
	// FreshSSRC, if set, is an SSRC that was chosen at random for this run. No earlier
	// run has used indices with it, so it needs no reservation.
	FreshSSRC uint32
	// Volatile says that there is no store. The counters then start at a value taken
	// from the clock, which usually, but not always, avoids the indices of an earlier
	// run.
	Volatile bool

	anyChanged atomic.Bool // an Account is low, or has a new stream
	mu         sync.Mutex
	records    map[string]*Record // the saved records, by fingerprint
	accounts   map[string]*Account
	unsaved    map[string]bool
	prunedAt   time.Time
	use        float64
	useAt      time.Time
}

// Open initialises the Ledger with the stored records, and takes ownership of the map.
// Call it before any other method.
func (l *Ledger) Open(records map[string]*Record) {
	l.Senders, l.records, l.accounts, l.unsaved = max(l.Senders, 1), records, map[string]*Account{}, map[string]bool{}
	l.prunedAt = time.Now() // pruning waits until the clock has been set and the keys are back in use
	if records == nil {
		l.records = map[string]*Record{}
	}
}

func (l *Ledger) capacity() uint32 { return ourSpan / l.Senders }

// fingerprint names a key by a hash of its derived master key and salt, since those are
// what must never be used twice with one index.
func fingerprint(key wire.Key) string {
	sum := sha256.Sum256(slices.Concat(derive(key)))
	return fmt.Sprintf("%x", sum[:12])
}

// Acquire returns a key's Account. The caller must call Release when it stops using the
// key. The Account is not ready until its first reservation has been saved.
func (l *Ledger) Acquire(key wire.Key) (a *Account, ready bool) {
	name := fingerprint(key)
	l.mu.Lock()
	defer l.mu.Unlock()
	if a = l.accounts[name]; a == nil {
		a = l.newAccount(key.ID, l.records[name])
		l.accounts[name], l.unsaved[name] = a, true
	}
	a.users++
	return a, a.limit.Load() > 0
}

func (l *Ledger) newAccount(id wire.KeyID, r *Record) *Account {
	a := &Account{ledger: l, counters: make([]atomic.Uint32, countersFor(id)), block: firstBlock}
	a.Received.changed = func() {
		a.hasNewStream.Store(true)
		l.anyChanged.Store(true)
	}
	var start, limit uint64
	if r != nil { // the state may have been moved into a cluster, or out of one
		a.Received.restore(r.Streams)
		start = (uint64(r.Reserved)*uint64(max(r.Senders, 1)) + uint64(l.Senders) - 1) / uint64(l.Senders)
	}
	switch {
	case l.Volatile:
		start, limit = uint64(time.Now().UnixMilli())%uint64(l.capacity()/3), uint64(l.capacity())
	case r != nil && l.Epoch > r.Epoch: // the runs between may have used their blocks
		start += uint64(l.Epoch-r.Epoch-1) * graceBlock
		limit = start + graceBlock
	case r != nil && l.Drawn > r.Epoch: // this host's last run may have used its block too
		start += uint64(l.Drawn-r.Epoch) * graceBlock
	}
	for i := range a.counters {
		a.counters[i].Store(uint32(min(start, uint64(l.capacity()))))
	}
	a.limit.Store(uint32(min(limit, uint64(l.capacity()))))
	a.warnAt.Store(a.limit.Load())
	return a
}

// Release ends one use of a key. The Account is kept for the next call that uses the
// key.
func (l *Ledger) Release(key wire.Key) {
	name := fingerprint(key)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.accounts[name].users--
	if r := l.records[name]; r != nil && time.Since(r.Used) > 24*time.Hour {
		l.unsaved[name] = true
	}
}

// Unsaved returns the records that need to be stored. A nil record is to be deleted. The
// caller passes the map to Saved once the changes are durable.
func (l *Ledger) Unsaved() map[string]*Record {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.anyChanged.Swap(false) {
		for name, a := range l.accounts {
			if a.hasNewStream.Swap(false) || a.low.Load() && a.limit.Load() < l.capacity() {
				l.unsaved[name] = true
			}
		}
	}
	records := l.prune()
	for name := range l.unsaved {
		a := l.accounts[name]
		records[name] = &Record{
			Reserved: max(a.limit.Load(), min(a.highest()+a.block, l.capacity())), Epoch: max(l.Epoch, l.Drawn), Senders: l.Senders,
			Used: time.Now().UTC().Truncate(time.Second), Streams: a.Received.String(),
		}
	}
	return records
}

// Saved lets the Accounts use what has been reserved.
func (l *Ledger) Saved(records map[string]*Record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for name, r := range records {
		a := l.accounts[name]
		if r == nil {
			continue
		}
		l.records[name] = r
		delete(l.unsaved, name)
		a.limit.Store(r.Reserved)
		a.warnAt.Store(r.Reserved - min(a.block/2, r.Reserved))
		wasLow := a.low.Swap(false)
		if wasLow && time.Since(a.reservedAt) < growWithin {
			a.block = min(2*a.block, largestBlock)
		}
		a.reservedAt = time.Now()
		if a.highest() >= a.warnAt.Load() && r.Reserved < l.capacity() || a.Received.String() != r.Streams { // It has changed during the save.
			l.unsaved[name] = true
		}
	}
}

// prune forgets keys that have long been out of use, and returns their deletions.
func (l *Ledger) prune() map[string]*Record {
	deletions := map[string]*Record{}
	if time.Since(l.prunedAt) < time.Hour {
		return deletions
	}
	l.prunedAt = time.Now()
	for name, a := range l.accounts { // a key that is in use, but quiet, must not look old
		if r := l.records[name]; r != nil && a.users > 0 && time.Since(r.Used) > 24*time.Hour {
			l.unsaved[name] = true
		}
	}
	idle := slices.DeleteFunc(slices.Collect(maps.Keys(l.records)), func(name string) bool {
		return l.unsaved[name] || l.accounts[name] != nil && l.accounts[name].users > 0
	})
	slices.SortFunc(idle, func(a, b string) int { return l.records[b].Used.Compare(l.records[a].Used) })
	for i, name := range idle {
		if i >= maxIdleRecords || time.Since(l.records[name].Used) > recordLifetime {
			deletions[name] = nil
			delete(l.records, name)
			delete(l.accounts, name)
		}
	}
	return deletions
}

// Use returns the largest fraction of its indices that any key in use has consumed. The
// result may be up to 5 seconds old.
func (l *Ledger) Use() float64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.useAt) > 5*time.Second {
		l.use, l.useAt = 0, time.Now()
		for _, a := range l.accounts {
			if a.users > 0 {
				l.use = max(l.use, float64(a.highest())/float64(l.capacity()), float64(a.own.Load())/peersSpan)
			}
		}
	}
	return l.use
}
