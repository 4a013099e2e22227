package mbms

import (
	"cmp"
	"net/netip"
	"slices"
)

// An MCOP client takes one Map Group To Bearer for a call, ignores Unmap Group To Bearer, and plays
// whatever comes on that subchannel until the call ends. So a session that has had such a client
// keeps each subchannel that it has used. No other group gets it, and the session's later
// conversations return to it. The bit rate is given back as usual.

// maxAbsentKept is how many subchannels a session keeps on bearers that are absent.
const maxAbsentKept = 16

// A KeptSubchannel is a subchannel that a session keeps between conversations.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type KeptSubchannel struct {
	TMGI    TMGI
	Address netip.Addr
	// Listeners have reported that they listen to it, and have not left.
	Listeners []*Leg
}

// Kept returns the session's kept subchannels, with those of bearers that are absent.
func (s *Session) Kept() []KeptSubchannel {
	kept := slices.Clone(s.absentKept)
	for _, c := range s.conversations {
		if slot := cmp.Or(c.kept, c.borrowed); slot != nil {
			waiting := slices.DeleteFunc(slices.Clone(s.legs), func(l *Leg) bool { return l.waitsFor != c.number })
			kept = append(kept, KeptSubchannel{c.bearer.TMGI(), slot.Address, waiting})
		}
	}
	return kept
}

// Keep restores what Kept has returned. The bearer is nil if it is absent.
func (s *Session) Keep(b *Bearer, k KeptSubchannel) {
	s.keeps = true
	if b == nil || !s.conversationOn(b).reserve(k.Address) && !s.conversationOn(b).borrow() {
		s.absentKept = append(s.absentKept, KeptSubchannel{TMGI: k.TMGI, Address: k.Address})
		s.absentKept = s.absentKept[max(len(s.absentKept)-maxAbsentKept, 0):]
		return
	}
	for _, l := range k.Listeners {
		if c := s.find(b); c.kept != nil {
			l.waitsFor = c.number
		}
	}
}

// Reserve takes back the session's kept subchannel on a bearer that has just been given a pool.
// It goes by the address alone, since a bearer may come back under another TMGI.
func (s *Session) Reserve(b *Bearer) {
	s.absentKept = slices.DeleteFunc(s.absentKept, func(k KeptSubchannel) bool {
		return b.pool.slotAt(k.Address) != nil && (s.conversationOn(b).reserve(k.Address) || s.conversationOn(b).borrow())
	})
}

// reserve makes a free subchannel the conversation's kept one, and reports whether it could.
func (c *Conversation) reserve(address netip.Addr) bool {
	if c.state != Idle || c.kept != nil {
		return false
	}
	pool := c.bearer.pool
	if c.kept = pool.takeGroup(address, c.demand(c.session.wheel.Now())); c.kept != nil {
		pool.keep(c.kept)
		c.session.changes++
	}
	return c.kept != nil
}

// borrow keeps for the group the subchannel that another session with that group has, even once that
// session has ended. It reports whether there is one.
func (c *Conversation) borrow() bool {
	pool := c.bearer.pool
	pool.mu.Lock()
	defer pool.mu.Unlock()
	if slot := pool.groups.find(c.session.group); slot != nil && cmp.Or(c.slot, c.kept, c.borrowed) == nil {
		c.borrowed = slot
		slot.borrowers++
		c.session.changes++
	}
	return c.borrowed != nil
}

func (c *Conversation) stopBorrowing() {
	slot, pool := c.borrowed, c.bearer.pool
	if slot == nil {
		return
	}
	c.borrowed = nil
	pool.mu.Lock()
	defer pool.mu.Unlock()
	if slot.borrowers--; slot.ownerless {
		pool.giveBackLocked(slot)
	}
}

// stopKeeping frees the conversation's kept subchannel, if it has one.
func (c *Conversation) stopKeeping() {
	c.stopBorrowing()
	if c.kept != nil {
		c.bearer.pool.giveBack(c.kept)
		c.kept = nil
		c.session.changes++
	}
	for _, l := range c.session.legs {
		c.stopWaiting(l)
	}
}

func (c *Conversation) stopWaiting(l *Leg) {
	if l.waitsFor == c.number {
		l.waitsFor = 0
		c.session.changes++
	}
}

// keep is giveBack for a slot that no other conversation may take.
func (p *Pool) keep(s *slot) {
	p.memory.empty(s.index)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.keepLocked(s)
}

func (p *Pool) keepLocked(s *slot) {
	s.talkers, p.talkers = 0, p.talkers-s.talkers
	if !s.kept {
		s.kept, p.kept = true, p.kept+1
	}
}

// takeKept is take for a conversation that has kept a slot.
func (p *Pool) takeKept(s *slot, d demand) *slot {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.takeKeptLocked(s, d)
}

func (p *Pool) takeKeptLocked(s *slot, d demand) *slot {
	if d.hasSlot = true; !p.admits(d) {
		return nil
	}
	s.kept, s.ownerless, p.kept = false, false, p.kept-1
	p.occupy(s, d)
	return s
}

// Kept returns the number of subchannels that sessions keep between conversations.
func (p *Pool) Kept() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.kept
}
