package mbms

// Fate is what became of one leg's copy of a packet.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Fate uint8

// The fates of a copy.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
const (
	Unicast   Fate = iota // the caller forwards it to the leg's client
	Multicast             // it has been sent on the subchannel
	Duplicate             // another copy was sent already
	Stale                 // its message sequence number is lower than the stored one
	NotLead               // the lead leg's stream is sent instead (see Dialect.LeadLeg)
)

// Media takes an RTP packet from the controlling function (clause 10.2.3.5).
func (s *Session) Media(l *Leg, id PacketID, packet []byte) Fate {
	s.start(false)
	c := l.conversation
	if c == nil {
		return Unicast
	}
	c.heard()
	fate := Multicast
	if l.LeadLeg {
		fate = c.offerToLead(l, id.Sequence, packet)
	}
	if l.served == nil || fate == Unicast {
		if fate == Multicast {
			c.sendExtra(l, id, packet)
		}
		return Unicast
	}
	c.bearer.countCopies(1, packet)
	if fate == Multicast && !c.sendOnce(l, id, packet) {
		return Duplicate
	}
	return fate
}

// Distribute takes an RTP packet that is for every leg except the sender's. It does the work
// of Media for all the listeners at once, with one send on each bearer.
func (s *Session) Distribute(from *Leg, id PacketID, packet []byte) {
	s.start(false)
	for _, c := range s.conversations {
		audience := c.listeners
		if from.conversation == c {
			audience--
		}
		if audience == 0 {
			continue
		}
		c.heard()
		if c.inDoubt() {
			c.sendExtra(nil, id, packet)
		} else {
			c.bearer.countCopies(audience, packet)
			c.sendOnce(nil, id, packet)
		}
	}
}

// Carry sends on the subchannel an RTP packet whose other copies may have been discarded as
// duplicates, although it came on a leg that has since stopped listening.
func (c *Conversation) Carry(from *Leg, id PacketID, packet []byte) {
	if c.listeners > 0 && from.conversation != c {
		c.sendExtra(nil, id, packet)
	}
}

// sendOnce sends a packet unless it has been sent already, and reports whether it did.
// The leg is nil for a packet that is not one listener's copy.
func (c *Conversation) sendOnce(l *Leg, id PacketID, packet []byte) bool {
	c.reclaim()
	at := &c.position
	if l != nil {
		at = &l.position
	} else {
		at.change = c.session.talkerChanges
	}
	first := c.slot.sent.first(id, packet, at, c.session.wheel.Now())
	if first {
		c.bearer.send(TrafficMedia, c.slot.Media(), packet)
	}
	return first
}

// sendExtra is sendOnce for a packet that also goes by unicast.
func (c *Conversation) sendExtra(l *Leg, id PacketID, packet []byte) {
	if c.mapped && !c.bearer.faulty && c.sendOnce(l, id, packet) {
		c.bearer.Counts.Extra++
		c.prober = l
	}
}
