package mb2

import (
	"net/netip"
	"slices"
	"time"

	"mbmsgw/mbms"
)

// memory is what is stored, as JSON under these names.
type memory struct {
	// RestartCounter is our own. It rises only when the rest has been lost (clause 5.6).
	RestartCounter uint32
	Nodes          map[string]node // by Peer.String
	Leases         []*lease
}

// A node is the BM-SC that last answered for a peer.
type node struct {
	Host           string
	RestartCounter *uint32
}

// A lease is a TMGI that a BM-SC has allocated.
type lease struct {
	Peer string
	TMGI mbms.TMGI
	// Bearer is the name of the one that it is for. Without one, it is to be given back.
	Bearer string
	// These three are zero if it never expires.
	Lifetime           time.Duration
	Expires, RefreshAt time.Time
	Flow               *flow // nil unless it has been activated

	retry // of a refresh
}

// A flow is an activated bearer.
type flow struct {
	ID        []byte
	Terms     terms
	Tunnel    netip.AddrPort
	Frequency uint32
	// AwaitedUntil is set while the BM-SC says that activation is under way.
	AwaitedUntil time.Time
	// Withheld keeps it from the gateway, after a long outage, until it has been verified.
	Withheld bool

	// doubted says that news of it may have been missed.
	doubted bool
}

func (f *flow) usable() bool { return f != nil && f.AwaitedUntil.IsZero() && !f.Withheld }

// extend takes the lifetime in an answer. Refreshing at half of it leaves time to try again.
func (l *lease) extend(lifetime time.Duration) {
	now := time.Now()
	l.Lifetime = lifetime
	if l.Expires, l.RefreshAt, l.retry = (time.Time{}), (time.Time{}), (retry{}); lifetime > 0 {
		l.Expires, l.RefreshAt = now.Add(lifetime), now.Add(lifetime/2)
	}
}

// passed reports whether a time is set, and has come.
func passed(t time.Time) bool { return !t.IsZero() && !time.Now().Before(t) }

// The pause after a refusal doubles between these.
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

// A bearer is a declared one, and how it has fared.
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

// forget is for a TMGI that is ours no longer.
func (c *Controller) forget(l *lease) {
	c.Leases = slices.DeleteFunc(c.Leases, func(other *lease) bool { return other == l })
}

// lose notes that a lease's bearer has ended without our asking.
func (c *Controller) lose(l *lease, cause Cause, words string) {
	if b := c.bearerNamed(l.Bearer); b != nil && l.Flow != nil {
		if l.Flow.usable() {
			c.counts.Lost[cause]++
		}
		b.fault = words
		c.log.Warn("a bearer has been lost: its listeners are on unicast until it is set up again", "bearer", b.Name, "tmgi", l.TMGI, "reason", words)
	}
	if l.Flow = nil; cause != CauseTerminated {
		c.forget(l)
	}
}
