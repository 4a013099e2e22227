package decode

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
)

// datagram explains one UDP payload. At most one of Error, Messages and RTP is set.
type datagram struct {
	Error    string        `json:"error,omitempty"`
	Messages []explanation `json:"messages,omitempty"`
	RTP      *rtpPacket    `json:"rtp,omitempty"`
	SRTCP    *protection   `json:"srtcp,omitempty"`

	fault error         // the first fault, even if other messages are well formed
	parts []explanation // what the text form shows
}

func (d datagram) describe(p *page) {
	for _, part := range d.parts {
		part.describe(p)
	}
}

var reasons = map[error]string{
	errUnauthentic:         "unauthentic",
	wire.ErrTruncated:      "truncated",
	wire.ErrBadVersion:     "bad_version",
	wire.ErrBadPadding:     "bad_padding",
	wire.ErrFieldOverrun:   "field_overrun",
	wire.ErrMissingField:   "missing_field",
	wire.ErrNotApp:         "not_app",
	wire.ErrUnknownName:    "unknown_name",
	wire.ErrUnknownSubtype: "unknown_subtype",
}

func version(packet []byte) uint8 { return packet[0] >> 6 }

func looksLikeRTP(payload []byte) bool {
	return len(payload) > 1 && version(payload) == 2 && !wire.IsRTCP(payload)
}

// packets yields the RTCP packets of payload, and finally any remainder that is not a packet.
func packets(payload []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := payload; len(rest) > 0; {
			var packet []byte
			packet, rest = wire.Next(rest)
			if !yield(packet) {
				return
			}
		}
	}
}

type protection struct {
	Key   wire.KeyID `json:"key_id"`
	Index uint32     `json:"index"`
}

var errUnauthentic = errors.New("not authentic")

// explainProtected is like explain, but first decrypts a payload that one of the keys protects.
func explainProtected(payload []byte, keys protect.Keyring) (d datagram) {
	opened, trailer := keys.Open(payload)
	if trailer.Key == 0 {
		return explain(payload)
	}
	if opened == nil {
		d = refused(errUnauthentic, "it has been altered, or its key, rand or CS-ID is not the file's")
	} else {
		d = explain(opened)
	}
	d.SRTCP = &protection{trailer.Key, trailer.Index}
	d.parts = append([]explanation{remark(fmt.Sprintf("SRTCP under key %s, index %d", trailer.Key, trailer.Index))}, d.parts...)
	return d
}

func explain(payload []byte) datagram {
	if looksLikeRTP(payload) {
		packet, err := explainRTP(payload)
		if err != nil {
			return refused(err, "the RTP header runs past the end of the "+count(len(payload), "octet"))
		}
		return datagram{RTP: packet, parts: []explanation{packet}}
	}
	if err := wire.CheckFraming(payload); err != nil {
		return refused(err, framingFault(payload))
	}

	var d datagram
	usable := false
	for packet := range packets(payload) {
		var m wire.Message
		err := m.Parse(packet)
		switch {
		case err == nil:
			usable = true
			d.parts = append(d.parts, explainMessage(&m))
		case errors.Is(err, wire.ErrNotApp):
			d.parts = append(d.parts, explainRTCP(packet))
		default:
			if m.Kind != wire.Unknown && d.fault == nil {
				d.fault = err
			}
			d.parts = append(d.parts, explainIgnored(&m, err))
		}
	}
	if d.fault != nil && !usable {
		d.Error = reasons[d.fault]
	} else {
		d.Messages = d.parts
	}
	return d
}

// remark is a line of the text form.
type remark string

func (r remark) describe(p *page) { p.line("%s", string(r)) }

func refused(err error, why string) datagram {
	line := fmt.Sprintf("Malformed (%s): %s. The whole datagram is dropped.", reasons[err], why)
	return datagram{Error: reasons[err], fault: err, parts: []explanation{remark(line)}}
}

// framingFault says where and why payload failed wire.CheckFraming.
func framingFault(payload []byte) string {
	var rest []byte
	for packet := range packets(payload) {
		rest = packet
	}
	offset := len(payload) - len(rest)
	hint := ""
	if offset > 0 {
		hint = " (an SRTCP trailer also looks like this)"
	}
	if len(rest) < 4 {
		return fmt.Sprintf("%s at offset %d cannot hold a header%s", count(len(rest), "octet"), offset, hint)
	}
	size := (int(binary.BigEndian.Uint16(rest[2:])) + 1) * 4
	switch {
	case version(rest) != 2:
		return fmt.Sprintf("the packet at offset %d has version %d, not 2%s", offset, version(rest), hint)
	case size > len(rest):
		return fmt.Sprintf("the packet at offset %d claims %d octets and has %d%s", offset, size, len(rest), hint)
	default:
		return fmt.Sprintf("the APP packet at offset %d has %d octets, and its header takes 12", offset, size)
	}
}
