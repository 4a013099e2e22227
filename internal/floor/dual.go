package floor

import (
	"slices"

	"mbmsgw/internal/wire"
)

// overriding returns the talker that overrides another under dual floor (the state 'D:
// Floor Taken'), or nil.
func (s *Server) overriding() *talker {
	return s.talkerFunc(func(t *talker) bool { return t.overriding })
}

func (s *Server) streamOf(t *talker) Hearing {
	switch {
	case t.overriding:
		return Overriding
	case s.overriding() != nil:
		return Overridden
	}
	return Both
}

// override makes the sender of a request a second, overriding talker (clause 6.3.6.3.2).
func (s *Server) override(from *Member, m *wire.Message, rank rank) {
	overridden := s.talkers[0].from
	t := s.admit(from, m, rank, true)
	s.sendGranted(t)
	s.announce(s.idle(0), func(m *Member) bool { return m.Hears == Overriding && m != from && m != overridden && !s.isQueued(m) })
	s.announce(s.taken(t), func(m *Member) bool { return m != from && (m.hears(Overriding) || m == overridden) })
}

// endDual tells the members that one of the two talkers has gone.
func (s *Server) endDual(gone *talker) {
	left := s.talkers[0]
	stream, mark := Overriding, wire.DualFloor // clauses 6.3.6.3.3 to 6.3.6.3.8
	if !gone.overriding {                      // clauses 6.3.4.3.2 and 6.3.6.3.9: T11 and T12 run on as T1 and T2
		stream, mark, left.overriding = Overridden, 0, false
	}
	s.announce(s.idle(mark), func(m *Member) bool { return (m.hears(stream) || m == gone.from || m == left.from) && !s.isQueued(m) })
	s.announce(s.taken(left), func(m *Member) bool { return m != left.from && (m.Hears == stream || m == gone.from || s.isQueued(m)) })
}

// isQueued reports whether a client is in the queue. A Floor Idle would make the client
// give up its request (clause 6.2.4.9.8), so it is sent none while somebody still talks.
func (c *call) isQueued(m *Member) bool {
	return slices.ContainsFunc(c.queue, func(r *request) bool { return r.isAt(m, wire.TrackInfo{}) })
}
