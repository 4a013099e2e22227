package mb2

import (
	"net/netip"
	"slices"
	"time"

	"mbmsgw/mbms"
)

// storedState is what a Controller saves across a restart. It is stored as JSON, so the names in
// its tags, and in those of the types that it contains, must not change.
type storedState struct {
	// RestartCounter is the gateway's own counter. It rises only when the stored state has been
	// lost, which tells the BM-SC to release what it had granted (TS 29.468 clause 5.6).
	RestartCounter uint32          `json:"RestartCounter"`
	Nodes          map[string]node `json:"Nodes"` // keyed by Peer.String
	Leases         []*lease        `json:"Leases"`
}

// A node is the BM-SC that last answered for a peer.
type node struct {
	Host           string  `json:"Host"`
	RestartCounter *uint32 `json:"RestartCounter"`
}

// A lease is a TMGI, the identifier of a bearer, that a BM-SC has allocated to the gateway.
type lease struct {
	Peer string    `json:"Peer"`
	TMGI mbms.TMGI `json:"TMGI"`
	// Bearer names the declared bearer that uses the TMGI. If it is empty, the TMGI is to be given
	// back.
	Bearer string `json:"Bearer"`
	// Lifetime, Expires and RefreshAt are zero if the TMGI never expires.
	Lifetime  time.Duration `json:"Lifetime"`
	Expires   time.Time     `json:"Expires"`
	RefreshAt time.Time     `json:"RefreshAt"`
	Flow      *flow         `json:"Flow"` // nil unless a bearer has been activated on the TMGI

	retry // spaces out failed refreshes; not stored
}

// A flow is an activated bearer.
type flow struct {
	ID        []byte         `json:"ID"`
	Terms     terms          `json:"Terms"`
	Tunnel    netip.AddrPort `json:"Tunnel"`
	Frequency uint32         `json:"Frequency"`
	// AwaitedUntil is the deadline for an activation that the BM-SC says is still under way. It is
	// zero once the bearer is active.
	AwaitedUntil time.Time `json:"AwaitedUntil"`
	// Withheld keeps the bearer from the gateway: while it is being deactivated, or after a long
	// outage until it has been verified.
	Withheld bool `json:"Withheld"`

	// doubted is true if a notification about the bearer may have been missed, so that the bearer
	// must be verified.
	doubted bool
}

func (f *flow) usable() bool { return f != nil && f.AwaitedUntil.IsZero() && !f.Withheld }

// extend applies the lifetime that an answer grants. The refresh is due halfway through, which
// leaves time to retry it.
func (l *lease) extend(lifetime time.Duration) {
	now := time.Now()
	l.Lifetime = lifetime
	l.Expires, l.RefreshAt, l.retry = (time.Time{}), (time.Time{}), (retry{})
	if lifetime > 0 {
		l.Expires, l.RefreshAt = now.Add(lifetime), now.Add(lifetime/2)
	}
}

// passed reports whether a time is set, and has come.
func passed(t time.Time) bool { return !t.IsZero() && !time.Now().Before(t) }

// The pause after a refusal starts at firstRetry, and doubles up to lastRetry.
const firstRetry, lastRetry = 250 * time.Millisecond, 30 * time.Second

// A retry spaces out attempts that fail. The zero value is due.
type retry struct {
	at    time.Time
	pause time.Duration
}

func (r *retry) due() bool { return !time.Now().Before(r.at) }

func (r *retry) postpone(longest time.Duration) {
	r.pause = min(max(2*r.pause, firstRetry), longest)
	r.at = time.Now().Add(r.pause)
}

// A bearer is a declared bearer, with the state of the attempts to set it up.
type bearer struct {
	Declared
	retry
	fault string
}

func (c *Controller) bearerNamed(name string) *bearer {
	return find(c.bearers, func(b *bearer) bool { return b.Name == name })
}

func (c *Controller) leaseOf(b *bearer) *lease {
	return find(c.Leases, func(l *lease) bool { return l.Bearer == b.Name })
}

func find[T any](list []*T, test func(*T) bool) *T {
	if i := slices.IndexFunc(list, test); i >= 0 {
		return list[i]
	}
	return nil
}

// forget removes the lease on a TMGI that the gateway no longer holds.
func (c *Controller) forget(l *lease) {
	c.Leases = slices.DeleteFunc(c.Leases, func(other *lease) bool { return other == l })
}

// lose records that a lease's bearer has ended without a request from the gateway. The TMGI is
// lost too, unless the cause is CauseTerminated.
func (c *Controller) lose(l *lease, cause Cause, words string) {
	if b := c.bearerNamed(l.Bearer); b != nil && l.Flow != nil {
		if l.Flow.usable() {
			c.counts.Lost[cause]++
		}
		b.fault = words
		c.log.Warn("a bearer has been lost: its listeners are on unicast until it is set up again", "bearer", b.Name, "tmgi", l.TMGI, "reason", words)
	}
	l.Flow = nil
	if cause != CauseTerminated {
		c.forget(l)
	}
}
