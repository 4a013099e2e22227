package floor

import (
	"cmp"
	"slices"

	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

const unknownType = "unknown" // the participant type, where none is configured

// A NonControlling is the non-controlling function of one call (clause 6.5). It
// stands between its members and a controlling function, and never arbitrates.
// This file is the way up, and downstream.go the way down.
type NonControlling struct {
	*call
	upstream Sender
	talkers  list // its own members' grants
	// How the floor stands, and under dual floor the Floor Taken of the overridden talker.
	state, overridden keptMessage
	enquiry           uint32      // the reference under which we ask how the floor stands, or 0
	resentAt          timers.Time // the time of the last RequestAgain
	madeUpBuffer      [maxRequest]byte
}

// NewNonControlling returns a non-controlling function that sends as ssrc.
func NewNonControlling(wheel *timers.Wheel, ssrc uint32, settings Settings, upstream Sender) *NonControlling {
	return nonControllingFor(&call{wheel: wheel, ssrc: ssrc}, settings, upstream)
}

func nonControllingFor(c *call, settings Settings, upstream Sender) *NonControlling {
	n := &NonControlling{call: c, upstream: upstream}
	c.source = wire.SourceNonControlling
	c.restating.Init(c.wheel, n.enquire)
	n.Configure(settings)
	return n
}

// Configure implements Machine. How many may talk is for the controlling function
// to say, so there is room for the most.
func (n *NonControlling) Configure(settings Settings) {
	n.configure(settings)
	n.talkers.reserve(MaxTalkers + 1)
}

// Leave implements Machine. The controlling function does not see a member go, so
// what it held or had asked for is released in its name.
func (n *NonControlling) Leave(m *Member) {
	released := false
	for _, r := range slices.Concat(n.queue, n.talkers) { // in this order, or the floor would pass to its own requests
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
	for _, r := range n.talkers { // they come last, or the floor would pass to the requests
		n.release(r.from, &r.message)
	}
	n.stop()
	n.members, n.queue, n.talkers = nil, n.queue[:0], n.talkers[:0]
}

// Ask implements Machine. A member that joins with a request cannot be greeted
// until that is answered, since a Floor Taken would refuse it (clause 6.2.4.4.11).
func (n *NonControlling) Ask(m *Member, i Implicit) {
	m.awaitsState = true
	n.Receive(m, implicit(m, i))
	if m.ReceiveOnly {
		n.tellState(m, nil)
	}
}

// Receive implements Machine. It is the upward half of clause 6.5.5.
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

// mayCancel keeps a member from borrowing our own right to cancel others' requests.
func (n *NonControlling) mayCancel(from *Member, m *wire.Message) bool {
	named, _ := m.QueuedUsers()
	own := named.Len() > 0
	for user := range named.All() {
		own = own && view(user) == userOf(from, m)
	}
	return own || from.CancelsOthers
}

// receiveRequest is clause 6.5.4.2.
func (n *NonControlling) receiveRequest(from *Member, m *wire.Message) {
	from.t8.Stop()
	if from.ReceiveOnly {
		n.refuseReceiveOnly(from, m, from.unlisted || n.queue.find(from, m) >= 0)
		return
	}
	n.list(from, m)
	n.forwardRequest(from, m)
}

// forwardRequest adds what the controlling function cannot know: who asks, and
// the highest priority that was negotiated.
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
	n.upstream.Send(n.push(b.UserID(user).FunctionalAlias(alias), from, m).Bytes())
}

// receiveRelease is clauses 6.5.4.3, 6.5.5.3.10 and 6.5.5.4.3.
func (n *NonControlling) receiveRelease(from *Member, m *wire.Message) {
	from.t8.Stop()
	queued := n.queue.find(from, m)
	if queued < 0 && !from.asking && !from.unlisted && !from.permitted && !m.HasTrackInfo() {
		n.acknowledge(from.Link, m)
		n.tellState(from, m)
		return
	}
	path, _ := m.TrackInfo()
	n.unlist(from, path)
	n.talkers.remove(n.talkers.find(from, m))
	n.forward(from, m)
}

// receiveAck is clauses 6.5.5.5.2 and 6.5.4.5.
func (n *NonControlling) receiveAck(from *Member, m *wire.Message) bool {
	kind, _ := m.Acknowledged()
	bit := uint16(1) << kind.Subtype()
	if kind == wire.Unknown || from.owedAcks&bit == 0 {
		return false
	}
	from.owedAcks &^= bit
	n.forward(from, m)
	return true
}

func (n *NonControlling) forward(from *Member, m *wire.Message) {
	n.upstream.Send(n.push(wire.Build(n.scratch[:0], m.Kind, m.SSRC).WantAck(m.Ack).Copy(m, wire.FieldTrackInfo), from, m).Bytes())
}

// push adds the Track Info of m with the member's reference at its end, or a new
// one with that reference alone.
func (n *NonControlling) push(b wire.Builder, from *Member, m *wire.Message) wire.Builder {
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

// Media implements Machine. It is clauses 6.5.5.4.2 and 6.5.5.3.9. The caller also
// sends the packet to the controlling function.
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
