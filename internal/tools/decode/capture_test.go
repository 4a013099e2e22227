package decode_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/gopacket/gopacket/layers"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/tools/decode"
)

func TestLinkTypes(t *testing.T) {
	const macs = "020000000001 020000000002"
	v4 := datagram(unhex(t, floorIdle))
	v6 := ipv6(layers.IPProtocolUDP, udp(20000, 20004, unhex(t, floorIdle)))
	for name, c := range map[string]struct {
		link     layers.LinkType
		to4, to6 string
	}{
		"Ethernet":         {layers.LinkTypeEthernet, macs + "0800", macs + "86dd"},
		"VLAN":             {layers.LinkTypeEthernet, macs + "8100 0007 0800", macs + "88a8 0007 8100 0008 86dd"},
		"cooked":           {layers.LinkTypeLinuxSLL, "0000 0001 0006 0200000000010000 0800", "0000 0001 0006 0200000000010000 86dd"},
		"cooked v2":        {layers.LinkTypeLinuxSLL2, "0800 0000 00000002 0001 00 06 0200000000010000", "86dd 0000 00000002 0001 00 06 0200000000010000"},
		"raw":              {layers.LinkTypeRaw, "", ""},
		"BSD loopback":     {layers.LinkTypeNull, "02000000", "1e000000"},
		"OpenBSD loopback": {layers.LinkTypeLoop, "00000002", "00000018"},
	} {
		for format, write := range fileFormats {
			trailer := []byte{1, 2, 3} // link padding, which is no part of the datagram
			lines, err := explainCapture(t, write(t, c.link,
				captured{data: slices.Concat(unhex(t, c.to4), v4, trailer)}, captured{data: slices.Concat(unhex(t, c.to6), v6, trailer)}))
			if err != nil || len(lines) != 2 {
				t.Fatalf("%s in %s: got %+v, %v", name, format, lines, err)
			}
			for i, ends := range []string{"192.0.2.1:20000 233.252.0.1:20004", "[2001:db8::1]:20000 [2001:db8::2]:20004"} {
				if l := lines[i]; l.Frame != i+1 || l.Time != "2023-11-14T22:13:20.000001Z" || l.From+" "+l.To != ends || l.outcome() != "floor_idle" {
					t.Errorf("%s in %s: got %+v", name, format, l)
				}
			}
		}
	}
}

func TestWhatAFrameIsTakenFor(t *testing.T) {
	idle := udp(20000, 20004, unhex(t, floorIdle))
	const question = "0100 0001 0000 0000 0000 0161 00 0001 0001"
	for name, c := range map[string]struct {
		frame []byte
		want  string
	}{
		"RTP":                  {datagram(unhex(t, voice)), "rtp"},
		"RTCP":                 {datagram(unhex(t, "80c90001 00000001")), "not_app"},
		"SRTCP":                {datagram(unhex(t, "85cc0003 11223344 9a8b7c6d 5e4f3a2b 80000001 0102030405060708090a")), "srtcp"},
		"SRTCP that frames":    {datagram(unhex(t, "85cc0002 11223344 9a8b7c6d 80000001 01020304")), "srtcp"},
		"broken floor control": {datagram(unhex(t, floorIdle)[:16]), "truncated"},
		"broken after report":  {datagram(unhex(t, "80c90001 00000001 45cc0002 00000001 4d435054")), "bad_version"},
		"on a low port":        {ipv4(layers.IPProtocolUDP, 0, udp(999, 999, unhex(t, floorIdle))), "floor_idle"},
		"SIP":                  {datagram([]byte("INVITE sip:MCPT@example.org SIP/2.0\r\n\r\n")), ""},
		"DNS resembling RTP":   {ipv4(layers.IPProtocolUDP, 0, udp(40000, 53, unhex(t, "8060"+question))), ""},
		"DNS resembling APP":   {datagram(unhex(t, "85cc"+question)), ""},
		"keep-alive":           {datagram(nil), ""},
		"TCP":                  {ipv4(layers.IPProtocolTCP, 0, idle), ""},
		"first fragment":       {ipv4(layers.IPProtocolUDP, 0x2000, idle), "fragment"},
		"last fragment":        {ipv4(layers.IPProtocolUDP, 0x00b9, idle), "fragment"},
		"do not fragment":      {ipv4(layers.IPProtocolUDP, 0x4000, idle), "floor_idle"},
		"IPv6 fragment":        {ipv6(layers.IPProtocolIPv6Fragment, unhex(t, "1100 0001 00000001"), idle), "fragment"},
		"IPv6 atomic fragment": {ipv6(layers.IPProtocolIPv6Fragment, unhex(t, "1100 0000 00000001"), idle), "floor_idle"},
		"IPv6 options":         {ipv6(layers.IPProtocolIPv6HopByHop, unhex(t, "3c00 0104 00000000 1100 0104 00000000"), idle), "floor_idle"},
		"IPv6 option overrun":  {ipv6(layers.IPProtocolIPv6Destination, unhex(t, "11ff 0104 00000000"), idle), "bad_headers"},
		"UDP longer than IP":   {ipv4(layers.IPProtocolUDP, 0, idle[:len(idle)-4]), "bad_headers"},
		"fragment in a tunnel": {datagram(ipv4(layers.IPProtocolUDP, 0x2000, idle)), "fragment"},
	} {
		if got := explainFrame(t, pcap(t, layers.LinkTypeRaw, captured{data: c.frame})); got.outcome() != c.want || (got.Frame == 0) != (c.want == "") {
			t.Errorf("%s: got %+v, want %q", name, got, c.want)
		}
	}
}

