package floor

import (
	"slices"

	"mbmsgw/internal/wire"
)

// FromControlling handles a message from the controlling function (clause 6.5.4). It
// reports false if the message was discarded, because it names none of our members or
// because the specification has no procedure for it.
func (n *NonControlling) FromControlling(m *wire.Message) bool {
	n.changes++
	track, _ := m.TrackInfo()
	rest, reference, addressed := track.Pop()
	to := n.member(reference)
	switch {
	case len(m.Bytes()) > maxMessage:
		return false
	case !m.HasTrackInfo():
		return n.toAll(m)
	case !addressed:
		return false
	case to == nil && rest.Len() == 0 && n.answersEnquiry(m, reference):
		n.restate(m)
		return true
	case to == nil:
		n.releaseStray(m)
		return false
	case to.ReceiveOnly && (m.Kind == wire.FloorGranted || saysQueued(m)):
		n.refuseReceiveOnly(to, n.synthesize(to.ssrc, rest), true)
		return true
	}

	asked := slices.IndexFunc(n.queue, func(r *request) bool { return r.isAt(to, rest) })
	switch m.Kind {
	case wire.FloorGranted:
		n.granted(to, rest, m, asked)
		return true
	case wire.FloorIdle, wire.FloorTaken: // clauses 6.5.4.8 and 6.5.4.9, step 1
		n.stateChanged(m, func(r *request) bool { return r.isAt(to, rest) })
		if rest.Len() == 0 {
			n.settle(to, m)
			to.asking = false
		}
	case wire.FloorDeny, wire.FloorQueuePositionInfo: // clauses 6.5.5.3.6 and 6.5.5.3.7
		if to.permitted && asked < 0 && !to.unlisted && rest.Len() == 0 {
			return false
		}
		if m.Kind == wire.FloorDeny {
			n.unlist(to, rest)
			to.asking = false
		} else if !n.learnPosition(to, rest, m, asked) {
			n.acknowledge(n.upstream.Send, m)
			return true
		}
	case wire.FloorRevoke: // clause 6.5.5.4.7
		if !to.permitted {
			return false
		}
	case wire.QueuedFloorRequests:
		if purpose, _ := m.QueuePurpose(); purpose == wire.CancelNotification {
			n.unlist(to, rest)
		}
	case wire.FloorReleaseMultiTalker: // clause 6.5.4.17
		n.released(m)
	case wire.FloorAck: // clause 6.5.5.5.2
	default:
		return false
	}
	n.deliver(to, rest, m)
	if to.awaitsState && !n.Talks(to) && (m.Kind == wire.FloorDeny || saysQueued(m) && n.state.Kind == wire.FloorTaken) {
		n.tellState(to, nil)
	}
	return true
}

// deliver forwards a message to one member, with the rest of its Track Info. Messages
// about the floor's state carry our own SSRC and sequence numbers, so that a
// participating function downstream sees a single source.
func (n *NonControlling) deliver(to *Member, rest wire.TrackInfo, m *wire.Message) {
	if m.Ack && rest.Len() == 0 {
		to.owedAcks |= 1 << m.Kind.Subtype()
		n.noteDelivery(to, m)
	}
	isState := m.Kind == wire.FloorIdle || m.Kind == wire.FloorTaken
	b := wire.Build(n.scratch[:0], m.Kind, m.SSRC)
	if isState || m.Kind == wire.FloorReleaseMultiTalker {
		b = n.build(m.Kind)
	}
	b = b.WantAck(m.Ack)
	switch {
	case rest.Len() > 0:
		to.Link.Send(b.Copy(m, wire.FieldTrackInfo).TrackInfo(rest).Bytes())
	case isState:
		n.tell(to, b.Copy(m, wire.FieldTrackInfo, wire.FieldSequence))
	default:
		to.Link.Send(b.Copy(m, wire.FieldTrackInfo, wire.FieldSequence).Bytes())
	}
}

// granted handles a Floor Granted for a member (clauses 6.5.4.6 and 6.5.5.3.5). asked is
// the index of the request in the passive queue, or -1.
func (n *NonControlling) granted(to *Member, rest wire.TrackInfo, m *wire.Message, asked int) {
	to.permitted, to.asking = true, false
	to.t8.Stop()
	n.deliver(to, rest, m)

	indicator := m.Indicator()
	isGranted := func(r *request) bool { return r.isAt(to, rest) }
	repeated := slices.ContainsFunc(n.talkers, isGranted)
	// The Floor Granted of an overridden talker is repeated without the dual floor bit.
	overridden := repeated && !indicator.Has(wire.DualFloor) && n.dual()
	if !overridden && !indicator.Has(wire.MultiTalker|wire.DualFloor) || !repeated && n.talkers.full() {
		n.talkers.removeFunc(func(r *request) bool { return !isGranted(r) })
	}
	if !repeated {
		n.talkers.insert(len(n.talkers), to, n.requestOf(to, rest, m, asked), rank{})
	}
	t := n.talkers[slices.IndexFunc(n.talkers, isGranted)]
	if ssrc, ok := m.AudioSSRC(); ok {
		t.audio = ssrc
	}
	if !repeated || !t.stream.spoken {
		n.begin(t)
	}
	t.unconfirmed = false
	t.priority, _ = m.Priority()
	t.duration, _ = m.Duration()
	t.urgency, t.overriding = urgencyOf(indicator), indicator.Has(wire.DualFloor)
	n.unlist(to, rest)
	if overridden {
		return
	}

	n.rememberGrant(t, indicator)
	n.announceNews(n.taken(t, indicator), to, indicator.Has(wire.MultiTalker|wire.DualFloor))
	n.settleAll(&n.state.Message)
}

