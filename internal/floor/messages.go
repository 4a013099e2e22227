package floor

import (
	"math"
	"time"

	"mbmsgw/internal/wire"
)

// This file builds the server's messages.

// indicatorFor returns the Floor Indicator of messages about a talker.
func (s *Server) indicatorFor(t *talker) wire.Indicator {
	i := s.indicator() | t.urgency.indicator()
	switch {
	case t.overriding:
		i |= wire.DualFloor
	case len(s.talkers) > 1 && s.overriding() == nil:
		i |= wire.MultiTalker
	}
	return i
}

// sendGranted sends Floor Granted (clause 6.3.4.4.2 step 1).
func (s *Server) sendGranted(t *talker) {
	_, left := s.limits(t)
	if t.t2.Running() {
		left = t.stopAt.Sub(s.wheel.Now())
	}
	b := s.build(wire.FloorGranted).Duration(seconds(left)).AudioSSRC(t.message.SSRC).Priority(t.priority)
	b = withIndicator(withTrack(b, &t.message), s.indicatorFor(t))
	t.from.Link.Send(b.WantAck(s.Acknowledge || s.Ambient && s.RemotelyInitiated).Bytes())
}

// seconds returns the value of a Duration field, rounded up.
func seconds(d time.Duration) uint16 {
	return uint16(min((d+time.Second-1)/time.Second, math.MaxUint16))
}

// taken builds a Floor Taken, without its sequence number (clause 6.3.4.4.2 step 3).
func (s *Server) taken(t *talker) wire.Builder {
	indicator := s.indicatorFor(t)
	b := withIndicator(s.build(wire.FloorTaken), indicator).Permission(!s.oneWay()).WantAck(s.Acknowledge)
	if !indicator.Has(wire.MultiTalker) {
		return withTalker(b, &t.request)
	}

	var talkers roster
	for _, t := range s.talkers {
		user, alias := t.shown()
		talkers.add(user, alias, t.audio)
	}
	return talkers.write(b)
}

// withTalker adds to a Floor Taken what the other members may know about its one talker.
func withTalker(b wire.Builder, r *request) wire.Builder {
	user, alias := r.shown()
	b = b.GrantedParty(user).FunctionalAlias(alias).AudioSSRC(r.audio)
	if location, ok := r.message.Location(); ok && user != "" {
		b = b.Location(location)
	}
	return b
}

// idle builds a Floor Idle, without its sequence number.
func (s *Server) idle(mark wire.Indicator) wire.Builder {
	return withIndicator(s.build(wire.FloorIdle), s.indicator()|mark).WantAck(s.Acknowledge)
}

// tellState tells one member the state of the floor. answered is the message that this
// answers, or nil.
func (s *Server) tellState(to *Member, answered *wire.Message) {
	for i := len(s.talkers) - 1; i >= 0; i-- {
		if t := s.talkers[i]; to.hears(s.streamOf(t)) {
			s.tell(to, withTrack(s.taken(t), answered))
			return
		}
	}
	s.tell(to, withTrack(s.idle(0), answered))
}

func (s *Server) sendRevoke(t *talker) {
	b := withTrack(s.build(wire.FloorRevoke).RejectCause(t.cause, ""), &t.message)
	t.from.Link.Send(withIndicator(b, s.indicatorFor(t)).Bytes())
	t.t8.Start(s.T8)
}

// sendPosition sends Floor Queue Position Info. It asks for a Floor Ack if the request is
// unconfirmed.
func (s *Server) sendPosition(to *Member, m *wire.Message) {
	info := wire.QueueInfo{Position: wire.NotQueued}
	ack := s.Acknowledge
	if at := s.queue.find(to, m); at >= 0 {
		info = wire.QueueInfo{Position: uint8(min(at+1, MaxQueueDepth)), Priority: s.queue[at].priority}
		ack = ack || s.queue[at].unconfirmed
	}
	to.denial.positionAsked = to.denial.positionAsked || ack
	b := withTrack(s.build(wire.FloorQueuePositionInfo).QueueInfo(info), m)
	to.Link.Send(withIndicator(b, s.indicator()).WantAck(ack).Bytes())
}

// announceRelease sends Floor Release Multi Talker. The talker gets it too, as the
// answer to its Floor Release.
func (s *Server) announceRelease(t *talker) {
	user, _ := t.shown()
	packet := s.build(wire.FloorReleaseMultiTalker).UserID(user).AudioSSRC(t.message.SSRC).Indicator(s.indicator() | wire.MultiTalker).Bytes()
	for _, m := range s.members {
		m.Link.Announce(packet)
	}
}
