package mbms

import "mbmsgw/timers"

// LegOptions are what signalling knows about a leg.
type LegOptions struct {
	Dialect
	// AlwaysListening makes the leg a listener whenever there is a conversation,
	// without a report. A "not listening" report still holds until the next one.
	AlwaysListening bool
	// ReceiveOnly keeps the leg's floor control on unicast: its Floor Taken denies
	// permission to request the floor, and must not speak for the others.
	ReceiveOnly bool
	// UnicastOnly keeps the leg off the bearer whatever it reports, for one whose
	// codec or payload type is not the one announced.
	UnicastOnly bool
}

// A Leg is one client's part in a Session. It is meant to be embedded in its
// owner's record, and must not be copied after Session.AddLeg.
type Leg struct {
	conversation *Conversation // the one that it listens to
	LegOptions
	// FloorOnUnicast keeps the leg's floor control there, for want of a key. It may be set at any time.
	FloorOnUnicast bool
	declined       *Conversation // its last report was "not listening", in this one

	source       source
	number       number // the last one on this leg, with per-leg numbering
	delivered    uint64 // the serial of the last logged event that it had a copy of
	talkingUntil timers.Time
	hears        []*Conversation // those whose general purpose subchannel it hears
}

// Conversation returns the conversation that serves the leg, or nil if it is on
// unicast.
func (l *Leg) Conversation() *Conversation {
	if l.conversation == nil || l.conversation.bearer.faulty {
		return nil
	}
	return l.conversation
}

// ListensTo reports whether the leg is a listener of c, even if its bearer is faulty.
func (l *Leg) ListensTo(c *Conversation) bool { return l.conversation == c }

func (l *Leg) join(c *Conversation) {
	if l.conversation == c {
		return
	}
	l.leave()
	l.conversation, l.number = c, number{}
	if l.declined == c {
		l.declined = nil
	}
	// Its copy of the latest event may still be on its way; older ones are not.
	l.delivered = max(c.floor.events.count, 1) - 1
	c.session.changes++
	c.listeners++
	c.bearer.Counts.Listeners++
}

func (l *Leg) leave() {
	c := l.conversation
	if c == nil {
		return
	}
	if c.lead.leg == l {
		c.lead = lead{}
	}
	l.conversation = nil
	c.session.changes++
	c.listeners--
	c.bearer.Counts.Listeners--
}