func TestSnapLengthIsNeverMisread(t *testing.T) {
	// Cut between its two messages, this datagram would seem whole.
	payload := udp(20000, 20004, unhex(t, floorIdle+floorIdle))
	for _, frame := range [][]byte{
		slices.Concat(make([]byte, 12), unhex(t, "0800"), ipv4(layers.IPProtocolUDP, 0, payload)),
		slices.Concat(make([]byte, 12), unhex(t, "86dd"), ipv6(layers.IPProtocolUDP, payload)),
	} {
		for format, write := range fileFormats {
			for lost := 1; lost <= len(frame); lost++ {
				if got := explainFrame(t, write(t, layers.LinkTypeEthernet, captured{frame, lost})); got.outcome() != "snap_length" {
					t.Errorf("%s without %d octets: got %+v", format, lost, got)
				}
			}
		}
	}
}

func TestCaptureText(t *testing.T) {
	idle := datagram(unhex(t, floorIdle))
	file := pcapng(t, layers.LinkTypeRaw,
		captured{data: datagram([]byte("OPTIONS"))},
		captured{data: ipv6(layers.IPProtocolUDP, udp(40001, 40000, idle))},
		captured{idle, 4},
		captured{data: datagram(unhex(t, floorIdle)[:16])},
	)
	const want = `Frame 2  2023-11-14T22:13:20.000001Z  192.0.2.1:20000 > 233.252.0.1:20004  in tunnel [2001:db8::1]:40001 > [2001:db8::2]:40000
  Floor Idle (MCPT subtype 5) from SSRC 0x11223344
    Message Sequence Number: 65535
    Floor Indicator: 0x8000 (normal call)
Frame 3  2023-11-14T22:13:20.000001Z  192.0.2.1:20000 > 233.252.0.1:20004
  Not read: the snap length kept 44 of 48 octets; capture with -s 0.
Frame 4  2023-11-14T22:13:20.000001Z  192.0.2.1:20000 > 233.252.0.1:20004
  Malformed (truncated): the packet at offset 0 claims 20 octets and has 16. The whole datagram is dropped.
4 frames: 1 explained, 1 malformed, 1 not read, 1 of other protocols
`
	var out strings.Builder
	must(t, decode.Capture(&out, iotest.OneByteReader(bytes.NewReader(file)), decode.Text))
	if out.String() != want {
		t.Errorf("got:\n%swant:\n%s", &out, want)
	}
}

func TestUnsupportedLinkTypeIsReportedOnce(t *testing.T) {
	frame := captured{data: datagram(unhex(t, floorIdle))}
	if got := explainFrame(t, pcap(t, layers.LinkTypeIEEE802_11, frame, frame)); got.outcome() != "link_type" {
		t.Errorf("got %+v", got)
	}
}

func TestFileCutAtEveryByte(t *testing.T) {
	frame := captured{data: datagram(unhex(t, floorIdle))}
	for format, write := range fileFormats {
		header, one, file := write(t, layers.LinkTypeRaw), write(t, layers.LinkTypeRaw, frame), write(t, layers.LinkTypeRaw, frame, frame)
		whole := map[int]bool{len(header): true, len(one): true}
		if format == "pcapng" {
			whole[int(binary.LittleEndian.Uint32(file[4:]))] = true // a section needs no interface
		}
		for n := 4; n < len(file); n++ {
			lines, err := explainCapture(t, file[:n])
			if whole[n] != (err == nil) || err != nil && !strings.Contains(err.Error(), "cut short") || len(lines) != min(n/len(one), 1) {
				t.Errorf("%s cut to %d octets: got %d frames, %v", format, n, len(lines), err)
			}
		}
	}
}

func TestOtherFilesAreRefused(t *testing.T) {
	for file, want := range map[string]string{"": "empty", "85": "not a pcap", floorIdle: "not a pcap", "\x1f\x8b\x08\x00\x00": "zcat"} {
		if lines, err := explainCapture(t, []byte(file)); lines != nil || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want %q", file, lines, err, want)
		}
	}
}

