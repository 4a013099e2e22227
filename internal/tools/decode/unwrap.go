package decode

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// Why a frame yields no UDP payload.
var (
	errNotUDP   = errors.New("not UDP")
	errLinkType = errors.New("unsupported link type")
	errFragment = errors.New("IP fragment")
	errHeaders  = errors.New("the headers are incomplete, or their lengths disagree")
)

// flow is the two ends of a datagram, as far as its headers could be read.
type flow struct {
	from, to netip.AddrPort
	hasPorts bool
}

// layer is a header that gopacket decodes.
type layer interface {
	DecodeFromBytes(data []byte, df gopacket.DecodeFeedback) error
	LayerPayload() []byte
	NextLayerType() gopacket.LayerType
}

// unwrap finds the whole UDP payload of a frame. It fills in the flow as far as
// it gets, even if it fails.
func (f *flow) unwrap(link layers.LinkType, data []byte) ([]byte, error) {
	var header layer
	switch link {
	case layers.LinkTypeEthernet:
		header = new(layers.Ethernet)
	case layers.LinkTypeLinuxSLL:
		header = new(layers.LinuxSLL)
	case layers.LinkTypeLinuxSLL2:
		header = new(layers.LinuxSLL2)
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		header = new(layers.Loopback)
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6:
		return f.unwrapIP(data)
	default:
		return nil, errLinkType
	}
	for {
		if header.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
			return nil, errHeaders
		}
		data = header.LayerPayload()
		switch header.NextLayerType() {
		case layers.LayerTypeDot1Q:
			header = new(layers.Dot1Q)
		case layers.LayerTypeIPv4, layers.LayerTypeIPv6:
			return f.unwrapIP(data)
		default:
			return nil, errNotUDP
		}
	}
}

func (f *flow) unwrapIP(data []byte) ([]byte, error) {
	if len(data) == 0 {
		return nil, errHeaders
	}
	switch data[0] >> 4 {
	case 4:
		return f.unwrapIPv4(data)
	case 6:
		return f.unwrapIPv6(data)
	}
	return nil, errNotUDP
}

func (f *flow) setAddresses(from, to net.IP) {
	source, _ := netip.AddrFromSlice(from)
	destination, _ := netip.AddrFromSlice(to)
	f.from, f.to = netip.AddrPortFrom(source, 0), netip.AddrPortFrom(destination, 0)
}

func (f *flow) unwrapIPv4(data []byte) ([]byte, error) {
	var ip layers.IPv4
	if ip.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
		return nil, errHeaders
	}
	f.setAddresses(ip.SrcIP, ip.DstIP)
	switch {
	case ip.Protocol != layers.IPProtocolUDP:
		return nil, errNotUDP
	case ip.Flags&layers.IPv4MoreFragments != 0 || ip.FragOffset != 0:
		return nil, errFragment
	}
	return f.unwrapUDP(ip.Payload)
}

func (f *flow) unwrapIPv6(data []byte) ([]byte, error) {
	var ip layers.IPv6
	if ip.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
		return nil, errHeaders
	}
	f.setAddresses(ip.SrcIP, ip.DstIP)
	next, rest := ip.NextHeader, ip.Payload
	if ip.HopByHop != nil {
		next = ip.HopByHop.NextHeader
	}

	// Extension headers come in units of 8 octets (RFC 8200 section 4).
	const unit = 8
	for isExtension(next) {
		if len(rest) < unit {
			return nil, errHeaders
		}
		size, following := unit*(1+int(rest[1])), layers.IPProtocol(rest[0])
		if next == layers.IPProtocolIPv6Fragment {
			const offsetAndMore = 0xfff9 // both zero in a fragment that is the whole datagram
			size = unit
			if binary.BigEndian.Uint16(rest[2:])&offsetAndMore != 0 && (following == layers.IPProtocolUDP || isExtension(following)) {
				return nil, errFragment
			}
		}
		if size > len(rest) {
			return nil, errHeaders
		}
		next, rest = following, rest[size:]
	}
	if next != layers.IPProtocolUDP {
		return nil, errNotUDP
	}
	return f.unwrapUDP(rest)
}

func isExtension(p layers.IPProtocol) bool {
	return p == layers.IPProtocolIPv6Routing || p == layers.IPProtocolIPv6Fragment || p == layers.IPProtocolIPv6Destination
}

func (f *flow) unwrapUDP(data []byte) ([]byte, error) {
	var udp layers.UDP
	if udp.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
		return nil, errHeaders
	}
	f.from = netip.AddrPortFrom(f.from.Addr(), uint16(udp.SrcPort))
	f.to = netip.AddrPortFrom(f.to.Addr(), uint16(udp.DstPort))
	f.hasPorts = true
	if int(udp.Length) != len(udp.Contents)+len(udp.Payload) {
		return nil, errHeaders
	}
	return udp.Payload, nil
}
