package mbms

import (
	"time"

	"mbmsgw/timers"
)

// Some controlling functions rewrite RTP headers for each leg, so that copies cannot be
// recognised. One listener is then the lead, and its stream goes on the subchannel. The other
// legs' packets are counted, and one that the lead has not delivered yet is held. It is sent
// if the lead skips it, falls silent or gives up its part.

const (
	// leadSilence is how long a lead keeps its part while no other leg is ahead of it.
	leadSilence = 200 * time.Millisecond
	// leadPatience is how long a held packet waits for the lead's copy.
	leadPatience = 50 * time.Millisecond
	// sameFrame is the most time that is assumed between two copies of one packet, when a leg
	// begins to be counted.
	sameFrame    = 10 * time.Millisecond
	talkerMemory = time.Second
)

// A lead is the listener whose stream goes on the subchannel. The first leg to deliver a packet
// is elected. It remains the lead until it leaves, its client talks, its stream falls silent or
// the talker changes.
type lead struct {
	leg            *Leg
	elected, heard timers.Time
	overdue        timers.Timer // runs while packets are held
	term           uint16       // the session's count of elections at this one
	first, sent    uint16       // the places of this lead's first packet, and of the last that was sent
}

// A leadPlace counts a leg's packets in step with the lead's.
type leadPlace struct {
	term            uint16 // that of the lead with which it is in step
	place, sequence uint16 // of the leg's latest packet
}

// advance counts a packet, and those that its sequence number shows to be missing.
func (p *leadPlace) advance(sequence uint16) {
	step := int16(sequence - p.sequence)
	if step <= 0 && step >= -reordering {
		return
	}
	if step < 0 || step > reordering { // The packet is of another stream.
		step = 1
	}
	p.place, p.sequence = p.place+uint16(step), sequence
}

// heldPackets are the packets that other legs have delivered and the lead has not, in order.
type heldPackets struct {
	first, count, used int
	packets            [32]struct{ place, start, end uint16 }
	bytes              [4096]byte
}

// add reports false if there is no room.
func (h *heldPackets) add(place uint16, packet []byte) bool {
	if h.count == len(h.packets) || len(packet) > len(h.bytes)-h.used {
		return false
	}
	p := &h.packets[h.count]
	p.place, p.start, p.end = place, uint16(h.used), uint16(h.used+len(packet))
	h.count, h.used = h.count+1, h.used+copy(h.bytes[h.used:], packet)
	return true
}

// Talking records that a leg's client has sent RTP, or has been granted the floor.
func (s *Session) Talking(l *Leg) {
	if !l.LeadLeg {
		return
	}
	l.talkingUntil = s.wheel.Now().Add(talkerMemory)
	if c := l.conversation; c != nil && c.lead.leg == l {
		c.dismissLead()
	}
}

// offerToLead decides whether a listener's packet is one of the stream that the subchannel carries.
func (c *Conversation) offerToLead(l *Leg, sequence uint16, packet []byte) Fate {
	e, now := &c.lead, c.session.wheel.Now()
	if e.leg != l && e.leg != nil && now.Sub(e.heard) < leadSilence && c.follow(l, sequence, packet) {
		return NotLead
	}
	if e.leg != l {
		c.dismissLead()
	}
	// A talker is not sent its own speech, so its leg's stream cannot serve the other listeners.
	if now < l.talkingUntil {
		return Unicast
	}
	if e.leg == nil {
		c.session.leadTerms = max(c.session.leadTerms+1, 1)
		e.leg, e.elected, e.term = l, now, c.session.leadTerms
		e.sent++
		e.first, l.leadPlace = e.sent, leadPlace{e.term, e.sent, sequence}
	} else {
		l.leadPlace.advance(sequence)
		c.sendHeld(l.leadPlace.place)
	}
	e.heard = now
	return Multicast
}

// follow counts a packet of a leg that is not the lead, and holds it if no other leg has
// delivered it. It reports false if the packet cannot be held.
func (c *Conversation) follow(l *Leg, sequence uint16, packet []byte) bool {
	e, held, now := &c.lead, &c.slot.held, c.session.wheel.Now()
	switch p := &l.leadPlace; {
	case p.term == e.term:
		p.advance(sequence)
	case now.Sub(e.elected) < sameFrame:
		*p = leadPlace{e.term, e.first, sequence}
	case now.Sub(e.heard) < sameFrame:
		*p = leadPlace{e.term, e.sent, sequence}
	default:
		*p = leadPlace{e.term, e.sent + 1, sequence}
	}
	newest := e.sent
	if held.count > 0 {
		newest = held.packets[held.count-1].place
	}
	if int16(l.leadPlace.place-newest) <= 0 {
		return true
	}
	if !held.add(l.leadPlace.place, packet) {
		return false
	}
	if !e.overdue.Running() {
		e.overdue.Start(leadPatience)
	}
	return true
}

// sendHeld is called when the lead has reached a place. It sends the held packets that the lead
// has skipped, and forgets the one that it has just delivered.
func (c *Conversation) sendHeld(reached uint16) {
	e, held := &c.lead, &c.slot.held
	if int16(reached-e.sent) <= 0 {
		return
	}
	e.sent = reached
	for ; held.first < held.count && int16(held.packets[held.first].place-reached) <= 0; held.first++ {
		if p := held.packets[held.first]; p.place != reached && c.mapped && !c.bearer.faulty {
			c.bearer.Counts.Extra++
			c.bearer.send(TrafficMedia, c.slot.Media(), held.bytes[p.start:p.end])
		}
	}
	if held.first == held.count {
		held.first, held.count, held.used = 0, 0, 0
		e.overdue.Stop()
	} else {
		e.overdue.Start(leadPatience)
	}
}

// dismissLead sends what the lead has not delivered, and lets the next packet elect another.
func (c *Conversation) dismissLead() {
	if held := &c.slot.held; c.lead.leg != nil && held.count > 0 {
		c.sendHeld(held.packets[held.count-1].place + 1)
	}
	c.lead.leg = nil
}
