package wire

import "github.com/pion/rtp"

// PacketID identifies an RTP packet. All copies of a packet have the same PacketID.
type PacketID struct {
	SSRC, Timestamp uint32
	Sequence        uint16
}

// IsRTCP reports whether a datagram is RTCP and not RTP, where the two share a port
// (RFC 5761 section 4).
func IsRTCP(datagram []byte) bool {
	return len(datagram) > 1 && datagram[1] >= 192 && datagram[1] <= 223
}

// CheckRTCP checks only what SRTCP leaves readable (RFC 3711 section 3.4): the
// version, that the first 8 octets are there, and that the first packet fits.
// It returns nil, ErrTruncated or ErrBadVersion.
func CheckRTCP(datagram []byte) error {
	switch {
	case len(datagram) < 2*word:
		return ErrTruncated
	case datagram[0]&versionMask != version2:
		return ErrBadVersion
	case (int(be.Uint16(datagram[2:]))+1)*word > len(datagram):
		return ErrTruncated
	}
	return nil
}

// The RTP header (RFC 3550 section 5.1).
const (
	rtpFixedSize = 12
	extensionBit = 0x10
	csrcMask     = 0x0f
)

// ParseRTP identifies an RTP packet. It checks that the fixed header, the CSRC
// list and the header extension fit (RFC 3550 section 5), and otherwise returns
// ErrTruncated or ErrBadVersion. It checks neither the padding, whose count SRTP
// encrypts, nor the elements of the extension. It does not allocate, and is safe
// for concurrent use.
//
// pion/rtp parses the usual packet, which has only the fixed header. That takes
// about 14 ns more than reading the fields here: under 1 % of the 2,300 ns that the
// gateway spends on a copy with its fast path (see BenchmarkParseRTP). Other packets
// do not reach pion, because it allocates for each error, and for the CSRCs and the
// extension of a Header that is not reused. It also accepts any version, and
// rejects malformed extension elements, which a relay should pass on.
func ParseRTP(datagram []byte) (PacketID, error) {
	switch {
	case len(datagram) < rtpFixedSize:
		return PacketID{}, ErrTruncated
	case datagram[0]&versionMask != version2:
		return PacketID{}, ErrBadVersion
	case datagram[0]&(extensionBit|csrcMask) != 0:
		return parseLongRTPHeader(datagram)
	}
	var header rtp.Header
	if _, err := header.Unmarshal(datagram); err != nil {
		return PacketID{}, ErrTruncated
	}
	return PacketID{SSRC: header.SSRC, Timestamp: header.Timestamp, Sequence: header.SequenceNumber}, nil
}

// parseLongRTPHeader is ParseRTP for a packet that has CSRCs or a header extension.
// The caller has checked the fixed header.
func parseLongRTPHeader(datagram []byte) (PacketID, error) {
	size := rtpFixedSize + int(datagram[0]&csrcMask)*word
	if datagram[0]&extensionBit != 0 {
		size += word
		if size <= len(datagram) {
			size += int(be.Uint16(datagram[size-2:])) * word
		}
	}
	if size > len(datagram) {
		return PacketID{}, ErrTruncated
	}
	return PacketID{
		Sequence:  be.Uint16(datagram[2:]),
		Timestamp: be.Uint32(datagram[4:]),
		SSRC:      be.Uint32(datagram[8:]),
	}, nil
}
