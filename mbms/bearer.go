package mbms

import (
	"cmp"
	"net/netip"

	"mbmsgw/timers"
)

// Traffic is a kind of packet on a bearer.
type Traffic uint8

// The kinds of packet on a bearer.
const (
	TrafficMedia Traffic = iota
	TrafficFloor
	TrafficMap
	TrafficUnmap
	TrafficPaging
	TrafficAnnouncement
	TrafficKinds // the number of kinds
)

func (t Traffic) String() string {
	return [...]string{"media", "floor", "map", "unmap", "paging", "announcement"}[t]
}

// An Output transmits packets on a bearer. Send must not block, and must not keep the packet
// after it returns.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Output interface {
	Send(kind Traffic, to netip.AddrPort, packet []byte)
}

// Counts are what one worker's conversations have done on a bearer.
type Counts struct {
	// Copies and CopyBytes count the packets that unicast would have carried if there had been
	// no bearer.
	Copies, CopyBytes uint64
	Started           uint64 // conversations that have started
	Refused           uint64 // conversations that found no room, each counted at most once a second
	Evicted           uint64 // silent conversations that gave their subchannel to another
	Preempted         uint64 // conversations that gave way to an emergency call
	Listeners         int    // legs that are listening at present
	// Extra counts the packets that were sent both on the bearer and by unicast, because one
	// of the two paths might not have delivered them.
	Extra uint64
}

// Add adds another worker's counts to c.
func (c *Counts) Add(d Counts) {
	c.Copies += d.Copies
	c.CopyBytes += d.CopyBytes
	c.Started += d.Started
	c.Refused += d.Refused
	c.Evicted += d.Evicted
	c.Preempted += d.Preempted
	c.Listeners += d.Listeners
	c.Extra += d.Extra
}

// maxControl is a size in bytes that holds any subchannel control message that the gateway
// sends.
const maxControl = 512

// A Bearer is one worker's state for an MBMS bearer. The Bearer, its sessions and their timer
// wheel all belong to that worker's goroutine.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Bearer struct {
	Counts Counts
	// Suspended keeps conversations from starting.
	Suspended bool

	faulty  bool
	monitor linkMonitor
	// controlLosses rises whenever a packet other than speech may not have left the host.
	controlLosses uint64
	conversations *Conversation // the head of the list of conversations that hold a subchannel

	number   int
	pool     *Pool
	out      Output
	settings *Settings
	announce timers.Timer
	scratch  [maxControl]byte
	adapted  [maxFloorOnBearer]byte // room for a floor control message in the bearer's dialect
}

// NewBearer returns a Bearer that takes subchannels from pool and sends to out. The caller
// chooses the number, which Conversation.Place returns.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
func NewBearer(number int, pool *Pool, out Output, settings *Settings) *Bearer {
	return &Bearer{number: number, pool: pool, out: out, settings: settings}
}

// TMGI returns the bearer's identifier.
func (b *Bearer) TMGI() TMGI { return b.pool.cfg.TMGI }

// SetPool replaces the bearer's configuration and subchannels with those of pool, and stops
// its announcements. The bearer must have no conversation.
func (b *Bearer) SetPool(pool *Pool) {
	b.StopAnnouncing()
	pool.inherit(b.pool)
	b.pool, b.monitor.icmpErrors = pool, 0
}

// StopAnnouncing stops the Bearer Announcement messages that Announce started.
func (b *Bearer) StopAnnouncing() { b.announce.Stop() }

// SetFaulty says whether the bearer's packets may not be getting through. While the bearer is
// faulty, its listeners are served by unicast and no conversation starts. Running
// conversations keep their subchannels.
func (b *Bearer) SetFaulty(faulty bool) {
	b.faulty, b.monitor.assessment = faulty, assessment{}
	b.monitor.reviewSoon()
	b.doubtChanged()
}

// inDoubt reports whether the bearer may be losing packets, so that its listeners need
// unicast.
func (b *Bearer) inDoubt() bool { return b.faulty || b.monitor.refusing }

func (b *Bearer) doubtChanged() {
	for c := b.conversations; c != nil; c = c.next {
		c.doubtChanged()
	}
}

func (b *Bearer) add(c *Conversation) {
	c.previous, c.next = nil, b.conversations
	if c.next != nil {
		c.next.previous = c
	}
	b.conversations = c
}

func (b *Bearer) remove(c *Conversation) {
	if c.next != nil {
		c.next.previous = c.previous
	}
	if c.previous != nil {
		c.previous.next = c.next
	} else {
		b.conversations = c.next
	}
	c.previous, c.next = nil, nil
}

// Announce starts sending Bearer Announcement on the general purpose subchannel
// (clause 4.1.3.7), if the bearer is so configured. Only one of the workers calls it.
func (b *Bearer) Announce(wheel *timers.Wheel) {
	cfg := &b.pool.cfg
	if cfg.AnnounceEvery <= 0 {
		return
	}
	b.announce.Init(wheel, func() {
		for _, a := range cfg.Announcements {
			a.TMGI = cmp.Or(a.TMGI, cfg.TMGI)
			b.send(TrafficAnnouncement, cfg.GeneralPurpose, cfg.Profile.AppendAnnouncement(b.scratch[:0], b.settings.SSRC, a))
		}
		b.announce.Start(cfg.AnnounceEvery)
	})
	b.announce.Start(0)
}

func (b *Bearer) send(kind Traffic, to netip.AddrPort, packet []byte) {
	if b.faulty {
		b.controlLosses++
	}
	b.monitor.reviewSoon()
	b.out.Send(kind, to, packet)
}

func (b *Bearer) sendMap(group string, sub Subchannel) {
	cfg := &b.pool.cfg
	b.send(TrafficMap, cfg.GeneralPurpose, cfg.Profile.AppendMap(b.scratch[:0], b.settings.SSRC, group, cfg.TMGI, sub))
}

func (b *Bearer) sendUnmap(group string, sub Subchannel) {
	b.send(TrafficUnmap, sub.Floor(), b.pool.cfg.Profile.AppendUnmap(b.scratch[:0], b.settings.SSRC, group))
}

func (b *Bearer) isForMCOP() bool { return b.pool.cfg.Dialect == MCOPClient }

func (b *Bearer) sendPaging(group string, sub Subchannel) {
	if b.isForMCOP() { // Those clients do not know the message.
		return
	}
	b.send(TrafficPaging, sub.Floor(), b.pool.cfg.Profile.AppendPaging(b.scratch[:0], b.settings.SSRC, group))
}

func (b *Bearer) countCopies(n int, packet []byte) {
	b.Counts.Copies += uint64(n)
	b.Counts.CopyBytes += uint64(n * len(packet))
}
