package decode_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"mbmsgw/internal/tools/decode"
)

var be = binary.BigEndian

func udp(from, to uint16, payload []byte) []byte {
	header := be.AppendUint16(be.AppendUint16(nil, from), to)
	return slices.Concat(be.AppendUint16(header, uint16(8+len(payload))), []byte{0, 0}, payload)
}

// ipv4 makes a packet from 192.0.2.1 to 233.252.0.1.
func ipv4(protocol layers.IPProtocol, fragment uint16, payload []byte) []byte {
	header := []byte{0x45, 0, 0, 0, 0, 1, 0, 0, 64, byte(protocol), 0, 0, 192, 0, 2, 1, 233, 252, 0, 1}
	be.PutUint16(header[2:], uint16(len(header)+len(payload)))
	be.PutUint16(header[6:], fragment)
	return slices.Concat(header, payload)
}

// ipv6 makes a packet from 2001:db8::1 to 2001:db8::2.
func ipv6(next layers.IPProtocol, payload ...[]byte) []byte {
	body := slices.Concat(payload...)
	from := netip.MustParseAddr("2001:db8::1")
	return slices.Concat(be.AppendUint16([]byte{0x60, 0, 0, 0}, uint16(len(body))), []byte{byte(next), 64}, from.AsSlice(), from.Next().AsSlice(), body)
}

func datagram(payload []byte) []byte {
	return ipv4(layers.IPProtocolUDP, 0, udp(20000, 20004, payload))
}

// captured is a frame, of which the last lost octets were not kept.
type captured struct {
	data []byte
	lost int
}

func (c captured) record() (gopacket.CaptureInfo, []byte) {
	kept := len(c.data) - c.lost
	return gopacket.CaptureInfo{Timestamp: time.Unix(1700000000, 1000), CaptureLength: kept, Length: len(c.data)}, c.data[:kept]
}

type fileFormat func(t testing.TB, link layers.LinkType, frames ...captured) []byte

var fileFormats = map[string]fileFormat{"pcap": pcap, "pcapng": pcapng}

func pcap(t testing.TB, link layers.LinkType, frames ...captured) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	must(t, w.WriteFileHeader(65535, link))
	for _, frame := range frames {
		must(t, w.WritePacket(frame.record()))
	}
	return file.Bytes()
}

func pcapng(t testing.TB, link layers.LinkType, frames ...captured) []byte {
	var file bytes.Buffer
	w, err := pcapgo.NewNgWriter(&file, link)
	must(t, err)
	for _, frame := range frames {
		must(t, w.WritePacket(frame.record()))
	}
	must(t, w.Flush())
	return file.Bytes()
}

// line is one object of the JSON output.
type line struct {
	Frame                         int
	Time, From, To, Unread, Error string
	Tunnel                        struct{ From, To string }
	Messages                      []struct{ Message, Ignored string }
	RTP                           *struct{ SSRC, Sequence uint32 }
}

// outcome sums up a line in a word.
func (l line) outcome() string {
	outcome := l.Unread + l.Error
	if l.RTP != nil {
		outcome += "rtp"
	}
	for _, m := range l.Messages {
		outcome += m.Message + m.Ignored
	}
	return outcome
}

func explainCapture(t *testing.T, file []byte) ([]line, error) {
	t.Helper()
	var out bytes.Buffer
	err := decode.Capture(&out, bytes.NewReader(file), decode.JSON)
	var lines []line
	for text := range bytes.Lines(out.Bytes()) {
		var l line
		must(t, json.Unmarshal(text, &l))
		lines = append(lines, l)
	}
	return lines, err
}

// explainFrame returns the line for a file of one frame, or the zero line.
func explainFrame(t *testing.T, file []byte) line {
	t.Helper()
	lines, err := explainCapture(t, file)
	if err != nil || len(lines) > 1 {
		t.Fatalf("got %+v, %v", lines, err)
	}
	return append(lines, line{})[0]
}
