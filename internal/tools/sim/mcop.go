package sim

import (
	"encoding/binary"
	"errors"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// This file has the habits of clients that are built on the MCOP SDK.

const (
	mcopPayloadType = 114
	// mistakePause is the least time between a client's answers to other groups' Map Group To Bearer.
	mistakePause = 500 * time.Millisecond
)

// habits is the state that only an MCOP client has.
type habits struct {
	// implicit says that the client's latest request went by signalling, and so is never repeated.
	implicit bool
	// lostMap says that the simulation has thrown away a Map Group To Bearer that the client needed.
	lostMap bool
	// nextMistake is when it may next answer another group's Map Group To Bearer, and 0 before the first.
	nextMistake timers.Time
	// readable has the floor events that have come, and is true for those that came in a form that it takes.
	readable map[uint64]bool
}

// eventOf identifies a floor event on both sides of the gateway. For an MCOP client, a Floor Deny
// or Floor Revoke loses its Floor Indicator on the way.
func (w *World) eventOf(m *wire.Message) uint64 {
	if w.MCOP && (m.Kind == wire.FloorDeny || m.Kind == wire.FloorRevoke) {
		return uint64(m.Kind)
	}
	return m.Event()
}

// withoutPhrase returns a Floor Deny without its reject phrase, which the standard leaves optional.
func withoutPhrase(deny *wire.Message) []byte {
	cause, _, _ := deny.RejectCause()
	return wire.Build(nil, deny.Kind, deny.SSRC).WantAck(deny.Ack).RejectCause(cause, "").Copy(deny, wire.FieldRejectCause).Bytes()
}

// openCall sends what an MCOP client sends as its call starts: one RTP packet, whoever has the
// floor, and a receiver report with a source description to the floor control port.
func (c *Client) openCall() {
	g, ssrc := c.group, c.floorUser.AudioSSRC()
	c.sequence++
	id := wire.PacketID{SSRC: ssrc, Sequence: c.sequence}
	g.openers[id] = true
	c.sendSpeech(id, false)

	report := binary.BigEndian.AppendUint32([]byte{0x80, 201, 0, 1}, ssrc)
	report = binary.BigEndian.AppendUint32(append(report, 0x81, 202, 0, 3), ssrc)
	g.send(c.floor, c.gateway.Floor, append(report, "\x01\x04mcop\x00\x00"...))
}

// playStranger takes speech that no member of the group has spoken. An MCOP client plays it.
func (c *Client) playStranger(datagram []byte) {
	if id, err := wire.ParseRTP(datagram); err == nil && !c.group.openers[id] {
		c.figures.Foreign++
	}
}

// reads reports whether an MCOP client acts on a message, and counts those that it cannot take.
// A client that has crashed goes on, so that the rest of the run still says something.
func (c *Client) reads(m *wire.Message, onBearer bool) bool {
	g, event := c.group, c.group.eventOf(m)
	switch readAsMCOP(m.Bytes()) {
	case unknown:
		return false
	case refused:
		party, _ := m.GrantedParty()
		if !onBearer || g.BearerForMCOP {
			g.say(c.name, "refuses "+m.Kind.String())
			c.figures.Refused++
		} else if string(party) != c.user && !c.habits.readable[event] {
			// This copy is for other clients, and ours is due by unicast.
			c.habits.readable[event] = false
		}
		return false
	case crashes:
		g.say(c.name, "crashes on "+m.Kind.String())
		c.figures.Crashes++
	}
	c.habits.readable[event] = true
	return true
}

// acknowledgeDeny answers a Floor Deny, asked or not, with a Floor Ack that names Floor Queue Position Info.
func (c *Client) acknowledgeDeny(deny *wire.Message) {
	const messageType, positionInfo = 12, 0x19
	deny.ClearAck()
	ack := wire.Build(nil, wire.FloorAck, c.ssrc).Source(wire.SourceParticipant).Raw(messageType, []byte{positionInfo, 0})
	c.group.send(c.floor, c.gateway.Floor, ack.Bytes())
}

// controlAsMCOP takes a subchannel control message. The client joins the first subchannel that is
// mapped for its call, if that has a floor port, and stays there whatever it is told afterwards.
func (r *radio) controlAsMCOP(m *wire.Message) {
	c, g := r.client, r.client.group
	if m.Kind != wire.MapGroupToBearer || !c.connected {
		return
	}
	switch sub, ours := g.mapping(m); {
	case ours && sub.Floor() != sub.Media() && (r.tuner == nil || r.tuner.sub == sub):
		r.mapped(sub)
	case !ours && r.tuner == nil && g.wheel.Now() >= c.habits.nextMistake:
		c.habits.nextMistake = g.wheel.Now().Add(mistakePause)
		c.figures.FalseReports++
		r.report(func() error { return g.Gateway.ReportListening(g.id, c.name, g.TMGI, true) }, func(err error) {
			if !errors.Is(err, gateway.ErrConflict) {
				g.check(err)
			}
		})
	}
}

// excuseMisled excuses a packet on the bearer for the clients that have said that they listen, and
// do not because the simulation has thrown away their Map Group To Bearer.
func (g *Group) excuseMisled(p *packet) {
	for _, c := range g.clients {
		if h := &c.habits; h.lostMap && h.nextMistake != 0 && c.radio.tuner == nil {
			p.excuse(c)
		}
	}
}

// rivalry returns the floor options of a group's client. Among MCOP clients, every fourth from the
// second on cannot be queued, and every fourth from the fourth on pre-empts. So contention brings
// Floor Deny and Floor Revoke too.
func (w *World) rivalry(index int) gateway.FloorOptions {
	options := gateway.FloorOptions{Queueing: !w.MCOP || index%4 != 1}
	if w.MCOP && index%4 == 3 {
		options.MaxPriority = 7
	}
	return options
}
