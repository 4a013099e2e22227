package mbms

import (
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// A Verdict tells the caller what is left to do with a floor control message.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Verdict struct {
	Fate Fate
	// Acknowledge asks for a Floor Ack to the controlling function, on this leg.
	// It is never set with Unicast, where the client itself answers.
	Acknowledge bool
	// AlsoUnicast asks for a Duplicate to be forwarded all the same, because it
	// tells this client something that the copy on the subchannel did not.
	AlsoUnicast bool
}

// floorState is what a conversation remembers of floor control.
type floorState struct {
	stored       number      // the message-sequence-number value of clause 10.2.3.2
	storedSSRC   uint32      // the SSRC of the message that had the stored number
	retired      number      // the stored number from before the controlling function restarted
	history      history     // the latest numbered messages sent
	sent         uint32      // how many messages have been sent
	lastCopy     timers.Time // when a numbered copy last came, whether or not it was sent
	events       eventLog
	eventsBefore uint32 // events.count when the stored number was sent
	ownNumber    number // the number that the gateway last wrote in place of a per-leg number
}

// FromClient takes a floor control message from a leg's client. The caller
// forwards it (clause 10.2.3.4).
func (s *Session) FromClient(m *Message) {
	if m.Kind == wire.FloorRequest {
		s.start(true)
	}
	if m.Kind != wire.FloorAck || !s.settings.IgnoreClientAcks {
		s.heard()
	}
}

// FromControlling takes a floor control message from the controlling function.
// Unless the fate is Unicast, m has had its acknowledgement bit cleared, and may
// have been changed further for the subchannel.
func (s *Session) FromControlling(l *Leg, m *Message) Verdict {
	switch m.Kind {
	case wire.FloorTaken, wire.FloorIdle:
		s.emergencyIndicated = m.Indicator().Has(wire.EmergencyCall)
		if m.Kind == wire.FloorTaken {
			s.start(true)
		}
	case wire.FloorReleaseMultiTalker:
	default: // clause 10.2.3.4
		if m.Kind == wire.FloorGranted {
			s.Talking(l)
			if c := l.conversation; c != nil {
				// Copies of earlier events that have not come by now are lost.
				l.delivered = c.floor.events.count
				// With a single talker, Floor Granted tells the client the whole state of the
				// floor.
				if !m.Indicator().Has(wire.MultiTalker) {
					l.floorSeen = c.floor.sent
				}
			}
		}
		s.heard()
		return Verdict{Fate: Unicast}
	}

	this, late := eventOf(m, s.wheel.Now()), s.observe(l, m.SSRC)
	verdict := Verdict{Fate: Unicast} // clause 6.4.2 step 3a
	if c := l.conversation; c != nil {
		c.heard()
		if l.served != nil && s.forEveryone(l, m) && c.suitsDialects(l, m) {
			verdict = c.floorCopy(l, m, this, late)
		}
		if verdict.Fate == Unicast {
			l.floorSeen = c.floor.sent
		}
	}
	if verdict.Fate == Unicast || verdict.Fate == Multicast {
		s.followTalker(this)
	}
	l.position.getsFloor = true
	if this.content == s.floorContent && verdict.Fate != Stale {
		l.position.change = s.talkerChanges
	}
	return verdict
}

// followTalker records a new floor state, whichever leg it came on. If that is a Floor Taken,
// it warns the duplicate filters, because the new talker may reuse the SSRC, sequence numbers
// and timestamps of the previous talker.
func (s *Session) followTalker(this event) {
	before := s.floorContent
	s.floorContent = this.content
	if this.content == before || this.kind != wire.FloorTaken {
		return
	}
	s.talkerChanges++
	for _, c := range s.conversations {
		if c.state != Active {
			continue
		}
		c.reclaim()
		c.slot.sent.talkerChanged(s.talkerChanges, before != 0, this.at)
		if s.observer != nil {
			s.observer.TalkerChanged(c)
		}
	}
}

// heard restarts T15 of every active conversation.
func (s *Session) heard() {
	for _, c := range s.conversations {
		if c.state == Active {
			c.heard()
		}
	}
}

// forEveryone reports whether one listener's copy of a message may be sent on the subchannel
// in place of all the listeners' copies.
func (s *Session) forEveryone(l *Leg, m *Message) bool {
	_, numbered := m.Sequence()
	return (numbered || m.Kind == wire.FloorReleaseMultiTalker) &&
		len(m.Bytes()) <= maxFloorOnBearer &&
		!m.HasTrackInfo() && // it is addressed to one participant
		m.Indicator()&wire.DualFloor == 0 && // participants are told different things
		!l.ReceiveOnly && !l.FloorOnUnicast && !s.policy.FloorOnUnicast &&
		(s.sealer == nil || s.sealer.CanSeal(s.ssrcOnBearer(m)))
}

// suitsDialects reports whether the bearer can carry a message in the form that a leg's client needs.
func (c *Conversation) suitsDialects(l *Leg, m *Message) bool {
	isMCOP := l.Client == MCOPClient
	if !isMCOP && !c.bearer.isForMCOP() {
		return true
	}
	return m.SuitsMCOP() || isMCOP && c.bearer.isForMCOP() && m.Kind.KnownToMCOP()
}

