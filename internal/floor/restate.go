package floor

import (
	"math/rand/v2"
	"slices"

	"mbmsgw/internal/wire"
)

// This file repeats the floor's state to members that may have missed it.

// remindTalkers repeats the Floor Granted or Floor Revoke of each talker on a member, or
// of every talker if on is nil.
func (s *Server) remindTalkers(on *Member) {
	// The loop runs over a copy, because a reminder may end one grant and begin another.
	var talkers [MaxTalkers + 1]*talker
	for _, t := range talkers[:copy(talkers[:], s.talkers)] {
		if (on == nil || t.from == on) && slices.Contains(s.talkers, t) {
			s.remind(t)
		}
	}
}

// tellOfOthers tells a member that has the floor about the other talkers.
func (s *Server) tellOfOthers(m *Member) {
	switch overriding := s.overriding(); {
	case len(s.talkers) < 2 || !s.Talks(m):
	case overriding == nil:
		s.tellState(m, nil)
	case overriding.from != m:
		s.tell(m, s.taken(overriding))
	}
}

// restate tells every member the state of the floor. A sole talker gets only Floor
// Granted, because a Floor Taken would end its grant at a non-controlling function
// (clause 6.5.5.4.6).
func (s *Server) restate() {
	if s.Initialising {
		return
	}
	s.remindTalkers(nil)
	switch overriding := s.overriding(); {
	case len(s.talkers) == 0:
		s.announce(s.idle(0), everyone)
		s.endDoubts()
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

// enquire asks the controlling function for the state of the floor. The protocol has no
// such query. But a Floor Release from a participant that holds nothing is answered with
// Floor Idle or Floor Taken (clauses 6.3.5.3.7 and 6.3.5.4.5), so enquire sends one
// under a reference that no member has.
func (n *NonControlling) enquire() {
	for n.enquiry == 0 || n.member(n.enquiry) != nil {
		n.enquiry = rand.Uint32()
	}
	n.upstream.Send(n.build(wire.FloorRelease).TrackInfo(wire.TrackInfo{ParticipantType: bytesOf(unknownType)}, n.enquiry).Bytes())
}

// answersEnquiry reports whether a message, whose Track Info holds only this reference,
// is the answer to enquire.
func (n *NonControlling) answersEnquiry(m *wire.Message, reference uint32) bool {
	return n.enquiry != 0 && reference == n.enquiry && (m.Kind == wire.FloorIdle || m.Kind == wire.FloorTaken)
}

// restate passes the answer to an enquiry on to every member. Unlike a Floor Taken that
// is addressed to all, the answer may name one of our own talkers. So a grant stays
// unless the answer shows that the controlling function has ended it.
func (n *NonControlling) restate(answer *wire.Message) {
	var talkers roster
	talkers.read(answer)
	idle := answer.Kind == wire.FloorIdle
	if !answer.Indicator().Has(wire.DualFloor) {
		n.withdraw(func(r *request) bool { return idle || talkers.omits(r) })
	}
	if idle {
		n.emptyQueue()
		n.endDoubts()
	}
	n.remember(n.build(answer.Kind).Copy(answer, wire.FieldSequence, wire.FieldTrackInfo))
	for _, t := range n.talkers {
		n.sendGranted(t)
	}
	n.announce(n.build(n.state.Kind).Copy(&n.state.Message), n.needsState)
	n.settleAll(answer)
	n.askForMembersInDoubt()
	n.acknowledge(n.upstream.Send, answer)
}
