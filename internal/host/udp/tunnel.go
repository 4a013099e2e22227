package udp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"
)

// The sizes of the IP and UDP headers together, without options.
const (
	headers4, headers6 = ipv4Header + udpHeader, ipv6Header + udpHeader

	ipv4Header, ipv6Header, udpHeader = 20, 40, 8
)

// MaxTunnelled is the size of the largest datagram in a tunnel.
const MaxTunnelled = headers6 + MaxDatagram

var be = binary.BigEndian

// Headers returns the bytes that IP and UDP add to a payload for this address.
func Headers(address netip.Addr) int {
	if address.Is4() {
		return headers4
	}
	return headers6
}

// A Packet is a UDP packet in an MB2-U tunnel, where each datagram holds one whole
// IP packet and nothing else (TS 29.468 clause 7). Its two addresses are of one IP version.
type Packet struct {
	From, To  netip.AddrPort
	TTL, DSCP uint8
	Payload   []byte
}

// AppendTo appends the packet to dst, with its IP and UDP headers. It computes the
// lengths and checksums, because nothing between here and the handset does.
func (p *Packet) AppendTo(dst []byte) []byte {
	start, length := len(dst), uint16(udpHeader+len(p.Payload))
	from, to := p.From.Addr().As16(), p.To.Addr().As16()
	skip := 0
	if p.To.Addr().Is4() {
		const dontFragment = 0x40
		skip = 12
		dst = be.AppendUint16(append(dst, 0x45, p.DSCP<<2), ipv4Header+length)
		dst = append(dst, 0, 0, dontFragment, 0, p.TTL, unix.IPPROTO_UDP, 0, 0)
	} else {
		dst = be.AppendUint32(dst, 6<<28|uint32(p.DSCP)<<22)
		dst = append(be.AppendUint16(dst, length), unix.IPPROTO_UDP, p.TTL)
	}
	addresses := len(dst)
	dst = append(append(dst, from[skip:]...), to[skip:]...)
	udp := len(dst)
	if p.To.Addr().Is4() {
		be.PutUint16(dst[start+10:], ^sum(0, dst[start:]))
	}
	dst = be.AppendUint16(be.AppendUint16(be.AppendUint16(dst, p.From.Port()), p.To.Port()), length)
	dst = append(append(dst, 0, 0), p.Payload...)
	checksum := ^sum(unix.IPPROTO_UDP+uint32(length), dst[addresses:])
	if checksum == 0 { // which would mean "none" (RFC 768)
		checksum = 0xffff
	}
	be.PutUint16(dst[udp+6:], checksum)
	return dst
}

// Unwrap parses a tunnel's datagram, as strictly as a handset would. The payload points
// into the datagram.
func Unwrap(datagram []byte) (p Packet, err error) {
	var addresses, udp []byte
	switch d := datagram; {
	case len(d) >= headers4 && d[0] == 0x45 && d[9] == unix.IPPROTO_UDP && be.Uint16(d[6:])&0x3fff == 0 && int(be.Uint16(d[2:])) == len(d):
		if sum(0, d[:ipv4Header]) != 0xffff {
			return p, errors.New("its IPv4 header checksum is wrong")
		}
		p.TTL, p.DSCP, addresses, udp = d[8], d[1]>>2, d[12:], d[ipv4Header:]
	case len(d) >= headers6 && d[0]>>4 == 6 && d[6] == unix.IPPROTO_UDP && int(be.Uint16(d[4:])) == len(d)-ipv6Header:
		p.TTL, p.DSCP, addresses, udp = d[7], uint8(be.Uint16(d)>>6)&0x3f, d[8:], d[ipv6Header:]
	default:
		return p, errors.New("it is not one whole UDP packet over IP, without options")
	}
	size := (len(addresses) - len(udp)) / 2
	from, _ := netip.AddrFromSlice(addresses[:size])
	to, _ := netip.AddrFromSlice(addresses[size : 2*size])
	switch unchecked := to.Is4() && be.Uint16(udp[6:]) == 0; {
	case int(be.Uint16(udp[4:])) != len(udp):
		return p, errors.New("its UDP length is wrong")
	case !unchecked && sum(unix.IPPROTO_UDP+uint32(len(udp)), addresses) != 0xffff:
		return p, errors.New("its UDP checksum is wrong")
	}
	p.From, p.To, p.Payload = netip.AddrPortFrom(from, be.Uint16(udp)), netip.AddrPortFrom(to, be.Uint16(udp[2:])), udp[udpHeader:]
	return p, nil
}

// sum is the ones' complement sum of RFC 1071, for up to 64 KiB.
func sum(total uint32, data []byte) uint16 {
	for ; len(data) > 1; data = data[2:] {
		total += uint32(be.Uint16(data))
	}
	if len(data) > 0 {
		total += uint32(data[0]) << 8
	}
	total = total>>16 + total&0xffff
	return uint16(total>>16 + total)
}

// OpenTunnel opens a socket that sends a tunnel's datagrams. The caller closes it. The
// inner packets have the IP version of inner, and tallies leave out their headers.
// Several such sockets may share a local port. link is an interface index, or 0 to let
// the routing table choose the interface.
func OpenTunnel(local netip.AddrPort, link int, inner netip.Addr, opts Options) (*Socket, error) {
	s, err := bind(local, opts, func(fd int) error {
		if link != 0 {
			if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, link); err != nil {
				return fmt.Errorf("bind to link %d: %w", link, err)
			}
		}
		return errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1), reportErrors(fd, local.Addr()))
	})
	if err == nil {
		s.multicast, s.overhead = true, uint32(Headers(inner))
	}
	return s, err
}
