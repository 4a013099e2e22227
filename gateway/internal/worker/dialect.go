package worker

import (
	"cmp"
	"encoding/binary"

	"mbmsgw/internal/floor"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
)

// This file fits floor control to the habits of single peers.

// withFloorSSRC returns a message of the gateway's own with the SSRC that its peer has asked for, if
// any. The result is valid until the next call.
func (l *Leg) withFloorSSRC(to Peer, message []byte) []byte {
	if l.extras == nil || l.extras.floorSSRCs[to] == 0 {
		return message
	}
	w := l.session.worker
	message = w.stamped[:copy(w.stamped[:], message)]
	binary.BigEndian.PutUint32(message[4:], l.extras.floorSSRCs[to])
	return message
}

func (l *Leg) isMCOP() bool { return l.mbms.Client == mbms.MCOPClient }

// forMCOP returns floor control in a form that an MCOP client can read, or nil if there is none. The
// result is valid until the next call.
func (w *Worker) forMCOP(packet []byte) []byte {
	m := &w.outgoing
	if _ = m.Parse(packet); !m.Kind.IsFloorControl() || m.SuitsMCOP() { // A message that lacks a field is still adapted.
		return packet
	}
	return m.AppendForMCOP(w.adapted[:0])
}

// withUrgency returns an MCOP client's message. Such a client never marks a Floor Request as urgent,
// so the request gets the urgency that signalling last gave for the leg, or else that of the call.
func (l *Leg) withUrgency(m *wire.Message) *wire.Message {
	w, urgency := l.session.worker, l.session.settings.Floor.Urgency
	if l.extras != nil {
		urgency = cmp.Or(l.extras.urgency, urgency)
	}
	if m.Kind != wire.FloorRequest || urgency == floor.Normal {
		return m
	}
	b := wire.Build(w.marked[:0], m.Kind, m.SSRC).Copy(m, wire.FieldIndicator).Indicator(m.Indicator()&^wire.NormalCall | floor.IndicatorOf(urgency))
	if w.request.Parse(b.Bytes()) != nil {
		return m
	}
	return &w.request
}
