package probe

import (
	"net"
	"net/netip"

	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/wire"
)

// StartAtTunnel is like Start, but the probe stands in for a BM-SC at the end of an MB2-U tunnel.
// A packet with a wrong length or checksum counts as not understood.
func StartAtTunnel(tunnel, general netip.AddrPort, keys ...wire.Key) (*Probe, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(tunnel))
	if err != nil {
		return nil, err
	}
	p := newProbe(nil, keys)
	p.general = conn
	p.read(conn, func(datagram []byte) {
		packet, err := udp.Unwrap(datagram)
		if err != nil {
			p.report.Unknown++
		} else if t := p.byEndpoint[packet.To]; t != nil || packet.To == general {
			p.handle(t, packet.Payload)
		}
	})
	return p, nil
}
