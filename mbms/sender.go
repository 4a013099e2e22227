package mbms

import (
	"fmt"
	"net/netip"

	"mbmsgw/internal/udp"
)

// A Sender is the Output that sends IP multicast on a bearer's own link.
type Sender struct {
	// Sent counts what the kernel has accepted.
	Sent [TrafficKinds]udp.Tally

	socket *udp.Socket
	outbox *udp.Outbox
}

// OpenSender opens a socket that is bound to the link. Packets wait in the
// outbox until its owner flushes it. The caller closes the Sender.
func OpenSender(link Link, outbox *udp.Outbox) (*Sender, error) {
	socket, err := udp.OpenMulticast(udp.Egress{
		Link: link.Index, Source: link.Source, TTL: link.TTL,
		Options: udp.Options{DSCP: link.DSCP, SendBuffer: link.SendBuffer},
	})
	if err != nil {
		return nil, fmt.Errorf("send from %s on %s: %w", link.Source, link.Name, err)
	}
	return &Sender{socket: socket, outbox: outbox}, nil
}

// Send implements Output.
func (s *Sender) Send(kind Traffic, to netip.AddrPort, packet []byte) {
	s.outbox.Send(s.socket, to, packet, &s.Sent[kind])
}

// Close closes the socket. The caller flushes the outbox first.
func (s *Sender) Close() { s.socket.Close() }
