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

// A LegOwner keeps what is derived from how a leg is served, and can reach its
// client. It is called in the middle of an event, so it must not call the Session.
type LegOwner interface {
	// LeftBearer is called whenever a conversation stops serving the leg, whatever
	// the cause.
	LeftBearer(*Conversation)
	// Resend sends by unicast speech or floor control that the bearer has failed to carry.
	Resend(kind Traffic, packet []byte)
}

// A Leg is one client's part in a Session. It is meant to be embedded in its
// owner's record, and must not be copied after Session.AddLeg.
type Leg struct {
	conversation *Conversation // the one that its client is known to listen to
	served       *Conversation // the same, or nil while that one's bearer is in doubt
	position     position      // of its latest RTP packet
	LegOptions
	// FloorOnUnicast keeps the leg's floor control there, for want of a key. It may be set at any time.
	FloorOnUnicast bool
	// Owner is optional.
	Owner    LegOwner
	declined *Conversation // its last report was "not listening", in this one

	source    source
	numbering legNumbering
	delivered uint64 // the serial of the last logged event that it had a copy of
	// floorSeen is how many floor control messages its subchannel had carried when
	// the leg joined it, or was last told the floor's state by unicast.
	floorSeen    uint64
	talkingUntil timers.Time
	hears        []*Conversation // those whose general purpose subchannel it hears
}

// Conversation returns the conversation that serves the leg, or nil if it is on
// unicast.
func (l *Leg) Conversation() *Conversation { return l.served }

// ListensTo reports whether the leg is a listener of c, even if its bearer is faulty.
func (l *Leg) ListensTo(c *Conversation) bool { return l.conversation == c }

// serve is the one place that decides how a leg is served: by a bearer if its
// client is known to listen there and nothing puts the bearer in doubt, and
// otherwise by unicast.
func (l *Leg) serve() {
	before := l.served
	l.served = nil
	if c := l.conversation; c != nil && !c.bearer.inDoubt() {
		l.served = c
	}
	if before != nil && before != l.served && l.Owner != nil {
		l.Owner.LeftBearer(before)
	}
}

func (l *Leg) join(c *Conversation) {
	if l.conversation == c {
		return
	}
	l.leave()
	l.conversation, l.numbering, l.position.life, l.floorSeen = c, legNumbering{}, 0, c.floor.sent
	if l.declined == c {
		l.declined = nil
	}
	// Its copy of the latest event may still be on its way; older ones are not.
	l.delivered = max(c.floor.events.count, 1) - 1
	c.session.changes++
	c.listeners++
	c.bearer.Counts.Listeners++
	l.serve()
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
	l.serve()
}

// resend gives the leg's client a packet that its bearer should have.
func (l *Leg) resend(kind Traffic, packet []byte) {
	if l.Owner != nil {
		l.Owner.Resend(kind, packet)
	}
}
