package wire_test

import (
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/pion/rtp"

	"mbmsgw/internal/wire"
)

func TestParseRTPAgreesWithPion(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		p := rtp.Packet{Payload: make([]byte, random.IntN(8)), Header: rtp.Header{
			Version: 2, Marker: random.IntN(2) == 0, PayloadType: uint8(random.UintN(128)),
			SequenceNumber: uint16(random.Uint32()), Timestamp: random.Uint32(), SSRC: random.Uint32(),
			CSRC: make([]uint32, random.IntN(16)),
		}}
		if random.IntN(2) == 0 {
			if err := p.SetExtension(1, make([]byte, 1+random.IntN(40))); err != nil {
				t.Fatal(err)
			}
		}
		datagram, err := p.Marshal()
		if err != nil {
			t.Fatal(err)
		}
		for n := range len(datagram) + 1 {
			var h rtp.Header
			want, wantErr := wire.PacketID{}, wire.ErrTruncated
			if _, err := h.Unmarshal(datagram[:n]); err == nil {
				want, wantErr = wire.PacketID{SSRC: h.SSRC, Timestamp: h.Timestamp, Sequence: h.SequenceNumber}, nil
			}
			if got, err := wire.ParseRTP(datagram[:n:n]); got != want || !errors.Is(err, wantErr) {
				t.Fatalf("%x: got %+v, %v; want %+v, %v", datagram[:n], got, err, want, wantErr)
			}
		}
	}
}

func TestParseRTPJudgesOnlyTheHeader(t *testing.T) {
	for datagram, want := range map[string]error{
		"40600001 00000002 00000003":                   wire.ErrBadVersion,
		"a0600001 00000002 00000003 ff":                nil, // impossible padding count
		"90600001 00000002 00000003 bede0001 1f000000": nil, // element longer than the extension
	} {
		if _, err := wire.ParseRTP(unhex(t, datagram)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", datagram, err, want)
		}
	}
}

func TestIsRTCP(t *testing.T) {
	for datagram, want := range map[string]bool{"": false, "80": false, "80bf": false, "80c0": true, "80df": true, "80e0": false} {
		if got := wire.IsRTCP(unhex(t, datagram)); got != want {
			t.Errorf("%q: got %t", datagram, got)
		}
	}
}

func TestCheckRTCP(t *testing.T) {
	for datagram, want := range map[string]error{
		"80c90001 00000001":                 nil,
		"80c90001 00000001 80000001 a1b2c3": nil, // an SRTCP trailer
		"80c90000 000000":                   wire.ErrTruncated,
		"80c90002 00000001":                 wire.ErrTruncated,
		"c0c90001 00000001":                 wire.ErrBadVersion,
	} {
		if err := wire.CheckRTCP(unhex(t, datagram)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", datagram, err, want)
		}
	}
}

func TestParseRTPDoesNotAllocate(t *testing.T) {
	for _, sample := range rtpSamples {
		datagram := unhex(t, sample.hex)
		if n := testing.AllocsPerRun(10, func() { _, _ = wire.ParseRTP(datagram) }); n != 0 {
			t.Errorf("%s: %v allocations", sample.name, n)
		}
	}
}
