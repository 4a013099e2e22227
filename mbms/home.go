package mbms

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"
)

// A successor must know every subchannel that a group's clients may be on. So a conversation
// is normally saved before its first Map Group To Bearer. But that message cannot wait if a
// leg is always listening, or if the store does not work. For those cases each session has a
// home subchannel on every bearer, which follows from a number that is stored with the session.
// A conversation that has not been saved is mapped only there, and a successor sends Unmap
// Group To Bearer there before it lets another group use that subchannel.

const (
	// At most straysAtOnce groups are told to leave a subchannel in each strayPause.
	straysAtOnce = 32
	strayPause   = 50 * time.Millisecond
)

// SetHome gives a session that is being stored the number of its home subchannel. The number
// is taken modulo the number of subchannels.
func (s *Session) SetHome(home uint32) { s.home, s.hasHome = home, true }

// Suspect says, before any conversation starts, that a predecessor may have mapped a group to
// its home subchannel without saving that. groups is the range that the bearer had then.
func (p *Pool) Suspect(group string, home uint32, groups netip.Prefix) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.suspectAt(p.homeIn(groups, home), group)
}

// Suspects adds to a set the groups of Suspect that have not been told to leave yet.
func (p *Pool) Suspects(groups map[string]bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	add := func(strays []string) {
		for _, group := range strays {
			groups[group] = true
		}
	}
	for i := range p.slots {
		add(p.slots[i].strays[p.slots[i].straysTold:])
	}
	for _, strays := range p.straysOutside {
		add(strays)
	}
}

// suspectAt is called with p.mu held.
func (p *Pool) suspectAt(address netip.Addr, groups ...string) {
	if s := p.slotAt(address); s != nil {
		s.strays = append(s.strays, groups...)
	} else if len(groups) > 0 {
		if p.straysOutside == nil {
			p.straysOutside = map[netip.Addr][]string{}
		}
		p.straysOutside[address] = append(p.straysOutside[address], groups...)
	}
}

// homeIn returns the address of a home subchannel, among this host's share of a range.
func (p *Pool) homeIn(groups netip.Prefix, home uint32) netip.Addr {
	address, size := groups.Masked().Addr().As16(), uint32(SubchannelRange{Groups: groups}.Len())
	base := binary.BigEndian.Uint32(address[12:])
	first := (p.share + p.shares - base%p.shares) % p.shares
	if first >= size {
		return netip.Addr{}
	}
	count := (size - first + p.shares - 1) / p.shares
	binary.BigEndian.PutUint32(address[12:], base+first+home%count*p.shares)
	return netip.AddrFrom16(address).Unmap()
}

// goHome exchanges a slot that has just been taken, or was never mapped, for the session's home
// subchannel if that is free. It returns the slot that the conversation has afterwards, and
// whether the conversation may be mapped there without being saved.
func (c *Conversation) goHome(from *slot) (to *slot, atHome bool) {
	if !c.session.hasHome {
		return from, true
	}
	if c.session.keeps { // Its clients would ignore a successor's Unmap Group To Bearer.
		return from, false
	}
	pool, now := c.bearer.pool, c.session.wheel.Now()
	home := pool.slotAt(pool.homeIn(pool.cfg.Subchannels.Groups, c.session.home))
	if home == from {
		return from, true
	}
	d := c.demand(now)
	pool.mu.Lock()
	defer pool.mu.Unlock()
	if home == nil || home.talkers > 0 || home.kept || from.borrowers > 0 || from.evicted.Load() || from.preempted.Load() {
		return from, false
	}
	from.holder.Store(nil)
	pool.vacate(from)
	pool.head, pool.free = (pool.head+len(pool.queue)-1)%len(pool.queue), pool.free+1
	pool.queue[pool.head] = from
	return pool.takeAddress(home.Address, d), true
}

// stopWaitingForStore sends a first Map Group To Bearer that is waiting for the store, if the
// conversation can move to its home subchannel. Otherwise its legs stay on unicast.
func (c *Conversation) stopWaitingForStore() {
	if c.state != Active || c.unsavedSince == 0 {
		return
	}
	to, atHome := c.goHome(c.slot)
	if !atHome {
		return
	}
	if to != c.slot {
		c.bearer.remove(c)
		c.hold(to)
		c.session.changes++
		c.session.subchannelsChanged()
	}
	c.unsavedSince = 0
	c.sendMap()
}

func (s *Session) hasAlwaysListening() bool {
	return slices.ContainsFunc(s.legs, func(l *Leg) bool { return l.AlwaysListening && !l.UnicastOnly })
}

// unmapStrays tells some of the groups that a predecessor may have mapped to the conversation's
// subchannel to leave it, and reports whether all have now been told. A group that has been
// mapped since needs no telling, because its clients have followed that message.
func (c *Conversation) unmapStrays() (done bool) {
	pool, slot := c.bearer.pool, c.slot
	if len(slot.strays) == 0 {
		return true
	}
	var due [straysAtOnce]string
	count := 0
	pool.mu.Lock()
	told := slot.straysTold
	for ; told < len(slot.strays) && count < len(due); told++ {
		group := slot.strays[told]
		if other := pool.groups.find(group); other != slot && (other == nil || !other.mapped.Load()) {
			due[count] = group
			count++
		}
	}
	if count == 0 || !c.bearer.losesControl() {
		slot.straysTold = told
	}
	done = slot.straysTold == len(slot.strays)
	pool.mu.Unlock()
	for _, group := range due[:count] {
		c.bearer.sendUnmap(group, slot.Subchannel)
	}
	return done
}
