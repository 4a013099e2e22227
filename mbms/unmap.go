package mbms

// This file ends conversations. Clients stay on a subchannel until they are told to leave, so
// it goes to another group only after Unmap Group To Bearer has left the host.

// unmap begins the series of Unmap Group To Bearer messages.
func (c *Conversation) unmap() {
	c.stop(Unmapping)
	c.sendUnmap()
	c.c17 = 1
	c.t17.Start(c.session.settings.T17)
}

// t17Expired repeats Unmap Group To Bearer, and releases the subchannel after the last repeat
// (clauses 10.2.3.8 and 10.2.3.9). The series starts again whenever one of its messages may
// have been lost.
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
	c.forgetOwedUnmap()
	c.controlLosses = c.bearer.controlLosses
	c.bearer.sendUnmap(c.session.group, c.slot.Subchannel)
}

func (c *Conversation) release() {
	c.stop(Idle)
	c.bearer.remove(c)
	c.slot.holder.Store(nil)
	if c.session.keeps {
		c.kept = c.slot
		c.bearer.pool.keep(c.slot)
	} else {
		c.bearer.pool.giveBack(c.slot)
	}
	c.slot = nil
	c.session.ListenIfDue()
}

// stop stops the timers, and takes every listener off the subchannel.
func (c *Conversation) stop(next State) {
	c.dismissLead()
	c.reclaim()
	c.state, c.prober = next, nil
	c.setMapped(false)
	c.session.changes++
	c.t15.Stop()
	c.t16.Stop()
	c.t17.Stop()
	for _, l := range c.session.legs {
		if l.conversation == c {
			l.leave()
			if l.Client == MCOPClient && c.session.keeps {
				l.waitsFor = c.number
			}
			c.session.autoJoin(l)
		}
	}
	c.session.subchannelsChanged()
}
