package demo

import (
	"net"

	"mbmsgw/gateway"
	"mbmsgw/internal/wire"
	"mbmsgw/unicast"
)

const serverSSRC = 0xcf000001

// A server is the controlling function. It knows nothing of MBMS: it sends one
// copy of everything to each participant, and wants Floor Taken and Floor Idle
// acknowledged.
type server struct {
	*stage
	members  []*member
	talker   *member
	sequence uint16

	sent                    count
	asked                   int
	byClients, byTheGateway int // acknowledgements
}

type member struct {
	client       *client
	media, floor *net.UDPConn
	gateway      unicast.Endpoints
}

// admit does what signalling would: it gives the client a leg through the gateway.
func (s *server) admit(c *client) {
	m := &member{client: c}
	m.media = s.listen(func(packet []byte) { s.onMedia(m, packet) })
	m.floor = s.listen(func(packet []byte) { s.onFloor(m, packet) })
	if s.err != nil {
		return
	}
	leg, _, err := s.gw.PutLeg(sessionID, c.name, gateway.LegSpec{
		User: c.uri(), Controlling: endpoints(m.media, m.floor), Client: endpoints(c.media, c.floor),
	})
	if s.check(err) {
		m.gateway, c.gateway = leg.LocalControlling, leg.LocalClient
		s.members = append(s.members, m)
	}
}

func endpoints(media, floor *net.UDPConn) unicast.Endpoints {
	return unicast.Endpoints{Media: media.LocalAddr().(*net.UDPAddr).AddrPort(), Floor: floor.LocalAddr().(*net.UDPAddr).AddrPort()}
}

func (s *server) onMedia(from *member, packet []byte) {
	for _, m := range s.members {
		if m != from {
			s.owe(m, packet)
			s.send(m.media, m.gateway.Media, packet)
		}
	}
}

func (s *server) onFloor(from *member, packet []byte) {
	var m wire.Message
	if !s.check(m.Parse(packet)) {
		return
	}
	switch source, _ := m.Source(); {
	case m.Kind == wire.FloorRequest && s.talker == nil:
		s.talker = from
		granted := wire.Build(nil, wire.FloorGranted, serverSSRC).Duration(30).Priority(0).Bytes()
		s.owe(from, granted)
		s.send(from.floor, from.gateway.Floor, granted)
		s.tellAll(wire.Build(nil, wire.FloorTaken, serverSSRC).GrantedParty(from.client.uri()))
	case m.Kind == wire.FloorRelease && s.talker == from:
		s.talker = nil
		s.tellAll(wire.Build(nil, wire.FloorIdle, serverSSRC))
	case m.Kind == wire.FloorAck && source == wire.SourceParticipating:
		s.byTheGateway++
	case m.Kind == wire.FloorAck:
		s.byClients++
	}
}

func (s *server) tellAll(message wire.Builder) {
	s.sequence++
	packet := message.Sequence(s.sequence).WantAck(true).Bytes()
	for _, m := range s.members {
		if m != s.talker {
			s.asked++
			s.owe(m, packet)
			s.send(m.floor, m.gateway.Floor, packet)
		}
	}
}

func (s *server) owe(m *member, packet []byte) {
	s.sent.add(packet)
	m.client.owed = append(m.client.owed, identify(packet))
}
