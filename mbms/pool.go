package mbms

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"mbmsgw/timers"
)

// A Pool is the subchannels of one bearer. It is all that conversations on
// different workers share, and they lock it only to start and to end.
type Pool struct {
	cfg    BearerConfig
	memory arena
	slots  []slot
	// complaints counts the ICMP errors from the tunnel's far end. Each reaches one worker, and concerns all.
	complaints atomic.Uint64

	mu sync.Mutex
	// The free slots, as a queue. A client that missed Unmap Group To Bearer is
	// still listening, so the subchannel that has been free longest goes first.
	queue      []*slot
	head, free int
	groups     groupIndex
	lostUnmaps int // slots with unmapLost
	// owedOutside has the lost Unmap Group To Bearer messages of addresses that have left the
	// bearer's range, and may come back to it. It holds at most maxSubchannels.
	owedOutside map[netip.Addr]string
	// The talkers that conversations have been admitted for, and the most that fit.
	talkers, capacity int
	// Emergency calls for which others are making way.
	claims       int
	claimedUntil timers.Time
}

// A slot is one subchannel, and what belongs to whichever conversation holds it.
type slot struct {
	Subchannel
	index int
	*subchannelMemory
	holder atomic.Pointer[Conversation]

	// These are under Pool.mu.
	talkers     int // 0 if it is free
	group       string
	nextInChain *slot
	// formerGroup has had only one Unmap Group To Bearer here, and unmapLost says that
	// even that has not left the host.
	formerGroup string
	unmapLost   atomic.Bool

	// The holder publishes the first two and polls the others, each time T16 expires.
	lastHeard          atomic.Int64
	emergency          atomic.Bool
	evicted, preempted atomic.Bool
}

// NewPool returns a bearer's subchannels, all free. The caller closes the Pool
// after the sessions that use it.
func NewPool(cfg BearerConfig) (*Pool, error) {
	r := cfg.Subchannels
	if !r.Groups.Addr().IsMulticast() || r.Len() == 0 {
		return nil, fmt.Errorf("subchannel groups %s are not a multicast range", r.Groups)
	}
	memory, err := newArena(r.Len())
	if err != nil {
		return nil, err
	}
	p := &Pool{cfg: cfg, memory: memory, groups: newGroupIndex(r.Len()), slots: make([]slot, r.Len()), queue: make([]*slot, r.Len()), free: r.Len()}
	group := r.Groups.Masked().Addr()
	for i := range p.slots {
		s := &p.slots[i]
		s.index, s.subchannelMemory = i, memory.of(i)
		s.Subchannel = Subchannel{Address: group, MediaPort: r.MediaPort, FloorPort: r.FloorPort, AudioMLine: r.AudioMLine, FloorMLine: r.FloorMLine}
		p.queue[i], group = s, group.Next()
	}
	p.SetCapacity(cfg.Service)
	return p, nil
}

// Share keeps only the groups whose address leaves this remainder when divided by of, so that
// hosts which number themselves never meet, whatever their ranges. It is called before any use.
func (p *Pool) Share(remainder, of int) {
	p.queue = slices.DeleteFunc(p.queue, func(s *slot) bool {
		address := s.Address.As16()
		return int(binary.BigEndian.Uint32(address[12:])%uint32(of)) != remainder
	})
	p.free = len(p.queue)
}

// Len returns the number of subchannels, in use or free.
func (p *Pool) Len() int { return len(p.queue) }

// Close frees the pool's memory.
func (p *Pool) Close() error { return p.memory.close() }

// InUse returns the number of subchannels that conversations hold.
func (p *Pool) InUse() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.queue) - p.free
}

// slotAt returns the slot that has a group address, or nil.
func (p *Pool) slotAt(address netip.Addr) *slot {
	i, found := sort.Find(len(p.slots), func(i int) int { return address.Compare(p.slots[i].Address) })
	if !found {
		return nil
	}
	return &p.slots[i]
}

// holderOf returns the conversation that has a group address, or nil. It may be another worker's.
func (p *Pool) holderOf(address netip.Addr) *Conversation {
	if s := p.slotAt(address); s != nil {
		return s.holder.Load()
	}
	return nil
}

// carries reports whether a group has a subchannel.
func (p *Pool) carries(group string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.groups.has(group)
}

// take returns a free slot, or nil if there is no room or the group has one already.
func (p *Pool) take(d demand, now timers.Time) (s *slot, groupInUse bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if groupInUse = p.groups.has(d.group); groupInUse || !p.admits(d, now) {
		return nil, groupInUse
	}
	return p.takeFirst(d, now), false
}

// takeGroup returns the slot with a group address, or nil if there is no such free one.
func (p *Pool) takeGroup(group netip.Addr, d demand, now timers.Time) *slot {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := range p.free {
		if at := (p.head + i) % len(p.queue); p.queue[at].Address == group {
			p.queue[p.head], p.queue[at] = p.queue[at], p.queue[p.head]
			return p.takeFirst(d, now)
		}
	}
	return nil
}

func (p *Pool) takeFirst(d demand, now timers.Time) *slot {
	s := p.queue[p.head]
	p.head, p.free = (p.head+1)%len(p.queue), p.free-1
	s.talkers, p.talkers = d.talkers, p.talkers+d.talkers
	s.group = d.group
	p.groups.add(s)
	s.emergency.Store(d.emergency)
	s.preempted.Store(false)
	s.lastHeard.Store(int64(now))
	s.evicted.Store(false)
	return s
}

func (p *Pool) give(s *slot) {
	p.memory.empty(s.index)
	p.mu.Lock()
	defer p.mu.Unlock()
	s.talkers, p.talkers = 0, p.talkers-s.talkers
	p.groups.remove(s)
	p.queue[(p.head+p.free)%len(p.queue)] = s
	p.free++
}
