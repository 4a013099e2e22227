package mbms

import "net/netip"

// A restart must not make the gateway forget which group's clients are on which subchannel. So
// a conversation is saved before clients are told of it, except as home.go describes. After a
// restart each saved conversation is either resumed or unmapped.

// Saved tells the session that its state, as it was when Changes returned this value, has been
// stored. It sends the Map Group To Bearer messages that were waiting for that.
func (s *Session) Saved(changes uint64) {
	for _, c := range s.conversations {
		if c.state == Active && c.unsavedSince != 0 && c.unsavedSince <= changes {
			c.unsavedSince = 0
			c.sendMap()
		}
	}
}

// Resume continues a conversation from before a restart, on the subchannel with this multicast
// address. If the conversation cannot continue, Resume acts like Abandon, and the listeners
// stay on unicast.
func (s *Session) Resume(b *Bearer, group netip.Addr, listeners []*Leg) {
	c, now := s.conversationOn(b), s.wheel.Now()
	if c.state != Idle || c.kept != nil {
		return
	}
	// A conversation without listeners may have been leaving to make room for an emergency
	// call.
	fits := len(listeners) > 0 || b.pool.fits(c.demand(now))
	if !fits || !c.allowed() || b.Suspended || s.Held() || b.pool.carries(s.group) {
		s.Abandon(b, group)
		return
	}
	if !c.retake(group) {
		return
	}
	c.setMapped(true)
	c.begin()
	c.sendMap()
	for _, l := range s.legs {
		// begin has joined every leg that is always listening. Those that are not among the
		// saved listeners had reported "not listening".
		if l.conversation == c {
			l.leave()
			l.declined = c.number
		}
	}
	for _, l := range listeners {
		if !l.UnicastOnly {
			l.join(c)
		}
	}
}

// Abandon unmaps a conversation from before a restart that will not continue. Clients may
// still be on its subchannel, so no other group gets the subchannel until they have been told
// to leave.
func (s *Session) Abandon(b *Bearer, group netip.Addr) {
	c := s.conversationOn(b)
	if c.state != Idle {
		return
	}
	retaken := c.retake(group)
	if retaken {
		c.unmap()
	}
}

// retake gives the conversation the subchannel that it had before a restart, and reports
// whether it could. If another conversation holds that subchannel now, the session's clients
// are told to leave it.
func (c *Conversation) retake(group netip.Addr) bool {
	pool, now := c.bearer.pool, c.session.wheel.Now()
	slot := pool.takeGroup(group, c.demand(now))
	if slot != nil {
		c.hold(slot)
	} else if taken := pool.slotAt(group); taken != nil {
		c.bearer.sendUnmap(c.session.group, taken.Subchannel)
	} else {
		pool.Owe(map[netip.Addr]string{group: c.session.group})
		if c.session.keeps {
			c.session.Keep(nil, KeptSubchannel{TMGI: c.bearer.TMGI(), Address: group})
		}
	}
	return slot != nil
}
