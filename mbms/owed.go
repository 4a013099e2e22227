package mbms

import (
	"maps"
	"net/netip"
)

// A conversation that ends with its call, or with its bearer, sends Unmap Group To Bearer
// only once (clause 10.2.3.11). Its subchannel remembers the group, and whichever
// conversation takes it next sends that message again, until the link has carried it.

// releaseInHaste ends a conversation that has just sent its one Unmap Group To Bearer.
func (c *Conversation) releaseInHaste() {
	pool, slot := c.bearer.pool, c.slot
	pool.mu.Lock()
	if !slot.unmapLost.Load() { // or else our Map Group To Bearer was lost too, and the older debt stands
		pool.owe(slot, c.session.group, c.bearer.losesControl())
	}
	pool.mu.Unlock()
	c.release()
}

// payUnmap tells the subchannel's former group to leave it. A group that has had its
// Unmap Group To Bearer, and a Map Group To Bearer since, needs no more.
func (c *Conversation) payUnmap() {
	pool, slot := c.bearer.pool, c.slot
	pool.mu.Lock()
	group := slot.formerGroup
	if group == c.session.group || !slot.unmapLost.Load() && pool.groups.has(group) {
		group = ""
	}
	pool.owe(slot, group, c.bearer.losesControl())
	pool.mu.Unlock()
	if group != "" {
		c.paidAt = c.session.wheel.Now()
		c.bearer.sendUnmap(group, slot.Subchannel)
	}
}

// forgetPaidUnmap is called before the conversation sends an Unmap Group To Bearer of its own.
// One that has only just been paid may yet be refused.
func (c *Conversation) forgetPaidUnmap() {
	pool := c.bearer.pool
	pool.mu.Lock()
	defer pool.mu.Unlock()
	if !c.slot.unmapLost.Load() && c.paidAt != c.session.wheel.Now() {
		pool.owe(c.slot, "", false)
	}
}

// owe is called with the pool locked.
func (p *Pool) owe(s *slot, group string, lost bool) {
	s.formerGroup, lost = group, lost && group != ""
	switch was := s.unmapLost.Swap(lost); {
	case lost && !was:
		p.lostUnmaps++
	case was && !lost:
		p.lostUnmaps--
	}
}

// unmapRefused notes that the kernel would not send an Unmap Group To Bearer to a group address.
func (p *Pool) unmapRefused(address netip.Addr) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s := p.slotAt(address); s != nil {
		p.owe(s, s.formerGroup, true)
	}
}

// OwedUnmaps returns, by group address, the groups that have not been told to leave a
// subchannel because its link was faulty. They are to be given to Owe after a restart.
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

// Owe takes up what OwedUnmaps has returned.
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

// inherit takes over the debts of the pool that p replaces. Neither has a conversation.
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
	old.owedOutside = nil
	for i := range old.slots {
		if was := &old.slots[i]; was.formerGroup != "" {
			p.oweAt(was.Address, was.formerGroup, was.unmapLost.Load())
			old.owe(was, "", false)
		}
	}
}