func TestReadAndWriteErrorsAreReturned(t *testing.T) {
	file := pcap(t, layers.LinkTypeRaw, captured{data: datagram(unhex(t, floorIdle))})
	broken := errors.New("broken")
	if err := decode.Capture(io.Discard, io.MultiReader(bytes.NewReader(file), iotest.ErrReader(broken)), decode.Text); !errors.Is(err, broken) {
		t.Errorf("reading: got %v", err)
	}
	r, w := io.Pipe()
	r.CloseWithError(broken)
	if err := decode.Capture(w, bytes.NewReader(file), decode.JSON); !errors.Is(err, broken) {
		t.Errorf("writing: got %v", err)
	}
}

// endless repeats its octets for ever.
type endless struct {
	octets []byte
	next   int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.octets[e.next:])
	e.next = (e.next + n) % len(e.octets)
	return n, nil
}

func TestHostileLengthsCostLittleMemory(t *testing.T) {
	ng := pcapng(t, layers.LinkTypeRaw)
	packet := pcapng(t, layers.LinkTypeRaw, captured{data: datagram(nil)})[len(ng):]
	longName := slices.Concat(unhex(t, "04000000 14100000 0100 0010 c0000201"), bytes.Repeat([]byte("a"), 4092), unhex(t, "00000000 14100000"))
	for name, c := range map[string]struct{ start, repeat []byte }{
		"pcap record":   {unhex(t, "d4c3b2a1 02000400 00000000 00000000 ffffffff 65000000 00000000 00000000 ffffff7f ffffff7f"), make([]byte, 4096)},
		"pcapng packet": {slices.Concat(ng, unhex(t, "06000000 fcffffff 00000000 00000000 00000000 ffffff7f ffffff7f")), make([]byte, 4096)},
		"pcapng names":  {ng, slices.Concat(longName, packet)},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		input := io.MultiReader(bytes.NewReader(c.start), io.LimitReader(&endless{octets: c.repeat}, 128<<20))
		err := decode.Capture(io.Discard, input, decode.JSON)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; err == nil || used > 48<<20 {
			t.Errorf("%s: allocated %d MiB and returned %v", name, used>>20, err)
		}
	}
}

func TestLongFilesAreReadToTheEnd(t *testing.T) {
	frames := slices.Repeat([]captured{{data: datagram(make([]byte, 60000))}}, 200)
	frames = append(frames, captured{data: datagram(unhex(t, floorIdle))})
	for format, write := range fileFormats {
		if got := explainFrame(t, write(t, layers.LinkTypeRaw, frames...)); got.Frame != len(frames) {
			t.Errorf("%s: got %+v", format, got)
		}
	}
}

// The counts are those of tshark 4.0.17. The files are third-party, and not in
// the repository.
func TestRealCalls(t *testing.T) {
	for name, want := range map[string]struct{ rtp, distinct, rtcp int }{
		"codecs3-amr-wb.pcap":      {717, 717, 2},
		"sample1_ipv4_amr-nb.pcap": {2463, 1494, 0},
	} {
		t.Run(name, func(t *testing.T) {
			file, err := os.ReadFile("../../../../shared/captures/" + name)
			if errors.Is(err, fs.ErrNotExist) {
				t.Skip("the capture is not on this host")
			}
			must(t, err)
			lines, err := explainCapture(t, file)
			must(t, err)
			var rtp, rtcp int
			distinct := map[[2]uint32]bool{}
			for _, l := range lines {
				switch {
				case l.RTP != nil:
					rtp++
					distinct[[2]uint32{l.RTP.SSRC, l.RTP.Sequence}] = true
				case strings.HasPrefix(l.outcome(), "not_app"):
					rtcp++
				default:
					t.Errorf("unexpected %+v", l)
				}
			}
			if rtp != want.rtp || len(distinct) != want.distinct || rtcp != want.rtcp {
				t.Errorf("got %d RTP, %d distinct, %d RTCP; want %+v", rtp, len(distinct), rtcp, want)
			}
		})
	}
}

func FuzzCapture(f *testing.F) {
	idle := udp(20000, 20004, unhex(f, floorIdle))
	for _, write := range fileFormats {
		file := write(f, layers.LinkTypeRaw, captured{data: datagram(unhex(f, voice))}, captured{data: ipv6(layers.IPProtocolUDP, idle)})
		for _, mutant := range append(testenv.Mutants(200, file), file) {
			f.Add(mutant)
		}
		f.Add(write(f, layers.LinkTypeEthernet, captured{slices.Concat(make([]byte, 12), unhex(f, "0800"), ipv4(layers.IPProtocolUDP, 0, idle)), 1}))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		var out strings.Builder
		textErr := decode.Capture(&out, bytes.NewReader(file), decode.Text)
		requirePrintable(t, out.String())
		if _, err := explainCapture(t, file); (err == nil) != (textErr == nil) {
			t.Fatalf("the formats disagree: %v and %v", textErr, err)
		}
	})
}
