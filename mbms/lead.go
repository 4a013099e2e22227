package mbms

import (
	"time"

	"mbmsgw/timers"
)

// Some controlling functions rewrite RTP headers for each leg, so that copies cannot be
// recognised. One listener is then the lead, and its stream goes on the subchannel. The other
// legs' packets are counted, and one that the lead has not delivered yet is held. It is sent
// if the lead skips it, falls silent or gives up its part. A leg's count begins with a guess from
// the time, which its payloads then correct.

const (
	// leadSilence is how long a lead keeps its part while no other leg is ahead of it.
	leadSilence = 200 * time.Millisecond
	// leadPatience is how long a held packet waits for the lead's copy.
	leadPatience = 50 * time.Millisecond
	// sameFrame is the most time that is assumed between two copies of one packet, when a leg
	// begins to be counted.
	sameFrame    = 10 * time.Millisecond
	talkerMemory = time.Second
	// When the payloads that no other leg has had outnumber the others by maxUnmatched, the
	// controlling function is taken to rewrite payloads too.
	maxUnmatched = 8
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
	unmatched      int          // the recent payloads that no other leg has had, less those that one has
}

// comparesPayloads reports whether the copies of one packet can be expected to have one payload.
func (e *lead) comparesPayloads() bool { return e.unmatched < maxUnmatched }

// matched records that two legs have delivered the same payload.
func (e *lead) matched() { e.unmatched = max(e.unmatched-1, -8*maxUnmatched) }

// A placeLog has the payload digests of the latest packets that have been sent or held.
type placeLog [64]struct{ term, place, digest uint16 }

func (g *placeLog) add(term, place, digest uint16) {
	entry := &g[place%uint16(len(g))]
	entry.term, entry.place, entry.digest = term, place, digest
}

// at returns the digest at a place, if that place has had a packet.
func (g *placeLog) at(term, place uint16) (digest uint16, taken bool) {
	entry := g[place%uint16(len(g))]
	return entry.digest, entry.term == term && entry.place == place
}

// find returns the place of a digest, if exactly one place has it.
func (g *placeLog) find(term, digest uint16) (place uint16, found bool) {
	count := 0
	for _, entry := range g {
		if entry.term == term && entry.digest == digest {
			place, count = entry.place, count+1
		}
	}
	return place, count == 1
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
	log                placeLog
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
		c.sendHeld(l.leadPlace.place, packet)
	}
	c.slot.held.log.add(e.term, l.leadPlace.place, digest(packet))
	e.heard = now
	return Multicast
}

// follow counts a packet of a leg that is not the lead. If no other leg has delivered it, it is
// held, or sent if the lead is past it already. follow reports false if it cannot be held.
func (c *Conversation) follow(l *Leg, sequence uint16, packet []byte) bool {
	e, held, p, payload := &c.lead, &c.slot.held, &l.leadPlace, digest(packet)
	guessed := p.term != e.term
	if guessed {
		*p = leadPlace{e.term, e.guessPlace(c.session.wheel.Now()), sequence}
	} else {
		p.advance(sequence)
	}
	other, taken := held.log.at(e.term, p.place)
	if taken && other == payload {
		e.matched()
		return true
	}
	if taken && !e.comparesPayloads() {
		return true
	}
	if taken || guessed {
		if place, found := held.log.find(e.term, payload); found {
			p.place = place
			e.matched()
			return true
		}
	}
	newest := e.sent
	if held.count > 0 {
		newest = held.packets[held.count-1].place
	}
	if taken {
		p.place, e.unmatched = newest+1, e.unmatched+1
	}
	held.log.add(e.term, p.place, payload)
	if int16(p.place-newest) <= 0 {
		c.sendForLead(packet)
		return true
	}
	if !held.add(p.place, packet) {
		return false
	}
	if !e.overdue.Running() {
		e.overdue.Start(leadPatience)
	}
	return true
}

// guessPlace returns the likely place of a leg's first packet in this lead's term.
func (e *lead) guessPlace(now timers.Time) uint16 {
	switch {
	case now.Sub(e.elected) < sameFrame:
		return e.first
	case now.Sub(e.heard) < sameFrame:
		return e.sent
	}
	return e.sent + 1
}

// sendHeld is called when the lead has reached a place with a packet. It sends the held packets
// that the lead has skipped, and forgets the one that the lead has just delivered.
func (c *Conversation) sendHeld(reached uint16, delivered []byte) {
	e, held := &c.lead, &c.slot.held
	if int16(reached-e.sent) <= 0 {
		return
	}
	e.sent = reached
	for ; held.first < held.count && int16(held.packets[held.first].place-reached) <= 0; held.first++ {
		p := held.packets[held.first]
		if packet := held.bytes[p.start:p.end]; p.place != reached {
			c.sendForLead(packet)
		} else if digest(packet) == digest(delivered) {
			e.matched()
		} else if e.comparesPayloads() {
			e.unmatched++
			c.sendForLead(packet)
		}
	}
	if held.first == held.count {
		held.first, held.count, held.used = 0, 0, 0
		e.overdue.Stop()
	} else {
		e.overdue.Start(leadPatience)
	}
}

// sendForLead sends a packet that the lead has not delivered.
func (c *Conversation) sendForLead(packet []byte) {
	if c.mapped && !c.bearer.faulty {
		c.bearer.Counts.Extra++
		c.bearer.send(TrafficMedia, c.slot.Media(), packet)
	}
}

// dismissLead sends what the lead has not delivered, and lets the next packet elect another.
func (c *Conversation) dismissLead() {
	if held := &c.slot.held; c.lead.leg != nil && held.count > 0 {
		c.sendHeld(held.packets[held.count-1].place+1, nil)
	}
	c.lead.leg = nil
}
