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
	TrafficKinds // their number
)

func (t Traffic) String() string {
	return [...]string{"media", "floor", "map", "unmap", "paging", "announcement"}[t]
}

// An Output puts packets on a bearer. Send must not wait, nor keep the packet.
type Output interface {
	Send(kind Traffic, to netip.AddrPort, packet []byte)
}

// Counts are what one worker's conversations have done on a bearer.
type Counts struct {
	// Copies and CopyBytes are the packets that the bearer stood in for: what
	// unicast would have carried.
	Copies, CopyBytes uint64
	Started           uint64 // conversations
	Refused           uint64 // conversations that found no room, once a second each
	Evicted           uint64
	Preempted         uint64 // by an emergency call
	Listeners         int    // at present
	// Extra counts the packets that have been sent a second way, on the bearer or by
	// unicast, because the first was in doubt.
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

// maxControl holds any subchannel control message that we send.
const maxControl = 512

// A Bearer is one worker's way onto a bearer. Its sessions, and the wheel that
// they share with it, belong to one goroutine.
type Bearer struct {
	Counts Counts
	// Suspended keeps conversations from starting.
	Suspended bool

	faulty bool
	watch  watch
	// controlLosses rises whenever a packet other than speech may not have left the host.
	controlLosses uint64
	conversations *Conversation // the first of those that have a subchannel

	number   int
	pool     *Pool
	out      Output
	settings *Settings
	announce timers.Timer
	scratch  [maxControl]byte
}

// NewBearer joins a bearer's subchannels to an output. The number is the
// caller's, and comes back from Conversation.Place.
func NewBearer(number int, pool *Pool, out Output, settings *Settings) *Bearer {
	return &Bearer{number: number, pool: pool, out: out, settings: settings}
}

// TMGI returns the bearer's name.
func (b *Bearer) TMGI() TMGI { return b.pool.cfg.TMGI }

// SetPool gives the bearer another description and other subchannels. It must have
// no conversation, and it stops announcing.
func (b *Bearer) SetPool(pool *Pool) {
	b.StopAnnouncing()
	pool.inherit(b.pool)
	b.pool, b.watch.complaints = pool, 0
}

// StopAnnouncing ends what Announce began.
func (b *Bearer) StopAnnouncing() { b.announce.Stop() }

// SetFaulty says whether the bearer's packets may not be getting through. While
// that is so, its listeners are served by unicast and no conversation starts; those
// that there are go on otherwise.
func (b *Bearer) SetFaulty(faulty bool) {
	b.faulty, b.watch.judgement = faulty, judgement{}
	b.watch.reviewSoon()
	b.doubtChanged()
}

// inDoubt reports whether the bearer's listeners need unicast.
func (b *Bearer) inDoubt() bool { return b.faulty || b.watch.refusing }

func (b *Bearer) doubtChanged() {
	for c := b.conversations; c != nil; c = c.next {
		c.doubtChanged()
	}
}

func (b *Bearer) add(c *Conversation) {
	if c.previous, c.next = nil, b.conversations; c.next != nil {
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
// (clause 4.1.3.7), if the bearer is so configured. One worker does this for all.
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
	b.watch.reviewSoon()
	b.out.Send(kind, to, packet)
}

func (b *Bearer) sendMap(group string, sub Subchannel) {
	cfg := &b.pool.cfg
	b.send(TrafficMap, cfg.GeneralPurpose, cfg.Profile.AppendMap(b.scratch[:0], b.settings.SSRC, group, cfg.TMGI, sub))
}

func (b *Bearer) sendUnmap(group string, sub Subchannel) {
	b.send(TrafficUnmap, sub.Floor(), b.pool.cfg.Profile.AppendUnmap(b.scratch[:0], b.settings.SSRC, group))
}

func (b *Bearer) sendPaging(group string, sub Subchannel) {
	b.send(TrafficPaging, sub.Floor(), b.pool.cfg.Profile.AppendPaging(b.scratch[:0], b.settings.SSRC, group))
}

func (b *Bearer) countCopies(n int, packet []byte) {
	b.Counts.Copies += uint64(n)
	b.Counts.CopyBytes += uint64(n * len(packet))
}
