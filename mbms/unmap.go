package mbms

// This file ends conversations. A subchannel is a promise to whoever has joined it, so
// it goes to another group only after Unmap Group To Bearer has left the host.

// unmap begins the series of Unmap Group To Bearer messages.
func (c *Conversation) unmap() {
	c.stop(Unmapping)
	c.sendUnmap()
	c.c17 = 1
	c.t17.Start(c.session.settings.T17)
}

// t17Expired is clauses 10.2.3.8 and 10.2.3.9. The series starts again for as long as
// the link loses it.
func (c *Conversation) t17Expired() {
	if c.controlLosses != c.bearer.controlLosses {
		c.c17 = 0
	}
	c.sendUnmap()
	if c.c17 >= c.session.settings.C17 {
		c.release()
		return
	}
	c.c17++
	c.t17.Start(c.session.settings.T17)
}

func (c *Conversation) sendUnmap() {
	c.forgetPaidUnmap()
	c.controlLosses = c.bearer.controlLosses
	c.bearer.sendUnmap(c.session.group, c.slot.Subchannel)
}

func (c *Conversation) release() {
	c.stop(Idle)
	c.bearer.remove(c)
	c.slot.holder.Store(nil)
	c.bearer.pool.give(c.slot)
	c.slot = nil
}

// stop stops the timers, and takes every listener off the subchannel.
func (c *Conversation) stop(next State) {
	c.state = next
	c.session.changes++
	c.t15.Stop()
	c.t16.Stop()
	c.t17.Stop()
	for _, l := range c.session.legs {
		if l.conversation == c {
			l.leave()
			c.session.enlist(l)
		}
	}
	c.session.subchannelsChanged()
}
