package udp

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

func TestTunnelVector(t *testing.T) {
	want, _ := hex.DecodeString("4500002c00004000401189aac000020aef0a00024e224e2200181e4c85cc0003123456784d43505408020001")
	p := Packet{From: netip.MustParseAddrPort("192.0.2.10:20002"), To: netip.MustParseAddrPort("239.10.0.2:20002"), TTL: 64, Payload: want[headers4:]}
	buffer := make([]byte, 0, MaxTunnelled)
	if allocations := testing.AllocsPerRun(10, func() { buffer = p.AppendTo(buffer[:0]) }); !bytes.Equal(buffer, want) || allocations > 0 {
		t.Errorf("%x, with %g allocations", buffer, allocations)
	}
}

func TestTunnelPacketsAgreeWithGopacket(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	ends := [][2]string{{"192.0.2.10:1", "239.255.255.255:65535"}, {"[2001:db8::ffff]:65535", "[ff3e::1]:20000"}}
	for i := range 400 {
		p := Packet{
			From: netip.MustParseAddrPort(ends[i%2][0]), To: netip.MustParseAddrPort(ends[i%2][1]),
			TTL: uint8(random.Uint32()), DSCP: uint8(random.IntN(64)), Payload: make([]byte, 1+random.IntN(MaxDatagram)),
		}
		for j := range p.Payload {
			p.Payload[j] = uint8(random.Uint32())
		}
		datagram := p.AppendTo([]byte("before"))[len("before"):]
		parsed := gopacket.NewPacket(datagram, []gopacket.LayerType{layers.LayerTypeIPv4, layers.LayerTypeIPv6}[i%2], gopacket.Default)
		udp := parsed.TransportLayer().(*layers.UDP)
		if err := udp.SetNetworkLayerForChecksum(parsed.NetworkLayer()); err != nil {
			t.Fatal(err)
		}
		if err, wrong := parsed.VerifyChecksums(); err != nil || len(wrong) > 0 || !bytes.Equal(udp.Payload, p.Payload) {
			t.Fatalf("%x: %v %v", datagram, err, wrong)
		}
		if back, err := Unwrap(datagram); err != nil || !reflect.DeepEqual(back, p) {
			t.Fatalf("%x came back as %+v: %v", datagram, back, err)
		}
		if _, err := Unwrap(datagram[:random.IntN(len(datagram))]); err == nil {
			t.Fatalf("a part of %x was taken", datagram)
		}
		datagram[12+random.IntN(len(datagram)-12)] ^= 0x10
		if _, err := Unwrap(datagram); err == nil {
			t.Fatalf("the altered %x was taken", datagram)
		}
	}
}
