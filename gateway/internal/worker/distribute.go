package worker

import (
	"mbmsgw/internal/floor"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// This file is the packet path of the controlling and non-controlling roles, in
// which there are no copies to discard: we make them.

// distribute sends a talker's RTP packet to everybody else: once on each bearer,
// and to the legs that no bearer serves.
func (w *Worker) distribute(from *Leg, id wire.PacketID, packet []byte) {
	s, stream := from.session, floor.Both
	if from.member == nil {
		if s.nonControlling.IsEcho(id.SSRC) {
			w.counters.Drops[DropDuplicate]++
			return
		}
	} else {
		var permitted bool
		if stream, permitted = s.floor.Media(from.member, id.SSRC); !permitted {
			w.counters.Drops[DropNoPermission]++
			return
		}
		if s.upstream != nil {
			w.relay(s.upstream, Controlling, unicast.Media, packet)
		}
	}
	s.lastSpoken = spoken{from, id}
	s.machine.Distribute(&from.mbms, id, packet)
	for _, l := range s.unicastLegs() {
		if l != from && l.member.WantsMedia(stream) {
			w.relay(l, Client, unicast.Media, packet)
		}
	}
}

// spoken is a packet of speech, and the leg on which it came.
type spoken struct {
	by *Leg
	id wire.PacketID
}

// unicastLegs returns the legs that are not listeners. It goes through all the
// legs only after a change, and addLeg has made room for them.
func (s *Session) unicastLegs() []*Leg {
	if changes := s.machine.Changes(); changes != s.onUnicastAt {
		s.onUnicast, s.onUnicastAt = s.onUnicast[:0], changes
		for _, l := range s.legs {
			if l.mbms.Conversation() == nil {
				s.onUnicast = append(s.onUnicast, l)
			}
		}
	}
	return s.onUnicast
}

// arbitrate gives a floor control message to the session's own machine.
func (w *Worker) arbitrate(from *Leg, m *wire.Message) {
	var handled bool
	if s := from.session; from.member == nil {
		handled = s.nonControlling.FromControlling(m)
	} else if from.isMCOP() {
		handled = s.floor.Receive(from.member, from.withUrgency(m))
	} else {
		handled = s.floor.Receive(from.member, m)
	}
	if !handled {
		w.counters.Drops[DropUnexpected]++
	}
}

// A memberLink is a leg as its floor control machine sees it.
type memberLink struct{ leg *Leg }

// Send lets clause 10 see a Floor Granted, which outdates what the bearer has told the leg.
func (link memberLink) Send(packet []byte) {
	l := link.leg
	if m := l.parseOwn(packet); m != nil && m.Kind == wire.FloorGranted {
		l.session.machine.FromControlling(&l.mbms, m)
	}
	l.originate(Client, packet)
}

// Announce passes the leg's copy through clause 10, like one from a controlling
// function elsewhere.
func (link memberLink) Announce(packet []byte) {
	l := link.leg
	m := l.parseOwn(packet)
	if m == nil {
		l.originate(Client, packet)
	} else if v := l.session.machine.FromControlling(&l.mbms, m); v.Fate == mbms.Unicast || v.AlsoUnicast {
		l.originate(Client, m.Bytes())
	}
}

// parseOwn returns a copy of a message of our own that clause 10 may change, until the next call, or nil.
func (l *Leg) parseOwn(packet []byte) *wire.Message {
	w := l.session.worker
	if w.announcement.Parse(w.announced[:copy(w.announced[:], packet)]) != nil {
		return nil
	}
	return &w.announcement
}

// An upstreamLink is a non-controlling session's side towards its controlling function.
type upstreamLink struct{ leg *Leg }

func (link upstreamLink) Send(packet []byte) { link.leg.originate(Controlling, packet) }

// originate sends a message of our own. There is none if what a peer gave us, with
// what we add, does not fit in a field.
func (l *Leg) originate(to Peer, packet []byte) {
	if w := l.session.worker; len(packet) == 0 {
		w.counters.Drops[DropOversized]++
	} else {
		w.relay(l, to, unicast.Floor, l.withFloorSSRC(to, packet))
	}
}
