package floor

import "slices"

// This file is how the floor's state is told again to members that may have missed it.

// remindTalkers reminds a member's talkers, or with nil all talkers, where they stand.
func (s *Server) remindTalkers(on *Member) {
	// Reminding one may end its grant, and begin another's.
	var talkers [MaxTalkers + 1]*talker
	for _, t := range talkers[:copy(talkers[:], s.talkers)] {
		if (on == nil || t.from == on) && slices.Contains(s.talkers, t) {
			s.remind(t)
		}
	}
}

// tellOfOthers tells a member that talks who else does.
func (s *Server) tellOfOthers(m *Member) {
	switch overriding := s.overriding(); {
	case len(s.talkers) < 2 || !s.Talks(m):
	case overriding == nil:
		s.tellState(m, nil)
	case overriding.from != m:
		s.tell(m, s.taken(overriding))
	}
}

// restate tells every member how the floor stands. A sole talker is told by Floor
// Granted, since a Floor Taken would end its grant at a non-controlling function
// (clause 6.5.5.4.6).
func (s *Server) restate() {
	if s.Initialising {
		return
	}
	s.remindTalkers(nil)
	switch overriding := s.overriding(); {
	case len(s.talkers) == 0:
		s.announce(s.idle(0), everyone)
	case overriding == nil:
		last := s.talkers[len(s.talkers)-1]
		s.announce(s.taken(last), func(m *Member) bool { return len(s.talkers) > 1 || m != last.from })
	default:
		overridden := s.talkerFunc(func(t *talker) bool { return !t.overriding })
		s.announce(s.taken(overridden), func(m *Member) bool { return m.hears(Overridden) && !s.Talks(m) })
		s.announce(s.taken(overriding), func(m *Member) bool {
			return m != overriding.from && (m.hears(Overriding) || m == overridden.from)
		})
	}
}
