// Package keys keeps track of the keys that protect floor control (3GPP TS 24.380 clause 13):
// which key an id stands for, which keys a worker has in use, and which of them a side accepts.
package keys

import (
	"time"

	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// A Key is a key in use on one worker.
type Key struct {
	*protect.Cipher
	// Account hands out its SRTCP indices, and is shared with the other workers.
	Account *protect.Account
}

// A Table is the keys that one worker has in use. It belongs to that worker's goroutine.
type Table struct {
	ledger *protect.Ledger
	inUse  map[wire.Key]*Key
}

// NewTable returns an empty Table, whose keys take their indices from a ledger.
func NewTable(ledger *protect.Ledger) *Table { return &Table{ledger, map[wire.Key]*Key{}} }

// Replace begins a use of a whole key, and ends another use, which may be nil. It
// returns nil for a key that is unset.
func (t *Table) Replace(old *Key, key wire.Key) *Key {
	use := t.inUse[key]
	if use == nil && key.IsSet() {
		use = &Key{Cipher: protect.NewCipher(key)}
		use.Account, _ = t.ledger.Acquire(key)
		t.inUse[key] = use
	}
	if use != nil {
		use.Users++
	}
	if old != nil {
		old.Users--
		if old.Users == 0 {
			t.ledger.Release(old.Key())
			delete(t.inUse, old.Key())
		}
	}
	return use
}

// formerKeyLife is how long a key that has been replaced is still accepted.
const formerKeyLife = 30 * time.Second

// An SRTCPContext is a side's keys, and what the side has received under them.
type SRTCPContext struct {
	// Current is the key under which the side sends.
	Current *Key
	Replay  protect.Replay

	next, former *Key // either may be nil
	formerUntil  timers.Time
}

// Accepting returns the side's key that has an id, or nil.
func (c *SRTCPContext) Accepting(id wire.KeyID, now timers.Time) *Key {
	switch {
	case c.Current.Key().ID == id:
		return c.Current
	case c.next != nil && c.next.Key().ID == id:
		return c.next
	case c.former != nil && c.former.Key().ID == id && now < c.formerUntil:
		return c.former
	}
	return nil
}

// Rekey gives a side other keys, and returns its context. That is nil for a side in clear,
// as c may be. What the side has received is remembered throughout.
func (t *Table) Rekey(c *SRTCPContext, key, next wire.Key, now timers.Time) *SRTCPContext {
	if c == nil && !key.IsSet() {
		return nil
	}
	var before wire.Key
	if c == nil {
		c = new(SRTCPContext)
	} else {
		before = c.Current.Key()
	}
	switch {
	case !key.IsSet():
		c.former = t.Replace(c.former, wire.Key{})
	case before.ID != key.ID:
		c.former, c.formerUntil = t.Replace(c.former, before), now.Add(formerKeyLife)
	case before != key: // it is new material under the same id
		c.Replay = protect.Replay{}
	}
	c.Current, c.next = t.Replace(c.Current, key), t.Replace(c.next, next)
	if c.Current == nil {
		return nil
	}
	return c
}
