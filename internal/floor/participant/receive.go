package participant

import "mbmsgw/internal/wire"

// Receive handles a message from the server, whether it came by unicast or on an MBMS
// subchannel (clause 10.1). It acknowledges a message that asks for a Floor Ack. But
// in 'U: has no permission' it discards Floor Queue Position Info, for which
// clause 6.2.4.3 has no procedure.
func (p *Participant) Receive(m *wire.Message) {
	if p.state == NoPermission && m.Kind == wire.FloorQueuePositionInfo {
		return
	}
	if m.Ack { // clause 8.2.13
		b := p.build(wire.FloorAck).Source(wire.SourceParticipant).Acknowledged(m.Kind)
		if m.Kind == wire.FloorGranted && p.cfg.RemoteAmbient {
			b = b.Location(p.cfg.Location)
		}
		p.send(b)
	}
	switch m.Kind {
	case wire.FloorGranted:
		p.granted(m)
	case wire.FloorTaken:
		p.taken(m)
	case wire.FloorIdle:
		p.idle(m)
	case wire.FloorDeny: // clauses 6.2.4.4.4 and 6.2.4.9.5
		p.refused(m)
	case wire.QueuedFloorRequests: // clause 6.2.4.9.15
		if purpose, _ := m.QueuePurpose(); purpose == wire.CancelNotification {
			p.refused(m)
		}
	case wire.FloorQueuePositionInfo: // clauses 6.2.4.4.9 and 6.2.4.9.7
		if p.state == PendingRequest || p.state == Queued && !p.t132.Running() {
			p.enter(Queued)
			p.user.Notify(Placed, m)
		}
	case wire.FloorRevoke: // clause 6.2.4.5.4
		if p.state == HasPermission {
			p.dual = m.Indicator() & wire.DualFloor
			p.Release()
			p.user.Notify(Revoked, m)
		}
	case wire.FloorReleaseMultiTalker: // clause 6.2.4.6.9
		user, _ := m.UserID()
		if p.state == PendingRelease && p.isOwn(user, m) {
			p.enter(NoPermission)
		}
	}
}

// granted handles Floor Granted (clauses 6.2.4.4.2 and 6.2.4.9.4).
func (p *Participant) granted(m *wire.Message) {
	if p.state != PendingRequest && p.state != Queued {
		return
	}
	if ssrc, ok := m.AudioSSRC(); ok {
		p.audioSSRC = ssrc
	}
	p.dual = m.Indicator() & wire.DualFloor
	if p.state == PendingRequest {
		p.startTalking(m)
	} else if !p.t132.Running() {
		p.repeat.Stop()
		p.t103.Stop()
		p.t132.Start(p.cfg.T132)
		p.user.Notify(Offered, m)
	}
}

// taken handles Floor Taken (clauses 6.2.4.3.3, 6.2.4.4.11, 6.2.4.6.5 and 6.2.4.9.3). On
// a subchannel a talker also receives the Floor Taken that names itself, and ignores
// that message.
func (p *Participant) taken(m *wire.Message) {
	if party, _ := m.GrantedParty(); p.isOwn(party, m) {
		return
	}
	p.twoTalkers = m.Indicator().Has(wire.DualFloor)
	switch {
	case p.state == HasPermission:
		p.dual |= m.Indicator() & wire.DualFloor
		return
	case p.isListed(m):
	case p.state == PendingRequest && !p.request.Preemptive:
		p.refused(m)
	case p.state == PendingRelease:
		p.enter(NoPermission)
	}
	p.t103.Start(p.cfg.T103)
	p.user.Notify(FloorBusy, m)
}

// idle handles Floor Idle (clauses 6.2.4.3.2, 6.2.4.6.4 and 6.2.4.9.8). Under dual floor
// the message means that only one of the two talkers has stopped.
func (p *Participant) idle(m *wire.Message) {
	partial := p.twoTalkers || m.Indicator().Has(wire.DualFloor)
	p.twoTalkers = false
	switch {
	case p.state == HasPermission:
		p.dual = 0
		return
	case p.state == PendingRelease:
		p.enter(NoPermission)
	case p.state == Queued && !partial:
		p.refused(m)
	}
	if !partial {
		p.t103.Stop()
		p.user.Notify(FloorFree, m)
	}
}

func (p *Participant) refused(m *wire.Message) {
	if p.state == PendingRequest || p.state == Queued {
		p.enter(NoPermission)
		p.user.Notify(Denied, m)
	}
}

// isOwn reports whether a message is about this participant. It compares the identity in
// the message and, since privacy may withhold that, the audio SSRC.
func (p *Participant) isOwn(identity []byte, m *wire.Message) bool {
	ssrc, ok := m.AudioSSRC()
	return string(identity) == p.cfg.ID && identity != nil || ok && ssrc == p.audioSSRC
}

// isListed reports whether this participant is among several talkers.
func (p *Participant) isListed(m *wire.Message) bool {
	users, _ := m.GrantedUsers()
	for user := range users.All() {
		if string(user) == p.cfg.ID {
			return true
		}
	}
	ssrcs, _ := m.SSRCs()
	for ssrc := range ssrcs.All() {
		if ssrc == p.audioSSRC {
			return true
		}
	}
	return false
}
