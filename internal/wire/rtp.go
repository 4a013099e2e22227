package wire

// PacketID tells one RTP packet from another: all copies of a packet share it.
type PacketID struct {
	SSRC, Timestamp uint32
	Sequence        uint16
}

// IsRTCP tells RTCP from RTP where they share a port (RFC 5761 section 4).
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

// ParseRTP checks that the fixed header, the CSRC list and the header extension
// fit (RFC 3550 section 5), or returns ErrTruncated or ErrBadVersion. It judges
// neither padding, whose count SRTP hides, nor the elements of the extension.
func ParseRTP(datagram []byte) (PacketID, error) {
	const (
		fixedSize    = 12
		extensionBit = 0x10
		csrcMask     = 0x0f
	)
	if len(datagram) < fixedSize {
		return PacketID{}, ErrTruncated
	}
	first := datagram[0]
	if first&versionMask != version2 {
		return PacketID{}, ErrBadVersion
	}
	size := fixedSize + int(first&csrcMask)*word
	if first&extensionBit != 0 {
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
