package floor

import (
	"slices"

	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// This file finds out, after a restart, who is really queued. The snapshot may lack a
// request that was made after it, and may hold a request or a grant that has ended since.
// So a restored request is unconfirmed until there is news of it, and any other client
// that can be queued is in doubt.
//
// Clause 6.2.4 gives the means. A queued participant acknowledges a Floor Queue Position
// Info, and leaves the queue at a Floor Deny. A participant without a request discards
// both. A grant that nobody wants needs no such care, because T1 ends it.

const (
	// maxPositionRepeats is how often a server sends an unconfirmed request's position.
	maxPositionRepeats = 3
	// maxDenyRepeats is how often an unasked Floor Deny is repeated after the first.
	maxDenyRepeats = 2
	// requestLost is the reject phrase of an unasked Floor Deny.
	requestLost = "Request lost"
)

// A denial is the last unasked Floor Deny that a client was sent.
type denial struct {
	timer         timers.Timer // runs for T7 after each copy, or until the Floor Ack
	cause         wire.Cause
	repeats       uint8 // how many are still to be sent
	positionAsked bool  // a Floor Queue Position Info has asked for a Floor Ack since
}

// doubtMembers begins the search for requests that the snapshot lacks. A non-controlling
// function has a copy of its clients' requests, and this Floor Deny asks for them again.
func (c *call) doubtMembers() {
	for _, m := range c.members {
		if m.NonControlling {
			c.deny(m, nil, wire.DenyQueueFull)
		} else {
			m.inDoubt = m.Queueing && !c.isQueued(m)
		}
	}
}

// endDoubts records that every member is sent a Floor Idle, at which a client leaves the
// queue (clause 6.2.4.9.8).
func (c *call) endDoubts() {
	for _, m := range c.members {
		m.endDoubt()
	}
}

// endDoubt records that it is known whether the member is queued. A Floor Deny is no
// longer repeated then, because it would end a request that has been made since.
func (m *Member) endDoubt() { m.inDoubt, m.denial.repeats = false, 0 }

// denyUnasked sends Floor Deny to a participant that may believe that it is queued. The
// message may cross a new Floor Request, and the client then takes it for the answer. It
// asks for a Floor Ack, which shows whether that has happened. It has no Floor Indicator,
// because some clients refuse a Floor Deny that has one.
//
// The message is repeated only to a member that is the client itself. For a client behind
// a non-controlling function, that function is the first to know of a new request.
func (c *call) denyUnasked(to *Member, request *wire.Message, cause wire.Cause) {
	c.crossingUntil = c.wheel.Now().Add(c.T7)
	c.sendLost(to, request, cause)
	if request == nil || !request.HasTrackInfo() {
		c.awaitAck(to, cause, maxDenyRepeats)
	}
}

func (c *call) sendLost(to *Member, request *wire.Message, cause wire.Cause) {
	to.Link.Send(withTrack(c.build(wire.FloorDeny).RejectCause(cause, requestLost), request).WantAck(true).Bytes())
}

// awaitAck records that a client has just been sent an unasked Floor Deny.
func (c *call) awaitAck(m *Member, cause wire.Cause, repeats uint8) {
	c.crossingUntil = c.wheel.Now().Add(c.T7)
	m.denial.cause, m.denial.repeats, m.denial.positionAsked = cause, repeats, false
	m.denial.timer.Start(c.T7)
}

// repeatDenial runs when a client has not acknowledged an unasked Floor Deny for T7.
func (c *call) repeatDenial(m *Member) {
	if c.talks(m) {
		m.denial.repeats = 0
	}
	if d := &m.denial; d.repeats > 0 {
		c.sendLost(m, nil, d.cause)
		c.awaitAck(m, d.cause, d.repeats-1)
	}
}

// noteDelivery records that a client is passed a message that asks for a Floor Ack. An
// unasked Floor Deny from the controlling function is then treated as one of our own.
func (n *NonControlling) noteDelivery(to *Member, m *wire.Message) {
	switch cause, phrase, _ := m.RejectCause(); {
	case m.Kind == wire.FloorDeny && view(phrase) == requestLost:
		n.awaitAck(to, cause, maxDenyRepeats)
	case m.Kind == wire.FloorQueuePositionInfo:
		to.denial.positionAsked = true
	}
}

// noteAck returns the kind of message that a member's Floor Ack answers, and ends the
// wait if that is an unasked Floor Deny. The MCOP client answers a Floor Deny with a Floor
// Ack that names Floor Queue Position Info. Such a Floor Ack is taken for the answer only
// if no position has asked for one.
func (m *Member) noteAck(ack *wire.Message) wire.Kind {
	kind, _ := ack.Acknowledged()
	d := &m.denial
	answers := kind == wire.FloorDeny || kind == wire.FloorQueuePositionInfo && !d.positionAsked
	if !answers || !d.timer.Running() || ack.HasTrackInfo() {
		return kind
	}
	d.timer.Stop()
	d.repeats = 0
	return wire.FloorDeny
}

// endsRequest reports whether a Floor Ack for this kind of message answers denyUnasked. Its
// sender has then given up any request that it sent before the Floor Ack (clause 6.2.4.4.4).
func (c *call) endsRequest(acknowledged wire.Kind) bool {
	return acknowledged == wire.FloorDeny && c.wheel.Now() < c.crossingUntil
}

// denyFormerTalker sends Floor Deny to a restored talker whose grant ends without its Floor
// Release. It may have released the floor after the snapshot, and been queued again.
func (c *call) denyFormerTalker(t *request) {
	if t.unconfirmed && queueing(t.from, &t.message) {
		c.denyUnasked(t.from, &t.message, wire.DenyOther)
	}
}

func isUnconfirmed(r *request) bool { return r.unconfirmed }

// repeatPositions asks the clients of the unconfirmed requests whether they still wait.
func (s *Server) repeatPositions() {
	s.positionsSent++
	for _, r := range s.queue {
		if r.unconfirmed {
			s.sendPosition(r.from, &r.message)
		}
	}
}

// confirm runs every T7 after a restart, until no request is in doubt. While the floor is
// idle, Floor Idle does its work.
func (s *Server) confirm() {
	for _, m := range s.members {
		if m.inDoubt && !s.Talks(m) && (len(s.talkers) > 0 || s.Initialising) {
			s.denyUnasked(m, nil, wire.DenyOther)
		}
		m.inDoubt = false
	}
	switch {
	case !slices.ContainsFunc(s.queue, isUnconfirmed):
	case s.positionsSent < maxPositionRepeats:
		s.repeatPositions()
		s.confirming.Start(s.T7)
	default:
		s.denyUnconfirmed()
		s.advance() // one of them may have kept another from pre-empting
	}
}

// denyUnconfirmed ends the requests whose clients have not answered.
func (s *Server) denyUnconfirmed() {
	s.changes++
	for _, r := range s.queue {
		if r.unconfirmed {
			s.denyUnasked(r.from, &r.message, wire.DenyOther)
		}
	}
	s.queue.removeFunc(isUnconfirmed)
}

// dropCrossed releases the request of a participant that has acknowledged a Floor Deny. It
// says so again, in case the network has put a later request before the Floor Ack. A
// talker keeps the floor, since it may acknowledge a Floor Deny that it ignores.
func (n *NonControlling) dropCrossed(from *Member, ack *wire.Message) {
	if n.talkers.find(from, ack) < 0 && (n.queue.find(from, ack) >= 0 || from.unlisted) {
		path, _ := ack.TrackInfo()
		n.unlist(from, path)
		n.release(from, ack)
		n.deny(from, ack, wire.DenyOther)
	}
}

// askPosition asks the controlling function whether it holds a participant's request
// (clause 6.3.5.4.7).
func (n *NonControlling) askPosition(from *Member, request *wire.Message) {
	from.polled = true
	n.upstream.Send(n.pushReference(wire.Build(n.scratch[:0], wire.FloorQueuePositionRequest, request.SSRC), from, request).Bytes())
}

// askForMembersInDoubt asks once for the position of each member in doubt, as soon as
// somebody is known to have the floor.
func (n *NonControlling) askForMembersInDoubt() {
	for _, m := range n.members {
		if m.inDoubt && !m.polled && n.state.Kind == wire.FloorTaken && !n.Talks(m) {
			n.askPosition(m, n.synthesize(m.ssrc, wire.TrackInfo{}))
		}
	}
}

// learnPosition handles a Floor Queue Position Info, and reports whether it is to be
// delivered. asked is the index of the request in the passive queue, or -1.
func (n *NonControlling) learnPosition(to *Member, rest wire.TrackInfo, m *wire.Message, asked int) bool {
	inDoubt := to.inDoubt && rest.Len() == 0
	if saysQueued(m) {
		if asked >= 0 {
			n.queue[asked].resent, n.queue[asked].unconfirmed = false, false
		} else {
			to.unlisted = true
		}
		to.endDoubt()
		return true
	}
	if inDoubt || asked >= 0 && n.queue[asked].unconfirmed {
		n.unlist(to, rest)
		n.denyUnasked(to, n.synthesize(to.ssrc, rest), wire.DenyOther)
		return false
	}
	return !to.polled
}
