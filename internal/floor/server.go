package floor

import (
	"slices"

	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// A Server is the floor control server of one call (clause 6.3).
//
// The specification describes three state machines: 'G:' for the call, 'U:' for each
// participant and 'D:' for dual floor. Their states are not stored here, because they
// could then disagree. They are derived from the list of talkers:
//
//	'G: Floor Idle'            there is no talker
//	'G: Floor Taken'           there are one or more talkers
//	'G: pending Floor Revoke'  a talker has been revoked
//	'D: Floor Taken'           a talker is overriding another
//	'U: permitted'             the participant is a talker
//	'U: pending Floor Revoke'  the participant is a talker that has been revoked
//	'U: not permitted and …'   the participant is not a talker; the rest follows 'G:'
//
// This file and interface.go are the 'U:' procedures, arbitration.go is 'G:', and
// dual.go is 'D:'.
type Server struct {
	*call
	talkers []*talker // in the order of their grants; preallocated up to the capacity
	t4, t7  timers.Timer
	c7      int
	// inactive is set when T4 expires. Signalling reads it through Status.
	inactive bool
	former   [MaxTalkers]former // the latest first
	// confirming runs after a restart, while it is not known who is queued.
	confirming    timers.Timer
	positionsSent int
}

// NewServer returns a server whose floor is idle. It sends as ssrc.
func NewServer(wheel *timers.Wheel, ssrc uint32, settings Settings) *Server {
	s := serverFor(&call{wheel: wheel, ssrc: ssrc}, settings)
	s.t4.Start(s.T4)
	return s
}

func serverFor(c *call, settings Settings) *Server {
	s := &Server{call: c}
	c.source, c.talks = wire.SourceControlling, s.Talks
	s.t4.Init(c.wheel, func() { s.inactive = true })
	s.t7.Init(c.wheel, s.repeatIdle)
	s.confirming.Init(c.wheel, s.confirm)
	c.restating.Init(c.wheel, s.restate)
	s.reserve(settings)
	return s
}

func (s *Server) reserve(settings Settings) {
	s.configure(settings)
	if need := s.MaxTalkers + 1; cap(s.talkers) < need { // one more may override
		grown := make([]*talker, need)
		for i := copy(grown, s.talkers[:cap(s.talkers)]); i < need; i++ {
			grown[i] = s.newTalker()
		}
		s.talkers = grown[:len(s.talkers)]
	}
}

// Configure implements Machine.
func (s *Server) Configure(settings Settings) {
	formed := s.Initialising && !settings.Initialising
	s.reserve(settings)
	if formed && slices.ContainsFunc(s.members, s.grantUnasked) {
		return
	}
	if formed && len(s.talkers) > 0 { // those who joined meanwhile have been told nothing
		s.restate()
	}
	if formed || len(s.queue) > 0 { // clause 6.3.4.8
		s.advance()
	}
}

// Greet implements Machine (clause 6.3.5.2.2).
func (s *Server) Greet(m *Member) {
	m.muted = false
	switch {
	case s.Initialising:
	case s.Talks(m):
		s.remindTalkers(m)
		s.tellOfOthers(m)
	case !s.grantUnasked(m):
		s.tellState(m, nil)
	}
}

// Leave implements Machine (clauses 6.3.5.8.2, 6.3.4.4.11 and 6.3.6.3.8).
func (s *Server) Leave(m *Member) {
	s.leave(m)
	// The end of a grant can bring messages for the member, whose link may be closed by now.
	link := m.Link
	m.Link = closedLink{}
	for t := s.talkerOn(m); t != nil; t = s.talkerOn(m) {
		s.end(t)
	}
	m.denial.timer.Stop()
	m.Link = link
}

// A closedLink discards what it is sent.
type closedLink struct{}

func (closedLink) Send([]byte)     {}
func (closedLink) Announce([]byte) {}

// Ask implements Machine. The first to join a call may have the floor while
// the others are being invited.
func (s *Server) Ask(m *Member, i Implicit) {
	talked := s.Talks(m)
	s.receiveRequest(m, implicit(m, i), true)
	if !talked && !i.Behind && s.overriding() == nil { // it may have joined just now, and know of no other talker
		s.tellOfOthers(m)
	}
}

// Talks implements Machine.
func (s *Server) Talks(m *Member) bool { return s.talkerOn(m) != nil }

// Receive implements Machine.
func (s *Server) Receive(from *Member, m *wire.Message) bool {
	from.ssrc = m.SSRC
	s.changes++
	switch m.Kind {
	case wire.FloorRequest:
		return s.receiveRequest(from, m, false)
	case wire.FloorRelease:
		s.receiveRelease(from, m)
	case wire.FloorQueuePositionRequest: // clause 6.3.5.4.7
		s.sendPosition(from, m)
	case wire.FloorAck:
		s.receiveAck(from, m)
	case wire.UnicastMediaFlowControl:
		return s.controlFlow(from, m)
	case wire.QueuedFloorRequests:
		return s.cancelRequests(from, m)
	default:
		return false
	}
	return true
}

// Media implements Machine (clauses 6.3.4.4.5, 6.3.4.5.3 and 6.3.6.3.5).
func (s *Server) Media(from *Member, ssrc uint32) (Hearing, bool) {
	s.grantUnasked(from) // T1 may have ended an ambient listening grant during a network outage
	t := s.speaker(from, ssrc)
	if t == nil && s.mayBeNextTalker(from, ssrc) {
		return Both, true
	}
	if t == nil {
		s.refuseMedia(from)
		return Both, false
	}
	if !s.mayTalk(from, &t.message) { // the settings have changed since the grant
		s.revoke(t, wire.RevokeNoPermission)
		return Both, false
	}
	if _, t2 := s.limits(t); !t.t2.Running() && !s.Ambient && !t.revoked {
		t.t2.Start(t2)
		t.stopAt = s.wheel.Now().Add(t2)
	}
	s.keepAlive(t)
	if !t.mayNotKnow {
		t.t20.Stop()
	}
	t.mayNotKnow = false
	return s.streamOf(t), true
}

func (s *Server) talkerOn(m *Member) *talker {
	return s.talkerFunc(func(t *talker) bool { return t.from == m })
}

func (s *Server) talkerOf(from *Member, m *wire.Message) *talker {
	return s.talkerFunc(func(t *talker) bool { return t.is(from, m) })
}

func (s *Server) talkerFunc(test func(*talker) bool) *talker {
	if i := slices.IndexFunc(s.talkers, test); i >= 0 {
		return s.talkers[i]
	}
	return nil
}

// Status implements Machine.
func (s *Server) Status() Status {
	status := Status{Inactive: s.inactive, Queue: s.queue.claims()}
	for _, t := range s.talkers {
		status.Talkers = append(status.Talkers, t.claim())
		status.State = max(status.State, Taken)
		if t.revoked {
			status.State = PendingRevoke
		}
	}
	if s.Initialising {
		status.State = Initialising
	}
	return status
}

// Stop implements Machine.
func (s *Server) Stop() {
	s.stop()
	s.t4.Stop()
	s.t7.Stop()
	s.confirming.Stop()
	for _, t := range s.talkers {
		t.stopTimers()
	}
}
