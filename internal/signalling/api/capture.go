package api

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"mbmsgw/gateway"
)

const defaultCaptureSeconds, maxSeconds = 10, 300

func (h *handler) getCapture(r *http.Request) (answer, error) {
	query, err := readQuery(r, "seconds", "packets")
	if err != nil {
		return answer{}, err
	}
	seconds, err := readCount(query, "seconds", defaultCaptureSeconds, maxSeconds)
	if err != nil {
		return answer{}, err
	}
	most, err := readCount(query, "packets", gateway.MaxCapturePackets, gateway.MaxCapturePackets)
	if err != nil {
		return answer{}, err
	}
	ctx, cancel := context.WithTimeout(r.Context(), time.Duration(seconds)*time.Second)
	defer cancel()
	packets, err := h.Gateway.Capture(ctx, r.PathValue("id"), most)
	if err != nil {
		return answer{}, err
	}
	h.Log.Info("a session has been captured, with its speech", "session", r.PathValue("id"), "by", r.RemoteAddr, "packets", len(packets))
	return answer{http.StatusOK, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/vnd.tcpdump.pcap")
		// These fail only if the client has gone.
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
		_ = writePcap(w, packets)
	})}, nil
}

// writePcap writes packets in pcap format. It invents their IP and UDP headers, in which
// only the addresses and ports are real.
func writePcap(w io.Writer, packets []gateway.Captured) error {
	const snapLength, ttl = 65535, 64
	buffered, frame := bufio.NewWriter(w), gopacket.NewSerializeBuffer()
	file := pcapgo.NewWriterNanos(buffered)
	if err := file.WriteFileHeader(snapLength, layers.LinkTypeRaw); err != nil {
		return err
	}
	for _, p := range packets {
		from, to := p.From.Addr().AsSlice(), p.To.Addr().AsSlice()
		var ip interface {
			gopacket.NetworkLayer
			gopacket.SerializableLayer
		} = &layers.IPv6{Version: 6, HopLimit: ttl, NextHeader: layers.IPProtocolUDP, SrcIP: from, DstIP: to}
		if p.To.Addr().Is4() {
			ip = &layers.IPv4{Version: 4, TTL: ttl, Protocol: layers.IPProtocolUDP, SrcIP: from, DstIP: to}
		}
		udp := &layers.UDP{SrcPort: layers.UDPPort(p.From.Port()), DstPort: layers.UDPPort(p.To.Port())}
		if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
			return err
		}
		if err := gopacket.SerializeLayers(frame, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, udp, gopacket.Payload(p.Payload)); err != nil {
			return err
		}
		size := len(frame.Bytes())
		if err := file.WritePacket(gopacket.CaptureInfo{Timestamp: p.At, CaptureLength: size, Length: size}, frame.Bytes()); err != nil {
			return err
		}
	}
	return buffered.Flush()
}