func (s *Session) ssrcOnBearer(m *Message) uint32 {
	if s.settings.StampSSRC {
		return s.settings.SSRC
	}
	return m.SSRC
}

// floorCopy decides the fate of a listener's copy of a floor control message (clauses
// 10.2.3.2, 10.2.3.3 and 10.2.3.3a). It discards the copy only if the bearer has already given
// the leg's client the same floor state, or a later state.
func (c *Conversation) floorCopy(l *Leg, m *Message, this event, late bool) Verdict {
	f := &c.floor
	_, numbered := m.Sequence()

	var fate Fate
	var sent *event // the copy that went in place of this one
	switch {
	case !numbered:
		fate, sent = f.events.offer(l, this)
	case late:
		fate = f.judgeLate(this.sequence)
	case l.PerLegNumbering:
		c.forgetNumbersIfQuiet(this.at)
		fate = l.numbering.offer(this)
		if fate == Multicast {
			fate, sent = f.events.offer(l, this)
		}
	default:
		fate, sent = c.offerNumber(l, this), f.history.latest()
	}
	if fate == Unicast || fate == Duplicate && l.floorSeen == f.sent {
		return Verdict{Fate: Unicast}
	}

	verdict := Verdict{Fate: fate, Acknowledge: m.Ack}
	verdict.AlsoUnicast = fate == Duplicate && sent != nil && sent.mayRequest != this.mayRequest
	m.ClearAck()
	c.bearer.countCopies(1, m.Bytes())
	if numbered {
		f.lastCopy = this.at
	}
	if fate == Multicast {
		c.sendFloor(l, m, this)
	}
	return verdict
}

// offerNumber compares a message's sequence number with the stored number (steps 2 and 3 of
// clauses 10.2.3.2 and 10.2.3.3). As they require, a message whose number is not higher stays
// off the subchannel. It still goes to its own leg by unicast, unless it is a duplicate or a
// straggler.
func (c *Conversation) offerNumber(l *Leg, this event) Fate {
	f, quiet := &c.floor, c.session.settings.AcceptLowerAfter
	fate := f.stored.judge(this.sequence)
	if fate == Stale && (f.unseenRestart(l, this.at) || quiet > 0 && this.at.Sub(f.lastCopy) >= quiet) {
		fate = Multicast
	}
	if fate != Stale {
		l.source.inStep = true
	}
	switch {
	case fate == Multicast:
		if f.stored.judge(this.sequence) != Multicast || !f.stored.valid {
			f.history.forget() // Its numbers belong to an earlier count.
		}
		f.stored, f.storedSSRC, f.eventsBefore = number{this.sequence, true}, l.source.ssrc, f.events.count
	case fate == Duplicate && this.content != f.history.latest().content, fate == Stale && !f.history.isStraggler(this):
		return Unicast
	}
	if fate != Stale { // The leg's copies of earlier events have now either come or been lost.
		l.delivered = max(l.delivered, f.eventsBefore)
	}
	return fate
}

// judgeLate decides the fate of a copy that was sent before the controlling function
// restarted. Its number must not be stored, because that high number would block everything
// that the restarted function sends.
func (f *floorState) judgeLate(sequence uint16) Fate {
	if f.stored == (number{sequence, true}) {
		return Duplicate
	}
	if f.retired.valid && f.retired.value-sequence <= stragglerDistance {
		return f.retired.judge(sequence)
	}
	return Unicast // The client may not have had this message.
}

// forgetNumbersIfQuiet applies Settings.AcceptLowerAfter to numbers that are counted for each
// leg.
func (c *Conversation) forgetNumbersIfQuiet(now timers.Time) {
	if quiet := c.session.settings.AcceptLowerAfter; quiet == 0 || now.Sub(c.floor.lastCopy) < quiet {
		return
	}
	for _, l := range c.session.legs {
		if l.conversation == c {
			l.numbering = legNumbering{}
		}
	}
}

func (c *Conversation) sendFloor(l *Leg, m *Message, this event) {
	f := &c.floor
	if this.content != f.history.latest().content {
		c.dismissLead()
	}
	if sequence, numbered := m.Sequence(); numbered {
		f.history.add(this)
		if l.PerLegNumbering {
			if f.ownNumber.valid {
				sequence = f.ownNumber.value + 1
			}
			f.ownNumber = number{sequence, true}
			m.SetSequence(sequence)
		}
	}
	m.SetSSRC(c.session.ssrcOnBearer(m))
	f.sent++
	c.slot.floorLog.add(m, this.at)
	packet := m.Bytes()
	if c.bearer.isForMCOP() && !m.SuitsMCOP() {
		packet = m.AppendForMCOP(c.bearer.adapted[:0])
	}
	if sealer := c.session.sealer; sealer != nil && packet != nil {
		packet = sealer.Seal(packet)
	}
	if packet != nil {
		c.bearer.send(TrafficFloor, c.slot.Floor(), packet)
	}
}
