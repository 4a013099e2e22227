package floor

import "mbmsgw/internal/wire"

// This file builds and sends the messages that both roles have in common. A call has one
// buffer, so each message must be sent before the next is begun.

func (c *call) build(kind wire.Kind) wire.Builder { return wire.Build(c.scratch[:0], kind, c.ssrc) }

// withIndicator adds the Floor Indicator, unless no bit is set, as in a normal call.
func withIndicator(b wire.Builder, i wire.Indicator) wire.Builder {
	if i == 0 {
		return b
	}
	return b.Indicator(i)
}

// withTrack adds the Track Info of the message that is answered, if there is one.
func withTrack(b wire.Builder, answered *wire.Message) wire.Builder {
	if answered == nil || !answered.Has(wire.FieldTrackInfo) {
		return b
	}
	track, _ := answered.TrackInfo()
	return b.TrackInfo(track)
}

// acknowledge sends a Floor Ack if m asks for one (clause 8.2.13). It takes a function, because
// the runtime allocates a cache now and then when a Link is converted to a Sender.
func (c *call) acknowledge(send func(packet []byte), m *wire.Message) {
	if m.Ack {
		send(withTrack(c.build(wire.FloorAck).Source(c.source).Acknowledged(m.Kind), m).Bytes())
	}
}

// refuse denies a request. It also removes any earlier request of the same participant,
// because a client leaves the queue when it gets a Floor Deny (clause 6.2.4.9.5).
func (c *call) refuse(from *Member, m *wire.Message, cause wire.Cause) {
	c.queue.remove(c.queue.find(from, m))
	c.deny(from, m, cause)
}

// deny sends Floor Deny.
func (c *call) deny(to *Member, m *wire.Message, cause wire.Cause) {
	b := withTrack(c.build(wire.FloorDeny).RejectCause(cause, wire.DenyPhrase), m)
	to.Link.Send(withIndicator(b, c.indicator()).WantAck(c.Acknowledge && c.source == wire.SourceControlling).Bytes())
}

// dismiss sends one Floor Revoke to a participant that is no longer a talker here.
func (c *call) dismiss(to *Member, request *wire.Message, cause wire.Cause) {
	to.Link.Send(withIndicator(withTrack(c.build(wire.FloorRevoke).RejectCause(cause, ""), request), c.indicator()).Bytes())
}

// numbered completes a Floor Idle or Floor Taken with the current sequence number. The
// same builder can be completed again for another member.
func (c *call) numbered(b wire.Builder, to *Member) []byte {
	to.awaitsState = false
	if c.PerMemberNumbers {
		to.number++
		return b.Sequence(to.number).Bytes()
	}
	return b.Sequence(c.sequence).Bytes()
}

// tell sends a Floor Idle or Floor Taken to one member, with a new sequence number.
func (c *call) tell(to *Member, b wire.Builder) {
	c.sequence++
	c.changes++
	to.Link.Send(c.numbered(b, to))
}

// announce sends a Floor Idle or Floor Taken to every member that passes a test. All the
// copies share one new sequence number.
func (c *call) announce(b wire.Builder, test func(*Member) bool) {
	c.restating.Stop()
	c.sequence++
	c.changes++
	for _, m := range c.members {
		if test(m) {
			m.Link.Announce(c.numbered(b, m))
		}
	}
}

func everyone(*Member) bool { return true }
