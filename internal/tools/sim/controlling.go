package sim

import (
	"mbmsgw/gateway"
	"mbmsgw/internal/floor"
	"mbmsgw/internal/wire"
)

// controlling is a group's controlling function. It knows nothing of MBMS, and
// sends one copy of everything to each participant.
type controlling struct {
	group   *Group
	server  *floor.Server
	members []*member

	sent Count
	acks Acks
}

// A member is the controlling function's end of a leg.
type member struct {
	floor.Member
	ports
	controlling *controlling
	client      *Client
}

func (cf *controlling) newMember(c *Client, options gateway.FloorOptions) *member {
	m := &member{controlling: cf, client: c}
	m.Link, m.User, m.Options = m, c.user, options
	m.ports = cf.group.openPorts(cf.group.ControllingAddress, m.onMedia, m.onFloor)
	return m
}

func (cf *controlling) admit(m *member, implicitRequest bool) {
	cf.members = append(cf.members, m)
	cf.server.Join(&m.Member)
	if implicitRequest {
		cf.server.Ask(&m.Member, floor.Implicit{})
	} else {
		cf.server.Greet(&m.Member)
	}
}

func (m *member) onMedia(datagram []byte) {
	cf, g := m.controlling, m.controlling.group
	p := g.packetOf(datagram)
	if p == nil {
		return
	}
	stream, permitted := cf.server.Media(&m.Member, p.id.SSRC)
	for _, to := range cf.members {
		if to != m && permitted && to.WantsMedia(stream) && g.send(to.media, to.gateway.Media, datagram) {
			cf.sent.add(datagram)
		} else {
			p.excuse(to.client)
		}
	}
}

func (m *member) onFloor(datagram []byte) {
	cf := m.controlling
	var message wire.Message
	if message.Parse(datagram) != nil {
		return
	}
	switch source, isAck := message.Source(); {
	case isAck && source == wire.SourceParticipating:
		cf.acks.ByGateway++
	case isAck:
		cf.acks.ByClients++
	}
	cf.server.Receive(&m.Member, &message)
}

// Send implements floor.Link, as does Announce: there is no bearer here.
func (m *member) Send(packet []byte) {
	cf := m.controlling
	var message wire.Message
	if message.Parse(packet) != nil {
		return
	}
	if cf.group.MCOP && message.Kind == wire.FloorDeny {
		packet = withoutPhrase(&message)
	}
	if !cf.group.send(m.floor, m.gateway.Floor, packet) {
		return
	}
	// The outbox keeps order only within a socket. A leg that had lost its copy of one
	// event would send the next ahead of the other legs' copies, and make them stale.
	cf.group.outbox.Flush()
	cf.sent.add(packet)
	m.client.events[cf.group.eventOf(&message)]++
	if message.Ack {
		cf.acks.Asked++
	}
}

func (m *member) Announce(packet []byte) { m.Send(packet) }
