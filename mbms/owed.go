package mbms

import (
	"maps"
	"net/netip"
	"slices"

	"mbmsgw/internal/uri"
	"mbmsgw/timers"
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
		c.awaitUnmap()
	}
	pool.mu.Unlock()
	c.release()
}

// awaitUnmap records that the subchannel's former group has just been sent Unmap Group To
// Bearer. A fault may come to light only later, so a successor is owed that message until
// settleUnmaps has judged it. The caller holds the pool's lock.
func (c *Conversation) awaitUnmap() {
	pool, slot := c.bearer.pool, c.slot
	if c.bearer.monitor.report == nil {
		return
	}
	if slot.unmapSettles == 0 {
		pool.unsettled = append(pool.unsettled, slot) // NewPool has made room.
		pool.anyUnsettled.Store(true)
	}
	slot.unmapSettles = c.session.wheel.Now().Add(faultNoticedWithin)
}

// settleUnmaps judges the messages of awaitUnmap: all as lost if the bearer is losing packets,
// and otherwise those that are old enough as sent. It reports whether any are left.
func (p *Pool) settleUnmaps(now timers.Time, losing bool) (left bool) {
	if !p.anyUnsettled.Load() {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unsettled = slices.DeleteFunc(p.unsettled, func(s *slot) bool {
		if losing {
			p.owe(s, s.formerGroup, true)
		}
		if losing || now >= s.unmapSettles {
			s.unmapSettles = 0
		}
		return s.unmapSettles == 0
	})
	p.anyUnsettled.Store(len(p.unsettled) > 0)
	return len(p.unsettled) > 0
}

// sendOwedUnmap tells the subchannel's former group to leave it. That is unnecessary if the
// group is this conversation's, or if its Unmap Group To Bearer left the host and it has been
// mapped to a subchannel since.
func (c *Conversation) sendOwedUnmap() {
	pool, slot := c.bearer.pool, c.slot
	pool.mu.Lock()
	group := slot.formerGroup
	if uri.Equal(group, c.session.group) || !slot.unmapLost.Load() && pool.groups.has(group) {
		group = ""
	}
	pool.owe(slot, group, c.bearer.losesControl())
	if group != "" {
		c.awaitUnmap()
	}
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
// subchannel because the bearer was losing packets, or may have been. The caller saves them, and passes them to
// Owe after a restart.
func (p *Pool) OwedUnmaps() map[netip.Addr]string {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.lostUnmaps+len(p.owedOutside)+len(p.unsettled) == 0 {
		return nil
	}
	owed := map[netip.Addr]string{}
	maps.Copy(owed, p.owedOutside)
	for _, s := range p.unsettled {
		if s.formerGroup != "" {
			owed[s.Address] = s.formerGroup
		}
	}
	for i := 0; i < len(p.slots) && p.lostUnmaps > 0; i++ {
		if s := &p.slots[i]; s.unmapLost.Load() {
			owed[s.Address] = s.formerGroup
		}
	}
	if len(owed) == 0 {
		return nil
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
			p.oweAt(was.Address, was.formerGroup, was.unmapLost.Load() || was.unmapSettles != 0)
			old.owe(was, "", false)
		}
	}
}
