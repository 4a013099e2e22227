package mbms

import (
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// A Verdict tells the caller what is left to do with a floor control message.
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
	storedSSRC   uint32      // of the message that it came from
	retired      number      // what that was before the controlling function restarted
	history      history     // the latest numbered messages sent
	sent         uint64      // how many messages have been sent
	lastCopy     timers.Time // when a copy last came, fresh or not
	events       eventLog
	eventsBefore uint64 // their count, when the stored number was sent
	ownNumber    number // what we stamp in place of per-leg numbers
}

// FromClient takes a floor control message from a leg's client. The caller
// forwards it (clause 10.2.3.4).
func (s *Session) FromClient(m *wire.Message) {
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
func (s *Session) FromControlling(l *Leg, m *wire.Message) Verdict {
	switch m.Kind {
	case wire.FloorTaken, wire.FloorIdle:
		if s.emergencyIndicated = m.Indicator().Has(wire.EmergencyCall); m.Kind == wire.FloorTaken {
			s.start(true)
		}
	case wire.FloorReleaseMultiTalker:
	default: // clause 10.2.3.4
		if m.Kind == wire.FloorGranted {
			s.Talking(l)
			if c := l.conversation; c != nil {
				l.delivered = c.floor.events.count        // copies of earlier events that have not come by now are lost
				if !m.Indicator().Has(wire.MultiTalker) { // it says all that there is to know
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
		if l.served != nil && s.forEveryone(l, m) {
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

// followTalker notes a Floor Taken that is news, on any leg. The new talker may use the
// SSRC, numbers and timestamps of the one before.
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

// forEveryone reports whether a listener's copy can stand for all the others.
func (s *Session) forEveryone(l *Leg, m *wire.Message) bool {
	_, numbered := m.Sequence()
	return (numbered || m.Kind == wire.FloorReleaseMultiTalker) &&
		len(m.Bytes()) <= maxFloorOnBearer &&
		!m.HasTrackInfo() && // it is addressed to one participant
		m.Indicator()&wire.DualFloor == 0 && // participants are told different things
		!l.ReceiveOnly && !l.FloorOnUnicast && !s.policy.FloorOnUnicast &&
		(s.sealer == nil || s.sealer.CanSeal(s.ssrcOnBearer(m)))
}

func (s *Session) ssrcOnBearer(m *wire.Message) uint32 {
	if s.settings.StampSSRC {
		return s.settings.SSRC
	}
	return m.SSRC
}

// floorCopy is clauses 10.2.3.2, 10.2.3.3 and 10.2.3.3a. It discards a copy only if the
// leg's client has had that news, or later news, by the bearer.
func (c *Conversation) floorCopy(l *Leg, m *wire.Message, this event, late bool) Verdict {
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
		if fate = l.numbering.offer(this); fate == Multicast {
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

// offerNumber is steps 2 and 3 of those clauses. A number that is not higher stays off
// the subchannel, as they say, but goes to its own leg unless it is a copy or a straggler.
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
			f.history.forget() // the numbers in it are of another count
		}
		f.stored, f.storedSSRC, f.eventsBefore = number{this.sequence, true}, l.source.ssrc, f.events.count
	case fate == Duplicate && this.content != f.history.latest().content, fate == Stale && !f.history.isStraggler(this):
		return Unicast
	}
	if fate != Stale { // so the leg's copies of the events before this one have come, or are lost
		l.delivered = max(l.delivered, f.eventsBefore)
	}
	return fate
}

// judgeLate decides on a copy from before a restart. It must not be stored, or
// its high number would block all that the restarted function sends.
func (f *floorState) judgeLate(sequence uint16) Fate {
	if f.stored == (number{sequence, true}) {
		return Duplicate
	}
	if f.retired.valid && f.retired.value-sequence <= stragglerDistance {
		return f.retired.judge(sequence)
	}
	return Unicast // news, perhaps: let its own leg have it
}

// forgetNumbersIfQuiet is Settings.AcceptLowerAfter, for numbers that are counted by leg.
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

func (c *Conversation) sendFloor(l *Leg, m *wire.Message, this event) {
	f := &c.floor
	if this.content != f.history.latest().content {
		c.lead = lead{}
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
	if sealer := c.session.sealer; sealer != nil {
		packet = sealer.Seal(packet)
	}
	if packet != nil {
		c.bearer.send(TrafficFloor, c.slot.Floor(), packet)
	}
}
