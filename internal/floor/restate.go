package floor

import (
	"math/rand/v2"
	"slices"

	"mbmsgw/internal/wire"
)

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

// enquire asks the controlling function how the floor stands. No message does that,
// but a Floor Release from a participant that holds nothing is answered with Floor
// Idle or Floor Taken (clauses 6.3.5.3.7 and 6.3.5.4.5).
func (n *NonControlling) enquire() {
	for n.enquiry == 0 || n.member(n.enquiry) != nil {
		n.enquiry = rand.Uint32()
	}
	n.upstream.Send(n.build(wire.FloorRelease).TrackInfo(wire.TrackInfo{ParticipantType: bytesOf(unknownType)}, n.enquiry).Bytes())
}

// answersEnquiry reports whether a message with this one reference is the answer.
func (n *NonControlling) answersEnquiry(m *wire.Message, reference uint32) bool {
	return n.enquiry != 0 && reference == n.enquiry && (m.Kind == wire.FloorIdle || m.Kind == wire.FloorTaken)
}

// restate tells every member the answer to an enquiry. Unlike a Floor Taken for all,
// that may name our own talker. So a grant stays unless the answer shows that the
// controlling function has ended it.
func (n *NonControlling) restate(answer *wire.Message) {
	var talkers roster
	talkers.read(answer)
	idle := answer.Kind == wire.FloorIdle
	if !answer.Indicator().Has(wire.DualFloor) {
		n.withdraw(func(r *request) bool { return idle || talkers.omits(r) })
	}
	if idle {
		n.emptyQueue()
	}
	n.remember(n.build(answer.Kind).Copy(answer, wire.FieldSequence, wire.FieldTrackInfo))
	for _, t := range n.talkers {
		n.sendGranted(t)
	}
	n.announce(n.build(n.state.Kind).Copy(&n.state.Message), n.needsState)
	n.settleAll(answer)
	n.acknowledge(n.upstream, answer)
}
