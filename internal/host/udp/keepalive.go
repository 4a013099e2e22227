package udp

import (
	"bytes"
	"encoding/binary"
)

// IsKeepAlive reports whether a datagram is one that only keeps a NAT binding open (RFC 6263): a
// STUN message, or at most four octets of zeros or white space.
func IsKeepAlive(datagram []byte) bool {
	const stunHeader = 20
	if len(datagram) <= 4 {
		return len(bytes.TrimLeft(datagram, "\x00\r\n ")) == 0
	}
	return len(datagram) >= stunHeader && datagram[0]&0xc0 == 0 && len(datagram) == stunHeader+int(binary.BigEndian.Uint16(datagram[2:]))
}
