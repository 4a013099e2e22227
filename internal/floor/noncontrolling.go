package floor

import (
	"cmp"
	"slices"

	"mbmsgw/internal/uri"
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

const unknownType = "unknown" // the participant type, where none is configured

// A NonControlling is the non-controlling function of one call (clause 6.5). It relays
// between its members and a controlling function, and never decides who talks. This file
// handles messages from the members, and downstream.go handles messages from the
// controlling function.
type NonControlling struct {
	*call
	upstream Sender
	talkers  list // the grants that its own members hold
	// state is the last known state of the floor. Under dual floor, overridden is the
	// Floor Taken that named the overridden talker.
	state, overridden storedMessage
	enquiry           uint32      // the reference that enquire uses, or 0
	resentAt          timers.Time // the time of the last RequestAgain
	syntheticBuffer   [maxRequest]byte
}

// NewNonControlling returns a non-controlling function that sends as ssrc.
func NewNonControlling(wheel *timers.Wheel, ssrc uint32, settings Settings, upstream Sender) *NonControlling {
	return nonControllingFor(&call{wheel: wheel, ssrc: ssrc}, settings, upstream)
}

func nonControllingFor(c *call, settings Settings, upstream Sender) *NonControlling {
	n := &NonControlling{call: c, upstream: upstream}
	c.source, c.talks = wire.SourceNonControlling, n.Talks
	c.restating.Init(c.wheel, n.enquire)
	n.Configure(settings)
	return n
}

// Configure implements Machine. The controlling function decides how many may talk, so
// room is reserved for the largest possible number.
func (n *NonControlling) Configure(settings Settings) {
	n.configure(settings)
	n.talkers.reserve(MaxTalkers + 1)
}

// Leave implements Machine. The controlling function cannot see that a member has left,
// so Leave sends a Floor Release for each of the member's grants and requests.
func (n *NonControlling) Leave(m *Member) {
	released := false
	for _, r := range slices.Concat(n.queue, n.talkers) { // requests first, or the floor would pass to one of them
		if r.from == m {
			n.release(m, &r.message)
			released = true
		}
	}
	if !released && (m.asking || m.unlisted || m.permitted) {
		n.releaseMember(m)
	}
	n.talkers.removeFunc(func(r *request) bool { return r.from == m })
	n.leave(m)
}

// LeaveAll is Leave for every member at once, as the call is released (clause 6.5.3).
func (n *NonControlling) LeaveAll() {
	released := map[*Member]bool{}
	for _, r := range n.queue {
		n.release(r.from, &r.message)
		released[r.from] = true
	}
	for _, m := range n.members {
		if !released[m] && (m.asking || m.unlisted || m.permitted) && !n.Talks(m) {
			n.releaseMember(m)
		}
	}
	for _, r := range n.talkers { // talkers come last, or the floor would pass to the requests
		n.release(r.from, &r.message)
	}
	n.stop()
	n.members, n.queue, n.talkers = nil, n.queue[:0], n.talkers[:0]
}

// Ask implements Machine. A member that joins with a request is not told the floor's
// state until the request is answered, because a client takes a Floor Taken as a refusal
// (clause 6.2.4.4.11).
func (n *NonControlling) Ask(m *Member, i Implicit) {
	m.awaitsState = true
	n.Receive(m, implicit(m, i))
	if m.ReceiveOnly {
		n.tellState(m, nil)
	}
}

// Receive implements Machine. It is the half of clause 6.5.5 that handles messages from
// members.
func (n *NonControlling) Receive(from *Member, m *wire.Message) bool {
	from.ssrc = m.SSRC
	n.changes++
	switch {
	case len(m.Bytes()) > maxRequest:
		return false
	case m.Kind == wire.FloorRequest:
		n.receiveRequest(from, m)
	case m.Kind == wire.FloorRelease:
		n.receiveRelease(from, m)
	case m.Kind == wire.FloorQueuePositionRequest, m.Kind == wire.QueuedFloorRequests && n.mayCancel(from, m): // clause 6.5.4.4
		from.polled = from.polled && m.Kind != wire.FloorQueuePositionRequest
		n.forward(from, m)
	case m.Kind == wire.FloorAck:
		return n.receiveAck(from, m)
	case m.Kind == wire.UnicastMediaFlowControl:
		return n.controlFlow(from, m)
	default:
		return false
	}
	return true
}

// mayCancel reports whether a member may send this cancellation of queued requests. The
// controlling function may let us cancel anybody's requests, and that right must not
// extend to every member.
func (n *NonControlling) mayCancel(from *Member, m *wire.Message) bool {
	named, _ := m.QueuedUsers()
	own := named.Len() > 0
	for user := range named.All() {
		own = own && uri.Equal(view(user), userOf(from, m))
	}
	return own || from.CancelsOthers
}

// receiveRequest handles a member's Floor Request (clause 6.5.4.2).
func (n *NonControlling) receiveRequest(from *Member, m *wire.Message) {
	from.t8.Stop()
	if from.ReceiveOnly {
		n.refuseReceiveOnly(from, m, from.unlisted || n.queue.find(from, m) >= 0)
		return
	}
	n.list(from, m)
	n.forwardRequest(from, m)
}

// forwardRequest sends a Floor Request to the controlling function. It applies what that
// function cannot know: who is asking, and the highest priority that the member has
// negotiated.
func (n *NonControlling) forwardRequest(from *Member, m *wire.Message) {
	from.asking = true
	b := wire.Build(n.scratch[:0], wire.FloorRequest, m.SSRC)
	if priority, ok := m.Priority(); ok {
		b = b.Priority(min(priority, cmp.Or(from.MaxPriority, priority)))
	}
	b = b.Copy(m, wire.FieldPriority, wire.FieldTrackInfo, wire.FieldUserID, wire.FieldFunctionalAlias, wire.FieldLocation)
	if !from.Privacy {
		b = b.CopyOnly(m, wire.FieldLocation)
	}
	user, alias := shown(from, m)
	n.upstream.Send(n.pushReference(b.UserID(user).FunctionalAlias(alias), from, m).Bytes())
}

// receiveRelease handles a member's Floor Release (clauses 6.5.4.3, 6.5.5.3.10 and
// 6.5.5.4.3).
func (n *NonControlling) receiveRelease(from *Member, m *wire.Message) {
	from.t8.Stop()
	from.denial.repeats = 0
	queued := n.queue.find(from, m)
	if queued < 0 && !from.asking && !from.unlisted && !from.permitted && !m.HasTrackInfo() {
		n.acknowledge(from.Link.Send, m)
		n.tellState(from, m)
		return
	}
	path, _ := m.TrackInfo()
	n.unlist(from, path)
	n.talkers.remove(n.talkers.find(from, m))
	n.forward(from, m)
}

// receiveAck forwards a member's Floor Ack if the controlling function asked for it, and
// reports whether it was expected (clauses 6.5.5.5.2 and 6.5.4.5).
func (n *NonControlling) receiveAck(from *Member, m *wire.Message) bool {
	kind := from.noteAck(m)
	bit := uint16(1) << kind.Subtype()
	ends := n.endsRequest(kind)
	if ends {
		n.dropCrossed(from, m)
	}
	switch {
	case kind == wire.Unknown:
		return false
	case m.HasTrackInfo(): // the function below knows which of its clients owe one
	case from.owedAcks&bit == 0:
		return ends
	default:
		from.owedAcks &^= bit
	}
	if named, _ := m.Acknowledged(); named != kind { // the controlling function could not tell what is meant
		n.upstream.Send(n.pushReference(wire.Build(n.scratch[:0], m.Kind, m.SSRC).Source(wire.SourceParticipant).Acknowledged(kind), from, m).Bytes())
	} else {
		n.forward(from, m)
	}
	return true
}

func (n *NonControlling) forward(from *Member, m *wire.Message) {
	n.upstream.Send(n.pushReference(wire.Build(n.scratch[:0], m.Kind, m.SSRC).WantAck(m.Ack).Copy(m, wire.FieldTrackInfo), from, m).Bytes())
}

// pushReference adds the Track Info of m to b, with the member's reference appended. If
// m has no Track Info, it adds a new one with only that reference.
func (n *NonControlling) pushReference(b wire.Builder, from *Member, m *wire.Message) wire.Builder {
	track, nested := m.TrackInfo()
	if !nested {
		track = wire.TrackInfo{Queueing: from.Queueing, ParticipantType: bytesOf(cmp.Or(from.ParticipantType, unknownType))}
	}
	return b.TrackInfo(track, from.reference)
}

// Talks implements Machine.
func (n *NonControlling) Talks(m *Member) bool {
	return slices.ContainsFunc(n.talkers, func(r *request) bool { return r.from == m })
}

// Media implements Machine (clauses 6.5.5.4.2 and 6.5.5.3.9). The caller also sends an
// accepted packet to the controlling function.
func (n *NonControlling) Media(from *Member, ssrc uint32) (Hearing, bool) {
	if from.ReceiveOnly && n.Talks(from) {
		n.withdraw(func(r *request) bool { return r.from == from })
		return Both, false
	}
	talking := attribute(n.call, n.talkers, from, ssrc, func(*request) bool { return true }) >= 0
	if !talking {
		n.refuseMedia(from)
	}
	return Both, talking
}

// Status implements Machine.
func (n *NonControlling) Status() Status {
	status := Status{Talkers: n.talkers.claims(), Queue: n.queue.claims()}
	if len(n.talkers) > 0 || n.state.Kind == wire.FloorTaken {
		status.State = Taken
	}
	return status
}

// Stop implements Machine.
func (n *NonControlling) Stop() { n.stop() }
