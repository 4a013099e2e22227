package floor

import "mbmsgw/internal/wire"

// StepDown makes the server a non-controlling function (clause 6.5.2.3), and must
// be the last use of it. Talkers keep their permission, and it is for signalling
// to tell the new controlling function of them. RequestAgain completes the step.
func (s *Server) StepDown(settings Settings, upstream Sender) *NonControlling {
	s.Stop()
	n := nonControllingFor(s.call, settings, upstream)
	for _, m := range n.members {
		m.permitted, m.owedAcks = false, 0
	}
	for _, t := range s.talkers {
		r := n.talkers.insert(len(n.talkers), t.from, &t.message, t.rank)
		r.overriding, r.stream = t.overriding, t.stream
		n.remember(s.taken(t).WantAck(false))
		t.from.permitted = true
	}
	return n
}

// RequestAgain passes on every request of the passive queue, to a controlling
// function that does not have them (clause 6.5.2.3.3 step 2). Those that the
// passive queue does not hold are denied.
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

// StepUp makes the non-controlling function a server, when its temporary group
// splits, and must be the last use of it. Its own talkers go on, the highest in
// rank if there is not room for all, and the passive queue becomes the active one.
func (n *NonControlling) StepUp(settings Settings) *Server {
	n.restating.Stop()
	s := serverFor(n.call, settings)
	for _, m := range s.members {
		if m.unlisted {
			s.deny(m, nil, wire.DenyQueueFull)
		}
		m.asking, m.unlisted = false, false
	}
	n.talkers.sort()
	for i, r := range n.talkers {
		if s.hasRoomFor(r.from) || i == 1 && s.Override && n.talkers[0].overriding {
			s.queue.remove(s.queue.find(r.from, &r.message))
			s.admit(r.from, &r.message, r.rank, false).stream = r.stream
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
	return s
}
