package e2e

import (
	"errors"
	"io"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

var headerOnly = []byte("\x80\x60sqtimessrc") // the shortest RTP packet

// speak returns the RTP packets of two seconds of tone, as ffmpeg sends them.
func speak(t *testing.T) [][]byte {
	ffmpeg, ear := testenv.Program(t, "ffmpeg"), testenv.Listen(t, addr("127.0.0.1"))
	out, err := exec.CommandContext(t.Context(), ffmpeg, "-nostdin", "-v", "error",
		"-f", "lavfi", "-i", "sine=sample_rate=8000:samples_per_frame=160:duration=2",
		"-c:a", "pcm_mulaw", "-seq", "65500", "-rtpflags", "skip_rtcp", "-f", "rtp", "rtp://"+ear.Addr().String()).CombinedOutput()
	packets := ear.Waiting()
	if err != nil || len(packets) != 100 {
		t.Fatalf("ffmpeg sent %d packets: %v\n%s", len(packets), err, out)
	}
	return packets
}

func TestTwentyCopiesInOneOut(t *testing.T) { inBothVersions(t, twentyCopiesInOneOut) }

// onBothPaths runs an isolated test with the fast path off and on. It gives the
// test that line of the configuration.
func onBothPaths(t *testing.T, test func(t *testing.T, fastpath string)) {
	for _, setting := range []string{"off", "on"} {
		t.Run("fastpath_"+setting, func(t *testing.T) {
			if setting == "on" {
				testenv.Root(t)
			}
			if testenv.Isolated(t) {
				test(t, "fastpath: "+setting)
			}
		})
	}
}

func twentyCopiesInOneOut(t *testing.T, p plan, fastpath string) {
	speech := speak(t)
	l := newLab(t, p)
	radio, decoy := newTap(t, l.radioHost), newTap(t, l.decoyHost)
	l.start(fastpath)
	legs := l.addLegs(20, false)
	l.report(legs[0], true, http.StatusConflict)

	taken := func(sequence uint16, ack bool) []byte {
		return wire.Build(nil, wire.FloorTaken, 1).GrantedParty("sip:chief@example.org").Sequence(sequence).WantAck(ack).Bytes()
	}
	legs[0].sendFloor(taken(1, false))
	legs[0].clientFloor.Expect(taken(1, false))
	if sub, _ := expectKind(t, l.generalPeer, wire.MapGroupToBearer).Subchannel(); sub.Media() != netip.AddrPortFrom(p.subgroup, 20002) {
		t.Errorf("mapped to %+v", sub)
	}
	for _, g := range legs {
		l.report(g, true, http.StatusNoContent)
	}
	for _, g := range legs {
		g.sendFloor(taken(2, true))
		if source, _ := expectKind(t, g.floor, wire.FloorAck).Source(); source != wire.SourceParticipating {
			t.Errorf("Floor Ack has source %s", source)
		}
	}
	l.floorPeer.Expect(taken(2, false))

	for _, packet := range speech {
		for _, g := range legs {
			g.sendMedia(packet)
		}
		l.mediaPeer.Expect(packet)
	}
	l.awaitMetric(drops("duplicate"), 19*(len(speech)+1))
	discarded := l.metric(ofBearer("fastpath_discarded_packets_total"))
	if most := discarded > float64(15*len(speech)); most != (fastpath == "fastpath: on") {
		t.Errorf("the kernel discarded %g copies", discarded)
	}
	l.stop()
	expectKind(t, l.floorPeer, wire.UnmapGroupToBearer)
	l.mediaPeer.ExpectNoMore()
	for _, g := range legs {
		g.clientMedia.ExpectNoMore()
		g.clientFloor.ExpectNoMore()
	}
	if seen := radio.udp(); len(seen) != 1 || seen[sighting{p.source.Addr(), 7, 34}] == 0 {
		t.Errorf("the bearer's packets had source, TTL and DSCP %v", seen)
	}
	expectNothingAtDecoy(l, decoy)
}

func expectKind(t *testing.T, peer *testenv.Peer, kind wire.Kind) *wire.Message {
	t.Helper()
	packet, _ := peer.Next()
	m := new(wire.Message)
	if err := m.Parse(packet); err != nil || m.Kind != kind {
		t.Fatalf("got %x (%v), want %s", packet, err, kind)
	}
	return m
}

// expectNothingAtDecoy also shows that the decoy is where the routes lead.
func expectNothingAtDecoy(l *lab, decoy tap) {
	l.t.Helper()
	if seen := decoy.udp(); len(seen) > 0 {
		l.t.Errorf("the decoy link carried %v", seen)
	}
	unbound := testenv.Listen(l.t, l.everywhere.Addr())
	if l.subgroup.Is6() { // IPv6 looks for multicast routes in the local table first
		unbound = testenv.Listen(l.t, l.decoy.Addr())
	}
	unbound.Send(netip.AddrPortFrom(l.subgroup, 20002), []byte("stray"))
	testenv.Eventually(l.t, "a socket that is not bound to the bearer's link to reach the decoy", func() bool { return len(decoy.udp()) > 0 })
}

// The capture is third-party, and not part of this repository.
const capture = "../../shared/captures/sample1_ipv4_amr-nb.pcap"

func TestRealCaptureOnSeveralLegs(t *testing.T) {
	if _, err := os.Stat(capture); err != nil {
		t.Skipf("needs the capture: %v", err)
	}
	onBothPaths(t, realCaptureOnSeveralLegs)
}

func realCaptureOnSeveralLegs(t *testing.T, fastpath string) {
	file, err := os.Open(capture)
	must(t, err)
	defer file.Close()
	reader, err := pcapgo.NewReader(file)
	must(t, err)
	l := newLab(t, ipv4)
	l.start(fastpath)
	legs := l.addLegs(4, true)

	packets, seen := 0, map[string]bool{}
	for ; ; packets++ {
		frame, _, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) {
			break
		}
		must(t, err)
		payload := gopacket.NewPacket(frame, reader.LinkType(), gopacket.Default).TransportLayer().LayerPayload()
		for _, g := range legs {
			g.sendMedia(payload)
		}
		if !seen[string(payload)] {
			seen[string(payload)] = true
			l.mediaPeer.Expect(payload)
		}
	}
	if packets != 2463 || len(seen) != 1494 {
		t.Errorf("%d packets gave %d on the subchannel, want 2463 and 1494", packets, len(seen))
	}
	l.awaitMetric(drops("duplicate"), len(legs)*packets-len(seen))
	l.mediaPeer.ExpectNoMore()
}
