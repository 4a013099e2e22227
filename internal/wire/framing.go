package wire

import (
	"encoding/binary"

	"github.com/pion/rtcp"
)

// The RTCP APP header (clause 8.1.2, RFC 3550 section 6.7).
const (
	word       = 4
	ssrcOffset = 4
	nameOffset = 8
	headerSize = 12
	maxPacket  = word << 16

	version2    = 0x80
	versionMask = 0xc0
	subtypeMask = 0x1f
	ackBit      = 0x10 // clause 8.2.2
)

var be = binary.BigEndian

// align rounds n up to a whole number of words.
func align(n int) int { return (n + word - 1) &^ (word - 1) }

// frame reads the header of the first packet in b and returns its size.
func frame(b []byte) (h rtcp.Header, size int, err error) {
	if len(b) < word {
		return h, 0, ErrTruncated
	}
	if h.Unmarshal(b) != nil { // given a whole word, only the version can be wrong
		return h, 0, ErrBadVersion
	}
	size = (int(h.Length) + 1) * word
	if size > len(b) || h.Type == rtcp.TypeApplicationDefined && size < headerSize {
		return h, 0, ErrTruncated
	}
	return h, size, nil
}

// CheckFraming checks that datagram is one or more whole RTCP packets and nothing else.
// It returns nil, ErrTruncated or ErrBadVersion.
func CheckFraming(datagram []byte) error {
	for {
		_, size, err := frame(datagram)
		if err != nil || size == len(datagram) {
			return err
		}
		datagram = datagram[size:]
	}
}

// Next splits off the first packet of a datagram that passed CheckFraming, or of the
// rest of such a datagram. Any other input is returned whole as the packet, and Parse
// then refuses it.
func Next(checked []byte) (packet, rest []byte) {
	_, size, err := frame(checked)
	if err != nil {
		return checked, nil
	}
	return checked[:size:size], checked[size:]
}

// IsApp reports whether an RTCP packet is an APP packet, under any name.
func IsApp(packet []byte) bool {
	return len(packet) > 1 && rtcp.PacketType(packet[1]) == rtcp.TypeApplicationDefined
}
