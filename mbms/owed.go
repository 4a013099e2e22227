package mbms

import (
	"maps"
	"net/netip"
)

// A conversation that ends together with its call or its bearer sends Unmap Group To Bearer
// only once (clause 10.2.3.11), and clients may miss that message. The subchannel therefore
// remembers the group, to which it owes another Unmap Group To Bearer. The next conversation
// on the subchannel sends that message, and repeats it until it has left the host.

// releaseAfterOneUnmap ends a conversation that has just sent its only Unmap Group To Bearer,
// and records that the subchannel owes the group another.
func (c *Conversation) releaseAfterOneUnmap() {
	pool, slot := c.bearer.pool, c.slot
	pool.mu.Lock()
	// If the former group's Unmap Group To Bearer is still lost, this group's Map Group To
	// Bearer was lost too. The message is then still owed to the former group.
	if !slot.unmapLost.Load() {
		pool.owe(slot, c.session.group, c.bearer.losesControl())
	}
	pool.mu.Unlock()
	c.release()
}

// sendOwedUnmap tells the subchannel's former group to leave it. That is unnecessary if the
// group is this conversation's, or if its Unmap Group To Bearer left the host and it has been
// mapped to a subchannel since.
func (c *Conversation) sendOwedUnmap() {
	pool, slot := c.bearer.pool, c.slot
	pool.mu.Lock()
	group := slot.formerGroup
	if group == c.session.group || !slot.unmapLost.Load() && pool.groups.has(group) {
		group = ""
	}
	pool.owe(slot, group, c.bearer.losesControl())
	pool.mu.Unlock()
	if group != "" {
		c.owedUnmapSentAt = c.session.wheel.Now()
		c.bearer.sendUnmap(group, slot.Subchannel)
	}
}

// forgetOwedUnmap forgets the subchannel's former group, before the conversation sends its own
// Unmap Group To Bearer. The group is kept if its message was lost, or was queued so recently
// that the kernel may still refuse it.
func (c *Conversation) forgetOwedUnmap() {
	pool := c.bearer.pool
	pool.mu.Lock()
	defer pool.mu.Unlock()
	if !c.slot.unmapLost.Load() && c.owedUnmapSentAt != c.session.wheel.Now() {
		pool.owe(c.slot, "", false)
	}
}

// owe records the group to which a slot owes Unmap Group To Bearer, or "" for none, and
// whether the last such message was lost. The caller holds p.mu.
func (p *Pool) owe(s *slot, group string, lost bool) {
	s.formerGroup, lost = group, lost && group != ""
	was := s.unmapLost.Swap(lost)
	switch {
	case lost && !was:
		p.lostUnmaps++
	case was && !lost:
		p.lostUnmaps--
	}
}

// unmapRefused records that the kernel refused to send an Unmap Group To Bearer to a multicast
// address.
func (p *Pool) unmapRefused(address netip.Addr) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s := p.slotAt(address); s != nil {
		p.owe(s, s.formerGroup, true)
		s.straysTold = 0
	}
}

// OwedUnmaps returns, by multicast address, the groups that could not be told to leave a
// subchannel because the bearer was losing packets. The caller saves them, and passes them to
// Owe after a restart.
func (p *Pool) OwedUnmaps() map[netip.Addr]string {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.lostUnmaps+len(p.owedOutside) == 0 {
		return nil
	}
	owed := map[netip.Addr]string{}
	maps.Copy(owed, p.owedOutside)
	for i := range p.slots {
		if s := &p.slots[i]; s.unmapLost.Load() {
			owed[s.Address] = s.formerGroup
		}
	}
	return owed
}

// Owe restores what OwedUnmaps returned before a restart.
func (p *Pool) Owe(owed map[netip.Addr]string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for address, group := range owed {
		p.oweAt(address, group, true)
	}
}

// oweAt is owe for an address that may be outside the pool's range.
func (p *Pool) oweAt(address netip.Addr, group string, lost bool) {
	if s := p.slotAt(address); s != nil {
		p.owe(s, group, lost)
	} else if lost && len(p.owedOutside) < maxSubchannels {
		if p.owedOutside == nil {
			p.owedOutside = map[netip.Addr]string{}
		}
		p.owedOutside[address] = group
	}
}

// inherit takes over the owed Unmap Group To Bearer messages of the pool that p replaces.
// Neither pool may have a conversation.
func (p *Pool) inherit(old *Pool) {
	if old == p {
		return
	}
	old.mu.Lock()
	defer old.mu.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()
	for address, group := range old.owedOutside {
		p.oweAt(address, group, true)
	}
	for address, groups := range old.straysOutside {
		p.suspectAt(address, groups...)
	}
	old.owedOutside, old.straysOutside = nil, nil
	for i := range old.slots {
		was := &old.slots[i]
		p.suspectAt(was.Address, was.strays[was.straysTold:]...)
		was.straysTold = len(was.strays)
		if was.formerGroup != "" {
			p.oweAt(was.Address, was.formerGroup, was.unmapLost.Load())
			old.owe(was, "", false)
		}
	}
}
