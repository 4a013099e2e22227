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
	stored     number      // the message-sequence-number value of clause 10.2.3.2
	storedSSRC uint32      // of the message that it came from
	retired    number      // what that was before the controlling function restarted
	last       event       // the latest message sent
	lastCopy   timers.Time // when a copy last came, fresh or not
	events     eventLog
	ownNumber  number // what we stamp in place of per-leg numbers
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
				l.delivered = c.floor.events.count // copies of earlier events that have not come by now are lost
			}
		}
		s.heard()
		return Verdict{Fate: Unicast}
	}

	late := s.observe(l, m.SSRC)
	c := l.conversation
	if c == nil { // clause 6.4.2 step 3a
		return Verdict{Fate: Unicast}
	}
	c.heard()
	if c.bearer.faulty || !s.forEveryone(l, m) {
		return Verdict{Fate: Unicast}
	}
	return c.floorCopy(l, m, late)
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

// floorCopy is clauses 10.2.3.2, 10.2.3.3 and 10.2.3.3a.
func (c *Conversation) floorCopy(l *Leg, m *wire.Message, late bool) Verdict {
	f, now := &c.floor, c.session.wheel.Now()
	sequence, numbered := m.Sequence()
	this := eventOf(m, now)

	var fate Fate
	var sent *event // the copy that went in place of this one
	switch {
	case !numbered:
		fate, sent = f.events.offer(l, this)
	case late:
		fate = f.judgeLate(sequence)
	case l.PerLegNumbering:
		c.forgetNumbersIfQuiet(now)
		if fate = l.number.offer(sequence); fate == Multicast {
			fate, sent = f.events.offer(l, this)
		}
	default:
		fate, sent = c.offerNumber(l, sequence), &f.last
	}
	if fate == Unicast {
		return Verdict{Fate: Unicast}
	}

	verdict := Verdict{Fate: fate, Acknowledge: m.Ack}
	verdict.AlsoUnicast = fate == Duplicate && sent != nil && sent.kind == this.kind && sent.mayRequest != this.mayRequest
	m.ClearAck()
	c.bearer.countCopies(1, m.Bytes())
	if numbered {
		f.lastCopy = now
	}
	if fate == Multicast {
		c.sendFloor(l, m, this)
	}
	return verdict
}

// offerNumber is steps 2 and 3 of those clauses.
func (c *Conversation) offerNumber(l *Leg, sequence uint16) Fate {
	f, now, quiet := &c.floor, c.session.wheel.Now(), c.session.settings.AcceptLowerAfter
	fate := f.stored.judge(sequence)
	if fate == Stale && (f.unseenRestart(l, now) || quiet > 0 && now.Sub(f.lastCopy) >= quiet) {
		fate = Multicast
	}
	if fate == Multicast {
		f.stored, f.storedSSRC = number{sequence, true}, l.source.ssrc
	}
	if fate != Stale {
		l.source.inStep = true
	}
	return fate
}

// judgeLate decides on a copy from before a restart. It must not be stored, or
// its high number would block all that the restarted function sends.
func (f *floorState) judgeLate(sequence uint16) Fate {
	if f.stored == (number{sequence, true}) {
		return Duplicate
	}
	if fate := f.retired.judge(sequence); fate != Multicast {
		return fate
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
			l.number = number{}
		}
	}
}

func (c *Conversation) sendFloor(l *Leg, m *wire.Message, this event) {
	f := &c.floor
	if this.content != f.last.content {
		c.lead = lead{}
	}
	if sequence, numbered := m.Sequence(); numbered {
		f.last = this
		if l.PerLegNumbering {
			if f.ownNumber.valid {
				sequence = f.ownNumber.value + 1
			}
			f.ownNumber = number{sequence, true}
			m.SetSequence(sequence)
		}
	}
	m.SetSSRC(c.session.ssrcOnBearer(m))
	packet := m.Bytes()
	if sealer := c.session.sealer; sealer != nil {
		packet = sealer.Seal(packet)
	}
	if packet != nil {
		c.bearer.out.Send(TrafficFloor, c.slot.Floor(), packet)
	}
}
