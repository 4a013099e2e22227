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

// A Pool is the subchannels of one bearer. It is the only state that conversations on
// different workers share, and they lock it only to start and to end.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Pool struct {
	cfg    BearerConfig
	memory arena
	slots  []slot
	// The pool uses the addresses that leave the remainder share when divided by shares.
	share, shares uint32
	// icmpErrors counts the ICMP errors from the tunnel's far end. The kernel gives each error
	// to only one worker, but it concerns all of them.
	icmpErrors atomic.Uint64

	mu sync.Mutex
	// queue is a ring of the free slots. A client that missed Unmap Group To Bearer is still
	// listening, so the subchannel that has been free longest is used first.
	queue      []*slot
	head, free int
	kept       int // how many slots are neither free nor held
	groups     groupIndex
	lostUnmaps int // how many slots have unmapLost set
	// owedOutside has the lost Unmap Group To Bearer messages of addresses that have left the
	// bearer's range, and may come back to it. It holds at most maxSubchannels.
	owedOutside map[netip.Addr]string
	// unsettled are the slots whose owed Unmap Group To Bearer was sent too recently to be
	// judged. anyUnsettled spares a worker the lock when there are none.
	unsettled    []*slot
	anyUnsettled atomic.Bool
	// straysOutside has the strays of such addresses.
	straysOutside map[netip.Addr][]string
	// talkers is the sum over the admitted conversations, and capacity is the most that fit.
	talkers, capacity int
	// claims counts the emergency calls for which preempted calls are leaving. The claims
	// lapse at claimedUntil.
	claims       int
	claimedUntil timers.Time
}

// A slot is one subchannel, and what belongs to whichever conversation holds it.
type slot struct {
	Subchannel
	index int
	*subchannelMemory
	holder atomic.Pointer[Conversation]

	// Pool.mu guards these fields.
	talkers int // 0 unless a conversation holds it
	kept    bool
	// borrowers counts the other sessions whose clients stay on it. It is ownerless if it is kept for them alone.
	borrowers   int
	ownerless   bool
	group       string
	nextInChain *slot
	// formerGroup has been sent only one Unmap Group To Bearer on this subchannel, and
	// unmapLost says that even that message did not leave the host.
	formerGroup string
	unmapLost   atomic.Bool
	// unmapSettles is when that message counts as sent. It is 0 unless the slot is unsettled.
	unmapSettles timers.Time
	// strays are the groups that a predecessor may have mapped to this subchannel. The list
	// does not change while the slot is held. The first straysTold have been told to leave.
	strays     []string
	straysTold int

	// mapped says that the holder is Active, and has sent Map Group To Bearer.
	mapped atomic.Bool

	// Each time that T16 expires, the holder stores lastHeard, emergency and willBeKept, and loads evicted
	// and preempted, which any worker may set.
	lastHeard             atomic.Int64
	emergency, willBeKept atomic.Bool
	evicted, preempted    atomic.Bool
}

// NewPool returns a bearer's subchannels, all free. The caller closes the Pool
// after the sessions that use it.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
func NewPool(cfg BearerConfig) (*Pool, error) {
	r := cfg.Subchannels
	if !r.Groups.Addr().IsMulticast() || r.Len() == 0 {
		return nil, fmt.Errorf("subchannel groups %s are not a multicast range", r.Groups)
	}
	memory, err := newArena(r.Len())
	if err != nil {
		return nil, err
	}
	p := &Pool{cfg: cfg, shares: 1, memory: memory, groups: newGroupIndex(r.Len()), slots: make([]slot, r.Len()), queue: make([]*slot, r.Len()), free: r.Len()}
	p.unsettled = make([]*slot, 0, r.Len())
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

// Share keeps only the subchannels whose multicast address leaves the given remainder when it
// is divided by of. Hosts with different remainders therefore never use the same address, even
// if their ranges overlap. Share must be called before the pool is used.
func (p *Pool) Share(remainder, of int) {
	p.queue = slices.DeleteFunc(p.queue, func(s *slot) bool {
		address := s.Address.As16()
		return int(binary.BigEndian.Uint32(address[12:])%uint32(of)) != remainder
	})
	p.free, p.share, p.shares = len(p.queue), uint32(remainder), uint32(of)
}

// Len returns the number of subchannels, in use or free.
func (p *Pool) Len() int { return len(p.queue) }

// Close frees the pool's memory.
func (p *Pool) Close() error { return p.memory.close() }

// InUse returns the number of subchannels that conversations hold.
func (p *Pool) InUse() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.queue) - p.free - p.kept
}

// slotAt returns the slot that has a group address, or nil.
func (p *Pool) slotAt(address netip.Addr) *slot {
	i, found := sort.Find(len(p.slots), func(i int) int { return address.Compare(p.slots[i].Address) })
	if !found {
		return nil
	}
	return &p.slots[i]
}

// holderOf returns the conversation that holds a multicast address, or nil. The conversation
// may belong to another worker.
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
func (p *Pool) take(d demand) (s *slot, groupInUse bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s := p.groups.find(d.group); s != nil && s.ownerless {
		return p.takeKeptLocked(s, d), false
	} else if s != nil {
		return nil, true
	}
	if !p.admits(d) {
		return nil, false
	}
	return p.takeFirst(d), false
}

// takeGroup takes the slot that has a multicast address. It returns nil if that slot does not
// exist or is in use.
func (p *Pool) takeGroup(group netip.Addr, d demand) *slot {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.takeAddress(group, d)
}

// takeAddress is takeGroup for a caller that holds p.mu.
func (p *Pool) takeAddress(group netip.Addr, d demand) *slot {
	for i := range p.free {
		if at := (p.head + i) % len(p.queue); p.queue[at].Address == group {
			p.queue[p.head], p.queue[at] = p.queue[at], p.queue[p.head]
			return p.takeFirst(d)
		}
	}
	return nil
}

// takeFirst takes the slot at the head of the queue. The caller holds p.mu.
func (p *Pool) takeFirst(d demand) *slot {
	s := p.queue[p.head]
	p.head, p.free = (p.head+1)%len(p.queue), p.free-1
	s.group = d.group
	p.groups.add(s)
	p.occupy(s, d)
	return s
}

// occupy enters a demand in the books of a slot and of the pool. The caller holds p.mu.
func (p *Pool) occupy(s *slot, d demand) {
	s.talkers, p.talkers = d.talkers, p.talkers+d.talkers
	s.emergency.Store(d.emergency)
	s.willBeKept.Store(d.keeps)
	s.preempted.Store(false)
	s.lastHeard.Store(int64(d.at))
	s.evicted.Store(false)
}

// giveBack empties a slot, and returns it to the back of the queue.
func (p *Pool) giveBack(s *slot) {
	p.memory.empty(s.index)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.giveBackLocked(s)
}

func (p *Pool) giveBackLocked(s *slot) {
	if s.ownerless = s.borrowers > 0; s.ownerless {
		p.keepLocked(s)
		return
	}
	p.vacate(s)
	p.queue[(p.head+p.free)%len(p.queue)] = s
	p.free++
}

// vacate takes a slot's group and talkers out of the pool's books. The caller holds p.mu.
func (p *Pool) vacate(s *slot) {
	s.talkers, p.talkers = 0, p.talkers-s.talkers
	if s.kept {
		s.kept, p.kept = false, p.kept-1
	}
	p.groups.remove(s)
}
