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

	link   Link
	socket *udp.Socket // nil while the link is down
	outbox *udp.Outbox
}

// NewSender returns a Sender whose link is down. Packets wait in the outbox until
// its owner flushes it. The caller closes the Sender.
func NewSender(outbox *udp.Outbox) *Sender { return &Sender{link: Link{Down: true}, outbox: outbox} }

// Use binds the Sender to a link, in place of any before. If that fails the link
// counts as down. The caller flushes the outbox first.
func (s *Sender) Use(link Link) (err error) {
	s.Close()
	if !link.Down {
		s.socket, err = udp.OpenMulticast(udp.Egress{
			Link: link.Index, Source: link.Source, TTL: link.TTL,
			Options: udp.Options{DSCP: link.DSCP, SendBuffer: link.SendBuffer},
		})
	}
	s.link, s.link.Down = link, s.socket == nil
	if err != nil {
		return fmt.Errorf("send from %s on %s: %w", link.Source, link.Name, err)
	}
	return nil
}

// Link returns the link in use.
func (s *Sender) Link() Link { return s.link }

// Local returns the endpoint that it sends from. Its link must be up.
func (s *Sender) Local() netip.AddrPort { return s.socket.Local() }

// Send implements Output. While the link is down the bearer is faulty, and all
// that comes here is subchannel control, which nobody could hear.
func (s *Sender) Send(kind Traffic, to netip.AddrPort, packet []byte) {
	if s.socket != nil {
		s.outbox.Send(s.socket, to, packet, &s.Sent[kind])
	}
}

// Close closes the socket. The caller flushes the outbox first.
func (s *Sender) Close() {
	if s.socket != nil {
		s.socket.Close()
		s.socket = nil
	}
}