// announceNews sends a Floor Idle or Floor Taken to all members but one. partial says
// that the message is about only one of several talkers. It then does not give the whole
// state, so a pending enquiry stays scheduled.
func (n *NonControlling) announceNews(b wire.Builder, except *Member, partial bool) {
	due := n.restating.Running()
	n.announce(b, func(m *Member) bool { return m != except })
	if due && partial {
		n.restating.Start(n.T7)
	}
	n.askForMembersInDoubt()
}

// requestOf returns the request that a Floor Granted answers. If the passive queue does
// not hold that request, it builds a substitute.
func (n *NonControlling) requestOf(to *Member, rest wire.TrackInfo, granted *wire.Message, asked int) *wire.Message {
	if asked >= 0 {
		return &n.queue[asked].message
	}
	ssrc, ok := granted.AudioSSRC()
	if !ok {
		ssrc = to.ssrc
	}
	return n.synthesize(ssrc, rest)
}

// toAll handles a message without Track Info, which is addressed to all members: Floor
// Idle and Floor Taken (step 2 of clauses 6.5.4.8 and 6.5.4.9), Floor Release Multi
// Talker, a Floor Deny that asks for our requests again, and a Floor Revoke of our RTP.
func (n *NonControlling) toAll(m *wire.Message) bool {
	if n.crossesQueue(m) {
		n.withdraw(func(*request) bool { return true })
		n.remember(n.build(m.Kind).Copy(m, wire.FieldSequence))
		n.restating.Start(n.T7) // in case no grant follows
		n.acknowledge(n.upstream.Send, m)
		return true
	}
	switch m.Kind {
	case wire.FloorIdle, wire.FloorTaken:
		n.stateChanged(m, func(*request) bool { return true })
		n.rememberState(m)
		if n.state.Kind == wire.FloorIdle {
			n.endDoubts()
		}
		n.announceNews(n.build(m.Kind).Copy(m, wire.FieldSequence), nil, addsTalker(m))
		n.settleAll(m)
		n.acknowledge(n.upstream.Send, m)
	case wire.FloorReleaseMultiTalker:
		n.released(m)
		packet := n.build(m.Kind).Copy(m, wire.FieldSequence).Bytes()
		for _, member := range n.members {
			member.Link.Announce(packet)
		}
	case wire.FloorDeny:
		// A non-controlling function upstream has lost some of our requests, and cannot
		// say whose. If requests that we have already sent again are unanswered, this
		// may be their answer, and sending them once more would make a loop.
		if cause, _, _ := m.RejectCause(); cause != wire.DenyQueueFull || n.resending() {
			return false
		}
		n.RequestAgain()
	case wire.FloorRevoke:
		// We have passed on RTP that has no permission (clause 6.3.5.4.6), so we may have
		// missed the end of a grant. The message does not say whose.
		if len(n.talkers) == 0 {
			return false
		}
		n.enquire()
	default:
		return false
	}
	return true
}

// stateChanged removes the grants that a Floor Idle or Floor Taken ends, among the
// grants that the message is addressed to. Under dual floor, a Floor Idle is about one
// talker: the overriding talker if it has the dual floor bit, and otherwise the
// overridden talker.
func (n *NonControlling) stateChanged(m *wire.Message, addressed func(*request) bool) {
	dual := m.Indicator().Has(wire.DualFloor)
	if m.Kind == wire.FloorTaken {
		if m.Indicator().Has(wire.MultiTalker) {
			var talkers roster
			talkers.read(m)
			n.talkers.removeFunc(func(r *request) bool { return addressed(r) && talkers.omits(r) })
		} else if !dual {
			n.talkers.removeFunc(addressed)
		}
		return
	}
	stays := dual || n.dual() || slices.ContainsFunc(n.talkers, func(r *request) bool { return r.overriding })
	n.talkers.removeFunc(func(r *request) bool { return addressed(r) && r.overriding == dual })
	for _, r := range n.talkers {
		r.overriding = r.overriding && !addressed(r)
	}
	if !stays {
		n.emptyQueue()
	}
}

// settle updates whether a member is in the state 'P: has permission', after a Floor
// Idle or Floor Taken (clauses 6.5.5.4.5 and 6.5.5.4.6).
func (n *NonControlling) settle(m *Member, state *wire.Message) {
	if m.permitted && (state.Kind != wire.FloorTaken || !state.Indicator().Has(wire.MultiTalker)) {
		m.permitted = n.Talks(m)
	}
}

func (n *NonControlling) settleAll(state *wire.Message) {
	for _, m := range n.members {
		n.settle(m, state)
	}
}
