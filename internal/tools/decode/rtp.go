package decode

import (
	"fmt"
	"slices"

	"github.com/pion/rtp"

	"mbmsgw/internal/wire"
)

// rtpPacket explains the header of an RTP packet.
type rtpPacket struct {
	SSRC        ssrc       `json:"ssrc"`
	Sequence    uint16     `json:"sequence"`
	Timestamp   uint32     `json:"timestamp"`
	PayloadType uint8      `json:"payload_type"`
	Marker      bool       `json:"marker"`
	CSRCs       list[ssrc] `json:"csrcs,omitempty"`
	Extension   bool       `json:"extension,omitempty"`

	// PayloadSize is nil if the padding or the elements of the extension make no
	// sense. That is no fault: SRTP hides the padding.
	PayloadSize *int `json:"payload_size"`
}

func explainRTP(payload []byte) (*rtpPacket, error) {
	if _, err := wire.ParseRTP(payload); err != nil {
		return nil, err
	}
	// All that can still fail comes after the fixed header and the CSRCs.
	var p rtp.Packet
	var size *int
	if p.Unmarshal(payload) == nil {
		size = new(len(p.Payload))
	}
	return &rtpPacket{
		SSRC: ssrc(p.SSRC), Sequence: p.SequenceNumber, Timestamp: p.Timestamp, PayloadType: p.PayloadType,
		Marker: p.Marker, CSRCs: ssrcsOf(slices.Values(p.CSRC)), Extension: p.Extension, PayloadSize: size,
	}, nil
}

func (r *rtpPacket) describe(p *page) {
	extras := ", payload size unknown (unreadable padding or extension; SRTP?)"
	if r.PayloadSize != nil {
		extras = ", " + count(*r.PayloadSize, "octet")
	}
	if r.Marker {
		extras += ", marker"
	}
	if r.Extension {
		extras += ", header extension"
	}
	if len(r.CSRCs) > 0 {
		extras += fmt.Sprintf(", mixed from %v", r.CSRCs)
	}
	p.line("RTP from SSRC %v: sequence %d, timestamp %d, payload type %d%s", r.SSRC, r.Sequence, r.Timestamp, r.PayloadType, extras)
}
