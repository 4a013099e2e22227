package floor

import (
	"slices"

	"mbmsgw/internal/uri"
	"mbmsgw/internal/wire"
)

// receiveRequest handles a Floor Request (clauses 6.3.5.3.4, 6.3.5.4.4 and 6.3.5.10.5).
// The cases of clause 6.3.5.4.4 overlap, and here the first that matches applies.
// implied is set for a request that came by signalling.
func (s *Server) receiveRequest(from *Member, m *wire.Message, implied bool) bool {
	from.t8.Stop() // whoever asks has stopped talking
	from.endDoubt()
	rank := s.rankOf(from, m)
	if t := s.talkerOf(from, m); t != nil {
		return s.grantAgain(t, rank)
	}
	queued := s.queue.find(from, m)
	if queued >= 0 {
		s.queue[queued].unconfirmed = false
	}
	negotiated := queueing(from, m) || from.MaxPriority > 0

	switch {
	case len(m.Bytes()) > maxRequest:
		s.refuse(from, m, wire.DenyOther)
	case !s.mayTalk(from, m):
		s.refuse(from, m, wire.DenyReceiveOnly)
	case s.Initialising:
		s.enqueue(from, m, rank)
	case len(s.members) == 1 && !m.HasTrackInfo() && !implied:
		s.refuse(from, m, wire.DenyAlone)
	case s.hasRoomFor(from):
		s.queue.remove(queued)
		s.grant(from, m, rank, implied)
		if implied {
			s.talkerOf(from, m).mayNotKnow = true
		}
	case s.AudioCutIn:
		s.preempt(from, m, rank)
	case !negotiated && rank.urgency == Normal:
		s.refuse(from, m, wire.DenyFloorTaken)
	case queued >= 0 && s.queue[queued].rank == rank:
		if queueing(from, m) {
			s.sendPosition(from, m)
		}
	case s.mayPreempt(rank):
		s.preempt(from, m, rank)
	default:
		s.enqueue(from, m, rank)
	}
	return true
}

// enqueue queues a request, or denies it if it cannot be queued (clause 6.3.5.4.4 steps
// 6 to 8).
func (s *Server) enqueue(from *Member, m *wire.Message, rank rank) {
	queued := s.queue.find(from, m)
	switch {
	case queued >= 0 && s.queue[queued].rank == rank:
	case !queueing(from, m):
		s.refuse(from, m, wire.DenyFloorTaken)
		return
	case queued < 0 && len(s.queue) >= s.QueueDepth:
		s.refuse(from, m, wire.DenyQueueFull)
		return
	default:
		s.queue.remove(queued)
		s.queue.insert(s.queue.indexFor(rank), from, m, rank)
	}
	s.sendPosition(from, m)
}

// receiveRelease handles a Floor Release (clauses 6.3.5.3.7, 6.3.5.4.5, 6.3.5.5.3,
// 6.3.5.6.5 and 6.3.5.7).
func (s *Server) receiveRelease(from *Member, m *wire.Message) {
	s.acknowledge(from.Link.Send, m)
	from.t8.Stop()
	from.endDoubt()
	if t := s.talkerOf(from, m); t != nil {
		t.released, t.unconfirmed = true, false
		s.end(t)
		return
	}
	s.queue.remove(s.queue.find(from, m))
	if !s.Initialising {
		s.tellState(from, m)
	}
}

// receiveAck handles a Floor Ack. It stores the location that the client reports in an
// ambient listening call, and there it also stops the repeats of Floor Granted. After
// a restart, a Floor Ack also shows whether its sender is still queued.
func (s *Server) receiveAck(from *Member, m *wire.Message) {
	if location, ok := m.Location(); ok && !m.HasTrackInfo() {
		from.location = location
	}
	switch kind := from.noteAck(m); {
	case kind == wire.FloorGranted && s.Ambient:
		if t := s.talkerOf(from, m); t != nil {
			t.t20.Stop()
		}
	case kind == wire.FloorQueuePositionInfo:
		if at := s.queue.find(from, m); at >= 0 {
			s.queue[at].unconfirmed = false
		}
	case s.endsRequest(kind) && s.queue.find(from, m) >= 0:
		s.refuse(from, m, wire.DenyOther) // in case the network has put a later request before the Floor Ack
	}
}

// cancelRequests handles a cancellation of queued requests (clause 6.3.4.4.13). A
// cancellation that names nobody applies to all the requests that its sender may cancel.
func (s *Server) cancelRequests(from *Member, m *wire.Message) bool {
	if purpose, ok := m.QueuePurpose(); !ok || purpose != wire.CancelRequest {
		return false
	}
	s.acknowledge(from.Link.Send, m)
	named, _ := m.QueuedUsers()
	before := len(s.queue)
	for at := before - 1; at >= 0; at-- {
		r, listed := s.queue[at], named.Len() == 0
		for user := range named.All() {
			listed = listed || uri.Equal(view(user), r.user())
		}
		if listed && (from.CancelsOthers || r.is(from, m)) {
			s.queue.remove(at)
			r.from.Link.Send(withTrack(s.build(wire.QueuedFloorRequests).QueuePurpose(wire.CancelNotification), &r.message).Bytes())
		}
	}

	result := wire.QueueRemoved
	switch removed := before - len(s.queue); {
	case before == 0:
		result = wire.QueueEmpty
	case removed == 0:
		result = wire.QueueNoSuchRequest
	case removed < named.Len():
		result = wire.QueuePartlyRemoved
	}
	from.Link.Send(withTrack(s.build(wire.QueuedFloorRequests).QueuePurpose(wire.CancelResult).QueueResult(result), m).Bytes())
	return true
}

// mayPreempt reports whether a request of this rank may displace a talker now
// (clause 6.3.5.4.4 step 5).
func (s *Server) mayPreempt(r rank) bool {
	if s.overriding() != nil || slices.ContainsFunc(s.queue, func(r *request) bool { return r.preempting }) {
		return false
	}
	switch weakest := s.weakest().rank; {
	case r.urgency != weakest.urgency || s.PreemptivePriority == 0:
		return r.above(weakest)
	default:
		return r.priority >= s.PreemptivePriority && weakest.priority < s.PreemptivePriority
	}
}
