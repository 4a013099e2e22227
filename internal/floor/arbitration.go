package floor

import (
	"slices"
	"time"

	"mbmsgw/internal/uri"
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// A talker is a request that has been granted.
type talker struct {
	request
	released bool        // it has sent Floor Release
	stopAt   timers.Time // when T2 expires, once it runs
	// For an overriding talker, t1 and t2 serve as T11 and T12.
	t1, t2, t3, t8, t20 timers.Timer
	c20                 int
	// mayNotKnow says that its next RTP packet does not show that it has had its Floor Granted.
	// Some clients send one packet as their call begins, whoever has the floor.
	mayNotKnow bool
	revoked    bool
	cause      wire.Cause
}

func (s *Server) newTalker() *talker {
	t := new(talker)
	t.t1.Init(s.wheel, func() { s.end(t) })                        // clauses 6.3.4.4.3, 6.3.4.5.6, 6.3.6.3.3
	t.t2.Init(s.wheel, func() { s.revoke(t, wire.RevokeTooLong) }) // clauses 6.3.4.4.4, 6.3.6.3.4
	t.t3.Init(s.wheel, func() { s.end(t) })                        // clause 6.3.4.5.5
	t.t8.Init(s.wheel, func() { s.sendRevoke(t) })                 // clause 6.3.5.6.3
	t.t20.Init(s.wheel, func() {                                   // clauses 6.3.4.4.9, 6.3.4.4.10
		if t.c20 < s.C20 {
			t.c20++
			s.sendGranted(t)
			t.t20.Start(s.T20)
		}
	})
	return t
}

func (t *talker) stopTimers() {
	for _, timer := range [...]*timers.Timer{&t.t1, &t.t2, &t.t3, &t.t8, &t.t20} {
		timer.Stop()
	}
}

// limits returns how long a talker may be silent, and how long it may talk.
func (s *Server) limits(t *talker) (silence, speech time.Duration) {
	if t.overriding {
		return s.T11, s.T12
	}
	return s.T1, s.T2
}

// mayTalk reports whether the sender of a request may have the floor at all.
func (s *Server) mayTalk(from *Member, m *wire.Message) bool {
	return !from.ReceiveOnly && (!s.oneWay() || uri.Equal(userOf(from, m), s.Talker))
}

// grantUnasked gives an idle floor to the user who is listened to in an ambient
// listening call, and reports whether it did. Nobody at that client asks for the floor,
// or would notice a lost Floor Granted.
func (s *Server) grantUnasked(m *Member) bool {
	if !s.Ambient || s.Initialising || !uri.Equal(m.User, s.Talker) || m.ReceiveOnly || len(s.talkers) > 0 {
		return false
	}
	request := wire.Build(s.scratch[:0], wire.FloorRequest, m.ssrc).Bytes()
	_ = s.synthetic.Parse(request) // a message that was just built is well formed
	s.grant(m, &s.synthetic, rank{}, true)
	return true
}

// hasRoomFor reports whether a member can have the floor without displacing anyone.
func (s *Server) hasRoomFor(m *Member) bool {
	return len(s.talkers) == 0 || len(s.talkers) < s.MaxTalkers && !m.SoleTalker && s.overriding() == nil
}

// admit adds a request to the talkers, and sends nothing.
func (s *Server) admit(from *Member, m *wire.Message, rank rank, overriding bool) *talker {
	s.t4.Stop()
	s.t7.Stop()
	from.t8.Stop()
	s.inactive = false
	s.talkers = s.talkers[:len(s.talkers)+1]
	t := s.talkers[len(s.talkers)-1]
	t.set(from, m, rank)
	t.overriding, t.released, t.revoked, t.mayNotKnow = overriding, false, false, false
	s.begin(&t.request)
	silence, _ := s.limits(t)
	t.t1.Start(silence)
	return t
}

// grant gives the floor to a request, and tells the members (clauses 6.3.4.4.2 and
// 6.3.4.4.7a). Set repeat for a participant that is not repeating its Floor Request:
// Floor Granted is then repeated in case it is lost.
func (s *Server) grant(from *Member, m *wire.Message, rank rank, repeat bool) {
	t := s.admit(from, m, rank, false)
	s.sendGranted(t)
	if repeat {
		t.c20 = 1
		t.t20.Start(s.T20)
	}
	// A non-controlling function tells its other clients itself, but it cannot
	// know the list of talkers.
	tellToo := len(s.talkers) > 1 && t.message.HasTrackInfo()
	due := s.restating.Running()
	s.announce(s.taken(t), func(member *Member) bool { return member != from || tellToo })
	if due && len(s.talkers) > 1 { // the new talker may be wrong about the others
		s.restating.Start(s.T7)
	}
}

// grantAgain handles a Floor Request from a participant that already has the floor
// (clauses 6.3.4.4.8 and 6.3.6.3.7). The talker's rank may rise, since its call may have
// become an emergency.
func (s *Server) grantAgain(t *talker, rank rank) bool {
	if t.revoked {
		return false
	}
	if rank.above(t.rank) {
		t.rank = rank
	}
	s.remind(t)
	return true
}

// remind repeats a talker's Floor Granted or Floor Revoke. A talker that is no longer
// allowed to talk is revoked.
func (s *Server) remind(t *talker) {
	switch {
	case t.revoked:
		s.sendRevoke(t)
	case !s.mayTalk(t.from, &t.message):
		s.revoke(t, wire.RevokeNoPermission)
	default:
		s.sendGranted(t)
	}
}

// weakest returns the talker that a pre-emptive request displaces: a talker that has
// been revoked already, or else the lowest in rank.
func (s *Server) weakest() *talker {
	weakest := s.talkers[0]
	for _, t := range s.talkers[1:] {
		if !weakest.revoked && (t.revoked || weakest.above(t.rank)) {
			weakest = t
		}
	}
	return weakest
}

// preempt overrides or revokes a talker in favour of a request (clause 6.3.4.4.7).
func (s *Server) preempt(from *Member, m *wire.Message, rank rank) {
	s.queue.remove(s.queue.find(from, m))
	victim := s.weakest()
	switch {
	case s.Override && !s.AudioCutIn && len(s.talkers) == 1 && !victim.revoked:
		s.override(from, m, rank)
		return
	case s.queue.full():
		s.deny(from, m, wire.DenyQueueFull)
		return
	}
	s.queue.insert(0, from, m, rank).preempting = true
	s.revoke(victim, wire.RevokePreempted)
	if s.queue.find(from, m) >= 0 && queueing(from, m) {
		s.sendPosition(from, m)
	}
}

// revoke tells a talker to stop, and starts its grace period (clause 6.3.4.5.2). With
// audio cut-in, and for an overriding talker, there is no grace period.
func (s *Server) revoke(t *talker, cause wire.Cause) {
	if !t.revoked {
		t.stopTimers()
		t.revoked, t.cause = true, cause
		s.sendRevoke(t)
		t.t3.Start(s.T3)
	}
	if s.AudioCutIn || t.overriding {
		s.end(t)
	}
}

// end takes the floor from a talker, for whatever reason (clauses 6.3.4.4.3,
// 6.3.4.4.6, 6.3.4.4.11 and 6.3.4.5.4 to 6.3.4.5.6).
func (s *Server) end(t *talker) {
	t.stopTimers()
	s.changes++
	s.retire(t)
	if len(s.talkers) > 1 || len(s.queue) > 0 { // otherwise Floor Idle follows
		s.denyFormerTalker(&t.request)
	}
	dual := s.overriding() != nil
	at, last := slices.Index(s.talkers, t), len(s.talkers)-1
	copy(s.talkers[at:], s.talkers[at+1:])
	s.talkers[last] = t
	s.talkers = s.talkers[:last]

	switch {
	case dual:
		s.endDual(t)
	case s.multiTalker() || last > 0:
		s.announceRelease(t)
	}
	s.advance()
}

// advance grants queued requests while there is room for more talkers. If nobody is left
// talking, it enters 'G: Floor Idle' (clause 6.3.4.3.2).
func (s *Server) advance() {
	s.denyQueued(wire.DenyReceiveOnly, func(r *request) bool { return !s.mayTalk(r.from, &r.message) })
	for !s.Initialising {
		at := slices.IndexFunc(s.queue, func(r *request) bool {
			return s.hasRoomFor(r.from) || r.preempting && len(s.talkers) < s.MaxTalkers && s.overriding() == nil
		})
		if at < 0 {
			break
		}
		r := s.queue[at]
		s.queue.remove(at)
		s.grant(r.from, &r.message, r.rank, true)
	}
	if s.talkerFunc(func(t *talker) bool { return t.revoked }) == nil { // no pre-emption is under way any more
		for _, r := range s.queue {
			r.preempting = false
		}
	}

	switch {
	case s.Initialising:
	case len(s.talkers) == 0:
		s.c7 = 0
		s.repeatIdle()
		s.t4.Start(s.T4)
	case len(s.queue) > 0 && s.mayPreempt(s.queue[0].rank):
		// This request had to wait while another pre-emption was under way.
		s.queue[0].preempting = true
		s.revoke(s.weakest(), wire.RevokePreempted)
	}
	// A participant without queueing stays in the queue only while its request pre-empts
	// a talker (clause 6.3.4.4.7).
	s.denyQueued(wire.DenyFloorTaken, func(r *request) bool { return !r.preempting && !queueing(r.from, &r.message) })
}

// denyQueued refuses the queued requests that pass a test.
func (s *Server) denyQueued(cause wire.Cause, test func(*request) bool) {
	for at := slices.IndexFunc(s.queue, test); at >= 0; at = slices.IndexFunc(s.queue, test) {
		r := s.queue[at]
		s.queue.remove(at)
		s.deny(r.from, &r.message, cause)
	}
}

// repeatIdle sends Floor Idle, and schedules its next repeat (clause 6.3.4.3.4).
func (s *Server) repeatIdle() {
	s.announce(s.idle(0), everyone)
	s.endDoubts()
	s.c7++
	if s.c7 < s.C7 {
		s.t7.Start(s.T7)
	}
}
