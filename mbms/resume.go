package mbms

import "net/netip"

// A restart must not make the gateway forget which group's clients are on which
// subchannel. So a conversation is saved before clients are told of it, and after a
// restart each saved one either goes on or is unmapped.

// Saved says that the session has been stored as it was when Changes returned this
// value, or that it cannot be stored. The Map Group To Bearer messages that have
// waited for that go out.
func (s *Session) Saved(changes uint64) {
	for _, c := range s.conversations {
		if c.unsavedSince <= changes {
			c.sendFirstMap()
		}
	}
}

func (c *Conversation) sendFirstMap() {
	if c.state == Active && c.unsavedSince != 0 {
		c.sendMap()
	}
}

// Resume takes up a conversation from before a restart, on the subchannel with
// this group address. If that cannot be, it does as Abandon does, and the listeners
// stay on unicast.
func (s *Session) Resume(b *Bearer, group netip.Addr, listeners []*Leg) {
	c, now := s.conversationOn(b), s.wheel.Now()
	if c.state != Idle {
		return
	}
	// One without listeners may have been making way for an emergency call.
	fits := len(listeners) > 0 || b.pool.fits(c.demand(now))
	if !fits || !c.allowed() || b.Suspended || s.Held() || b.pool.carries(s.group) {
		s.Abandon(b, group)
		return
	}
	if !c.retake(group) {
		return
	}
	c.begin()
	c.sendMap()
	for _, l := range s.legs {
		if l.conversation == c { // it is always listening, unless it had reported otherwise
			l.leave()
			l.declined = c
		}
	}
	for _, l := range listeners {
		if !l.UnicastOnly {
			l.join(c)
		}
	}
}

// Abandon unmaps a conversation from before a restart that is not to go on. Clients
// may still be on its subchannel, which no other group gets until they have been told.
func (s *Session) Abandon(b *Bearer, group netip.Addr) {
	if c := s.conversationOn(b); c.state == Idle && c.retake(group) {
		c.unmap()
	}
}

// retake gives the conversation the subchannel that it had, and reports whether it
// could. If another has that now, the session's clients are told to leave it.
func (c *Conversation) retake(group netip.Addr) bool {
	pool, now := c.bearer.pool, c.session.wheel.Now()
	slot := pool.takeGroup(group, c.demand(now), now)
	if slot != nil {
		c.hold(slot)
	} else if taken := pool.slotAt(group); taken != nil {
		c.bearer.sendUnmap(c.session.group, taken.Subchannel)
	} else {
		pool.Owe(map[netip.Addr]string{group: c.session.group})
	}
	return slot != nil
}
