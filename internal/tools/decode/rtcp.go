package decode

import (
	"fmt"
	"slices"

	"github.com/pion/rtcp"

	"mbmsgw/internal/wire"
)

// rtcpPacket explains an RTCP packet other than APP (RFC 3550 section 6).
type rtcpPacket struct {
	Reason string `json:"ignored"`
	Type   uint8  `json:"packet_type"`

	packet []byte
}

func explainRTCP(packet []byte) rtcpPacket {
	return rtcpPacket{Reason: reasons[wire.ErrNotApp], Type: packet[1], packet: packet}
}

func (r rtcpPacket) describe(p *page) {
	parsed, err := rtcp.Unmarshal(r.packet)
	if err != nil {
		p.line("RTCP packet of type %d, unreadable: %v", r.Type, text(err.Error()))
		return
	}
	switch packet := parsed[0].(type) {
	case *rtcp.SenderReport:
		p.line("RTCP Sender Report from SSRC %v: sent %s and %s up to timestamp %d", ssrc(packet.SSRC),
			count(int(packet.PacketCount), "packet"), count(int(packet.OctetCount), "octet"), packet.RTPTime)
		p.nested(func() { describeReception(p, packet.Reports) })
	case *rtcp.ReceiverReport:
		p.line("RTCP Receiver Report from SSRC %v", ssrc(packet.SSRC))
		p.nested(func() { describeReception(p, packet.Reports) })
	case *rtcp.SourceDescription:
		p.line("RTCP Source Description")
		p.nested(func() { describeSources(p, packet.Chunks) })
	case *rtcp.Goodbye:
		reason := ""
		if packet.Reason != "" {
			reason = fmt.Sprintf(`: "%v"`, text(packet.Reason))
		}
		p.line("RTCP Goodbye from SSRC %v%s", ssrcsOf(slices.Values(packet.Sources)), reason)
	default:
		p.line("RTCP packet of type %d, %s", r.Type, count(len(r.packet), "octet"))
	}
}

func describeReception(p *page, reports []rtcp.ReceptionReport) {
	for _, r := range reports {
		lost := int32(r.TotalLost<<8) >> 8 // 24 bits, signed: duplicates make it negative
		p.line("Hears SSRC %v: %.1f%% lost lately, %d in all, highest sequence %d, jitter %d",
			ssrc(r.SSRC), float64(r.FractionLost)*100/256, lost, r.LastSequenceNumber, r.Jitter)
	}
}

func describeSources(p *page, chunks []rtcp.SourceDescriptionChunk) {
	for _, chunk := range chunks {
		for _, item := range chunk.Items {
			p.line("SSRC %v %v: %v", ssrc(chunk.Source), text(item.Type.String()), text(item.Text))
		}
	}
}
