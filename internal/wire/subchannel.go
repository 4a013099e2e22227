package wire

import (
	"math"
	"net/netip"
)

// Subchannel is where on a bearer a group's media and floor control are sent
// (clause 8.4.3).
type Subchannel struct {
	// AudioMLine and FloorMLine are the numbers, up to 15, of the m-lines that describe
	// the two streams in the bearer announcement's SDP. If FloorMLine is 0, floor
	// control uses the media port.
	AudioMLine, FloorMLine uint8
	Address                netip.Addr
	MediaPort, FloorPort   uint16
}

// Media returns where media is sent.
func (s Subchannel) Media() netip.AddrPort { return netip.AddrPortFrom(s.Address, s.MediaPort) }

// Floor returns where floor control is sent.
func (s Subchannel) Floor() netip.AddrPort {
	if s.FloorMLine == 0 {
		return s.Media()
	}
	return netip.AddrPortFrom(s.Address, s.FloorPort)
}

// The IP version is coded 0 and 1, not 4 and 6.
const (
	codeIPv4 = 0
	codeIPv6 = 1
	maxMLine = 15
)

// subchannelSize is the length of the value. Each port takes a whole word.
func subchannelSize(ipCode, floorMLine uint8, withSSRC bool) int {
	words := 1 + int(bit(floorMLine != 0)) + int(bit(withSSRC))
	if ipCode == codeIPv4 {
		return 2 + words*word + 4
	}
	return 2 + words*word + 16
}

func readSubchannel(v []byte, withSSRC bool) (s Subchannel, floorSSRC uint32, ok bool) {
	if len(v) < 2 {
		return Subchannel{}, 0, false
	}
	s.AudioMLine, s.FloorMLine = v[0]>>4, v[0]&maxMLine
	if ipCode := v[1] >> 4; ipCode > codeIPv6 || len(v) != subchannelSize(ipCode, s.FloorMLine, withSSRC) {
		return Subchannel{}, 0, false
	}
	v = v[2:]
	var floorPort uint32
	if s.FloorMLine != 0 {
		floorPort, v = be.Uint32(v), v[word:]
	}
	if withSSRC {
		floorSSRC, v = be.Uint32(v), v[word:]
	}
	mediaPort := be.Uint32(v)
	if max(floorPort, mediaPort) > math.MaxUint16 {
		return Subchannel{}, 0, false
	}
	s.FloorPort, s.MediaPort = uint16(floorPort), uint16(mediaPort)
	s.Address, ok = netip.AddrFromSlice(v[word:])
	return s, floorSSRC, ok
}

// Subchannel reads LayoutSubchannel and LayoutMBSSubchannel. Only the second has
// a floor control SSRC.
func (f RawField) Subchannel() (s Subchannel, floorSSRC uint32) {
	if mbs := f.is(LayoutMBSSubchannel); mbs || f.is(LayoutSubchannel) {
		s, floorSSRC, _ = readSubchannel(f.Value(), mbs)
	}
	return s, floorSSRC
}

// Subchannel adds the MBMS Subchannel. An IPv4-mapped address is sent as IPv4.
func (b Builder) Subchannel(s Subchannel) Builder { return b.subchannel(FieldSubchannel, s, 0) }

// MBSSubchannel adds the MBS Subchannel (clause 8.6.3).
func (b Builder) MBSSubchannel(s Subchannel, floorSSRC uint32) Builder {
	return b.subchannel(FieldMBSSubchannel, s, floorSSRC)
}

func (b Builder) subchannel(f Field, s Subchannel, floorSSRC uint32) Builder {
	if !s.Address.IsValid() || max(s.AudioMLine, s.FloorMLine) > maxMLine {
		return b.fail(ErrBadValue)
	}
	full := s.Address.As16()
	address, ipCode := full[:], uint8(codeIPv6)
	if s.Address.Unmap().Is4() {
		address, ipCode = full[12:], codeIPv4
	}
	withSSRC := f == FieldMBSSubchannel
	if b = b.open(f, subchannelSize(ipCode, s.FloorMLine, withSSRC)); b.err != nil {
		return b
	}
	b.buf = append(b.buf, s.AudioMLine<<4|s.FloorMLine, ipCode<<4)
	if s.FloorMLine != 0 {
		b.buf = be.AppendUint32(b.buf, uint32(s.FloorPort))
	}
	if withSSRC {
		b.buf = be.AppendUint32(b.buf, floorSSRC)
	}
	b.buf = be.AppendUint32(b.buf, uint32(s.MediaPort))
	b.buf = append(b.buf, address...)
	return b
}
