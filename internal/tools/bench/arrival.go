package bench

import (
	"encoding/binary"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

const ipHeader, udpHeader = 20, 8

// An arrival is a UDP datagram over IPv4, as the receiver captured it.
type arrival struct {
	ip   []byte
	at   time.Time
	link int32
	// forOtherHost reports that the frame had another host's hardware address.
	forOtherHost bool
	// checksumOffloaded reports that the sending host left the UDP checksum to the link. A frame that
	// XDP redirects cannot do so.
	checksumOffloaded bool
}

func (a arrival) source() netip.Addr { return netip.AddrFrom4([4]byte(a.ip[12:])) }

func (a arrival) destination() netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte(a.ip[16:])), binary.BigEndian.Uint16(a.ip[ipHeader+2:]))
}

// acceptable reports whether a client's network stack would take the datagram.
func (a arrival) acceptable() bool {
	const valid = 0xffff
	if a.forOtherHost || onesComplementSum(0, a.ip[:ipHeader]) != valid {
		return false
	}
	udp := a.ip[ipHeader:]
	if a.checksumOffloaded || binary.BigEndian.Uint16(udp[6:]) == 0 {
		return true
	}
	pseudoHeader := onesComplementSum(uint32(unix.IPPROTO_UDP+len(udp)), a.ip[12:ipHeader])
	return onesComplementSum(pseudoHeader, udp) == valid
}

// onesComplementSum adds data to a sum, as RFC 1071 describes.
func onesComplementSum(sum uint32, data []byte) uint32 {
	for ; len(data) >= 2; data = data[2:] {
		sum += uint32(binary.BigEndian.Uint16(data))
	}
	if len(data) == 1 {
		sum += uint32(data[0]) << 8
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return sum
}
