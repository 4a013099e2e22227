package mbms

import "mbmsgw/timers"

// LegOptions are what signalling knows about a leg.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type LegOptions struct {
	Dialect
	Client ClientDialect
	// AlwaysListening makes the leg a listener whenever there is a conversation, without a
	// report. A "not listening" report still applies until the next conversation.
	AlwaysListening bool
	// ReceiveOnly keeps the leg's floor control on unicast. Its Floor Taken denies permission
	// to request the floor, and so must not reach the other clients.
	ReceiveOnly bool
	// UnicastOnly keeps the leg off the bearer whatever its client reports. It is for a leg
	// whose codec or payload type differs from what was announced for the bearer.
	UnicastOnly bool
}

// A LegOwner holds state that depends on how a leg is served, and can send to the leg's
// client. Its methods are called in the middle of an event, so they must not call the Session.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type LegOwner interface {
	// LeftBearer is called whenever a conversation stops serving the leg, whatever
	// the cause.
	LeftBearer(*Conversation)
	// Resend sends by unicast speech or floor control that the bearer has failed to carry.
	Resend(kind Traffic, packet []byte)
}

// A Leg is one client's part in a Session. It is meant to be embedded in its
// owner's record, and must not be copied after Session.AddLeg.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Leg struct {
	conversation *Conversation // the conversation that the client is known to listen to
	served       *Conversation // the same, or nil while its bearer is in doubt
	position     position      // where its latest RTP packet was in the stream
	leadPlace    leadPlace
	LegOptions
	// FloorOnUnicast keeps the leg's floor control on unicast, because its client lacks the
	// key that protects floor control on the bearer. It may be set at any time.
	FloorOnUnicast bool
	// These are the numbers of conversations, or 0: the one for which the client last reported "not
	// listening", and the one on whose kept subchannel it has stayed.
	declined, waitsFor uint16
	// Owner is optional.
	Owner LegOwner

	source    source
	numbering legNumbering
	// floorSeen is how many floor control messages its subchannel had carried when
	// the leg joined it, or was last told the floor's state by unicast.
	floorSeen    uint32
	delivered    uint32          // the serial of the last logged event that it had a copy of
	talkingUntil timers.Time     // until then the client counts as a talker
	hears        []*Conversation // the conversations on the bearers whose general purpose subchannel it hears
}

// Conversation returns the conversation that serves the leg, or nil if it is on
// unicast.
func (l *Leg) Conversation() *Conversation { return l.served }

// ListensTo reports whether the leg is a listener of c, even if its bearer is faulty.
func (l *Leg) ListensTo(c *Conversation) bool { return l.conversation == c }

// serve is the only function that decides how a leg is served. The leg is served by a bearer
// if its client is known to listen there and nothing puts that in doubt, and otherwise by
// unicast.
func (l *Leg) serve() {
	before := l.served
	l.served = nil
	if c := l.conversation; c != nil && !c.inDoubt() {
		l.served = c
		if bypass := c.session.bypass; bypass != nil && before == nil {
			bypass.StopRelay(l)
		}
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
	l.leadPlace.term, l.waitsFor = 0, 0
	l.conversation, l.numbering, l.position.generation, l.floorSeen = c, legNumbering{}, 0, c.floor.sent
	if l.declined == c.number {
		l.declined = 0
	}
	// The leg's copy of the latest event may still be on its way, but no older copy is.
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
		c.dismissLead()
	}
	l.conversation = nil
	c.session.changes++
	c.listeners--
	c.bearer.Counts.Listeners--
	l.serve()
}

// resend sends the leg's client, by unicast, a packet that the bearer failed to carry.
func (l *Leg) resend(kind Traffic, packet []byte) {
	if l.Owner != nil {
		l.Owner.Resend(kind, packet)
	}
}
