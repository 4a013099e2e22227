package wire_test

import (
	"bytes"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

func TestWiresharkReadsTheSameValues(t *testing.T) {
	tshark := testenv.Program(t, "tshark")
	const (
		floor = "rtcp.app_data.mcptt."
		mccp  = "rtcp.app_data.mccp."
	)
	columns := []string{
		"rtcp.app.name", "rtcp.app.subtype", "rtcp.ssrc.identifier", floor + "source", floor + "msg_type",
		mccp + "mcptt_grp_id", mccp + "tmgi", mccp + "audio_m_line_no", mccp + "floor_m_line_no", mccp + "ip_version",
		mccp + "floor_port_no", mccp + "media_port_no", mccp + "ipv4", mccp + "ipv6", "_ws.expert",
	}
	subchannel6 := wire.Subchannel{AudioMLine: 3, FloorMLine: 4, Address: netip.MustParseAddr("ff0e::db8:0:1"), MediaPort: 50000, FloorPort: 50002}
	sharedPort := wire.Subchannel{AudioMLine: 3, Address: subchannel6.Address, MediaPort: 50000}
	bearer := mustTMGI(t, "a1b2c3130014")
	file := writeCapture(t,
		wire.Build(nil, wire.FloorAck, 0x55667788).Source(wire.SourceParticipating).Acknowledged(wire.FloorTaken).Bytes(),
		wire.ProfileMCCP3.AppendMap(nil, 0x55667788, group, bearer, subchannel4),
		wire.ProfileMCCP3.AppendMap(nil, 0x55667788, group, bearer, subchannel6),
		wire.ProfileMCCP3.AppendMap(nil, 0x55667788, group, bearer, sharedPort),
	)
	const want = `MCPT|10|0x55667788|1|2||||||||||
MCCP|0|0x55667788|||sip:fire-1@example.org|a1b2c3130014|1|2|0|40003|40002|233.252.0.1||
MCCP|0|0x55667788|||sip:fire-1@example.org|a1b2c3130014|3|4|1|50002|50000||ff0e::db8:0:1|
MCCP|0|0x55667788|||sip:fire-1@example.org|a1b2c3130014|3|0|1||50000||ff0e::db8:0:1|
`

	args := []string{"-n", "-r", file, "-d", "udp.port==20000,rtcp", "-T", "fields", "-E", "separator=|"}
	for _, column := range columns {
		args = append(args, "-e", column)
	}
	var complaints bytes.Buffer
	cmd := exec.CommandContext(t.Context(), tshark, args...)
	cmd.Stderr = &complaints
	got, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %s", err, &complaints)
	}
	if string(got) != want {
		t.Errorf("%s\ngot:\n%swant:\n%s", strings.Join(columns, "|"), got, want)
	}
}

// writeCapture puts each payload in a UDP datagram of a new pcap file.
func writeCapture(t *testing.T, payloads ...[]byte) string {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	must(w.WriteFileHeader(65535, layers.LinkTypeRaw))
	for _, payload := range payloads {
		frame := gopacket.NewSerializeBuffer()
		must(gopacket.SerializeLayers(frame, gopacket.SerializeOptions{FixLengths: true},
			&layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{192, 0, 2, 2}},
			&layers.UDP{SrcPort: 20000, DstPort: 20000}, gopacket.Payload(payload)))
		size := len(frame.Bytes())
		must(w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(1, 0), CaptureLength: size, Length: size}, frame.Bytes()))
	}
	path := filepath.Join(t.TempDir(), "ours.pcap")
	must(os.WriteFile(path, file.Bytes(), 0o600))
	return path
}
