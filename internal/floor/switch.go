package floor

import (
	"slices"

	"mbmsgw/internal/wire"
)

// StepDown turns the server into a non-controlling function (clause 6.5.2.3). The caller
// must not use the server afterwards. Talkers keep their permission, and signalling must
// tell the new controlling function about them. The caller completes the change by
// calling RequestAgain.
func (s *Server) StepDown(settings Settings, upstream Sender) *NonControlling {
	s.Stop()
	s.denyUnconfirmed()
	n := nonControllingFor(s.call, settings, upstream)
	for _, m := range n.members {
		m.permitted, m.owedAcks = false, 0
		if m.denial.repeats > 0 {
			m.denial.timer.Start(n.T7)
		}
	}
	for _, t := range s.talkers {
		r := n.talkers.insert(len(n.talkers), t.from, &t.message, t.rank)
		r.overriding, r.unconfirmed, r.stream = t.overriding, t.unconfirmed, t.stream
		n.remember(s.taken(t).WantAck(false))
		t.from.permitted = true
	}
	return n
}

// RequestAgain forwards every request in the passive queue to a controlling function
// that does not have them (clause 6.5.2.3.3 step 2). Requests that are missing from the
// passive queue are denied.
func (n *NonControlling) RequestAgain() {
	n.changes++
	for _, m := range n.members {
		n.dropUnlisted(m)
	}
	n.resentAt = n.wheel.Now()
	for _, r := range n.queue {
		r.resent = true
		n.forwardRequest(r.from, &r.message)
	}
}

// StepUp turns the non-controlling function into a server, when its temporary group
// splits. The caller must not use n afterwards. Its own talkers keep the floor, or the
// highest in rank do if there is not room for all. The passive queue becomes the active
// queue.
func (n *NonControlling) StepUp(settings Settings) *Server {
	n.restating.Stop()
	s := serverFor(n.call, settings)
	for _, m := range s.members {
		s.denyUnlisted(m)
		m.asking, m.polled = false, false
	}
	n.talkers.sort()
	for i, r := range n.talkers {
		if s.hasRoomFor(r.from) || i == 1 && s.Override && n.talkers[0].overriding {
			s.queue.remove(s.queue.find(r.from, &r.message))
			t := s.admit(r.from, &r.message, r.rank, false)
			t.stream, t.unconfirmed = r.stream, r.unconfirmed
		} else {
			s.dismiss(r.from, &r.message, wire.RevokePreempted)
		}
	}
	if len(s.talkers) > s.MaxTalkers {
		s.talkers[0].overriding = true
	}
	alone := len(n.talkers) == 1 && n.state.Kind == wire.FloorTaken && !n.state.Indicator().Has(wire.MultiTalker|wire.DualFloor)
	if len(s.talkers) > 0 && !alone { // the members know of talkers that have gone
		s.restate()
	}
	s.queue.sort()
	s.advance()
	if slices.ContainsFunc(s.queue, isUnconfirmed) {
		s.confirming.Start(s.T7)
	}
	return s
}
