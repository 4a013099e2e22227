package bmsc

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"

	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/host/udp"
	"mbmsgw/mbms"
)

// A tunnel is the BM-SC's end of one bearer's MB2-U tunnel. Unlike a real BM-SC, it forwards
// packets with this host's address as their source, and does not limit their bit rate.
type tunnel struct {
	local netip.AddrPort
	conn  *net.UDPConn
	done  chan struct{}

	// The fields below belong to the tunnel's goroutine until done is closed.
	link    nic.Interface
	outbox  *udp.Outbox
	socket  *udp.Socket // opened for the first packet, which shows the IP version
	sent    udp.Tally
	refused int
}

func openTunnel(address netip.Addr, link nic.Interface, log *slog.Logger) (*tunnel, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(4 << 20) // as much as the host allows
	t := &tunnel{local: conn.LocalAddr().(*net.UDPAddr).AddrPort(), conn: conn, done: make(chan struct{}), link: link, outbox: udp.NewOutbox()}
	go func() {
		defer close(t.done)
		for buffer := make([]byte, udp.MaxTunnelled); ; {
			n, err := conn.Read(buffer)
			if err != nil {
				return
			}
			if err := t.forward(buffer[:n]); err != nil {
				t.refused++
				if t.refused == 1 {
					log.Warn("a packet has been refused; further ones are only counted", "reason", err)
				}
			}
		}
	}()
	return t, nil
}

func (t *tunnel) forward(datagram []byte) error {
	p, err := udp.Unwrap(datagram)
	switch {
	case err != nil:
		return err
	case !p.To.Addr().IsMulticast() || len(p.Payload) == 0:
		return fmt.Errorf("it is empty, or for %s, which is no multicast group", p.To)
	case t.socket == nil:
		link, err := t.link.Link(mbms.BearerConfig{Subchannels: mbms.SubchannelRange{Groups: netip.PrefixFrom(p.To.Addr(), 0)}})
		if err != nil {
			return err
		}
		if t.socket, err = udp.OpenMulticast(udp.Egress{Link: link.Index, Source: link.Source, TTL: p.TTL, Options: udp.Options{DSCP: p.DSCP}}); err != nil {
			return err
		}
	}
	t.outbox.Send(t.socket, p.To, p.Payload, &t.sent)
	t.outbox.Flush()
	return nil
}

func (t *tunnel) close() (sent uint64, refused int) {
	t.conn.Close()
	<-t.done
	if t.socket != nil {
		t.socket.Close()
	}
	return t.sent.Packets, t.refused
}
