package fastpath

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"mbmsgw/gateway"
	"mbmsgw/internal/forwarding"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/timers"
	"mbmsgw/unicast"
)

// These tests run the program in the kernel on frames of their own making.
// Nothing is sent.

const localPort = 21000

type bench struct {
	*Path
	t             *testing.T
	local, remote netip.Addr
	linear        int // see run
}

func newBench(t *testing.T, local string) *bench {
	testenv.Root(t)
	b := &bench{t: t, local: netip.MustParseAddr(local)}
	b.remote = b.local.Next()
	bearer := mbms.BearerConfig{Subchannels: mbms.SubchannelRange{Groups: netip.MustParsePrefix("239.1.1.0/31")}}
	var err error
	b.Path, err = Load(gateway.Config{
		Controlling: unicast.Config{Address: b.local}, Ports: unicast.PortRange{First: localPort, Last: localPort + 99},
		Bearers: []mbms.BearerConfig{bearer, bearer}, Limits: gateway.Limits{Legs: 64},
	})
	if err != nil {
		testenv.Lacking(t, "needs XDP: %v", err)
	}
	t.Cleanup(func() { b.Close() })
	return b
}

func inBothVersions(t *testing.T, test func(*testing.T, *bench)) {
	for name, local := range map[string]string{"IPv4": "198.18.0.2", "IPv6": "2001:db8::2"} {
		t.Run(name, func(t *testing.T) { test(t, newBench(t, local)) })
	}
}

// offload takes on the leg that has the given remote port.
func (b *bench) offload(port uint16, bearer, subchannel int) gateway.Offloaded {
	remote := netip.AddrPortFrom(b.remote, port)
	if b.findEntry(flowOf(remote, localPort)) == nil {
		b.Enter(forwarding.Flow{Remote: remote, Local: netip.AddrPortFrom(b.local, localPort)})
	}
	return b.Offload(gateway.Listener{Remote: remote, LocalPort: localPort, Bearer: bearer, Subchannel: subchannel})
}

func speech(sequence uint16) []byte {
	return append(binary.BigEndian.AppendUint16([]byte{0x80, 96}, sequence), "timessrc and speech"...)
}

func idOf(packet []byte) wire.PacketID {
	id, _ := wire.ParseRTP(packet)
	return id
}

// A frame is the layers of a packet, for a test to change.
type frame struct {
	vlans   []layers.EthernetType
	ip4     layers.IPv4
	ip6     layers.IPv6
	udp     layers.UDP
	payload []byte
}

func (b *bench) frame(port uint16, payload []byte, changes ...func(*frame)) []byte {
	f := &frame{
		ip4:     layers.IPv4{Version: 4, TTL: 9, Protocol: layers.IPProtocolUDP, SrcIP: b.remote.AsSlice(), DstIP: b.local.AsSlice()},
		ip6:     layers.IPv6{Version: 6, HopLimit: 9, NextHeader: layers.IPProtocolUDP, SrcIP: b.remote.AsSlice(), DstIP: b.local.AsSlice()},
		udp:     layers.UDP{SrcPort: layers.UDPPort(port), DstPort: localPort},
		payload: payload,
	}
	for _, change := range changes {
		change(f)
	}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &f.ip4
	types := append(slices.Clone(f.vlans), layers.EthernetTypeIPv4)
	if b.local.Is6() {
		ip, types[len(f.vlans)] = &f.ip6, layers.EthernetTypeIPv6
	}
	mac := net.HardwareAddr{2, 0, 0, 0, 0, 1}
	stack := []gopacket.SerializableLayer{&layers.Ethernet{SrcMAC: mac, DstMAC: mac, EthernetType: types[0]}}
	for _, next := range types[1:] {
		stack = append(stack, &layers.Dot1Q{VLANIdentifier: 7, Type: next})
	}
	buffer := gopacket.NewSerializeBuffer()
	err := f.udp.SetNetworkLayerForChecksum(ip)
	if err == nil {
		err = gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
			append(stack, ip, &f.udp, gopacket.Payload(f.payload))...)
	}
	if err != nil {
		b.t.Fatal(err)
	}
	return buffer.Bytes()
}

// drops runs the program on frames, in order, and returns its verdicts. It does
// so within one epoch, for a claim lapses at the end of one.
func (b *bench) drops(frames ...[]byte) (dropped []bool) {
	b.t.Helper()
	const xdpDrop, xdpPass = 1, 2
	epoch := func() int64 {
		var now unix.Timespec
		if err := unix.ClockGettime(unix.CLOCK_MONOTONIC_COARSE, &now); err != nil {
			b.t.Fatal(err)
		}
		return now.Nano() >> 28
	}
	for {
		began := epoch()
		for i := range b.subchannels {
			b.subchannels[i].salt.Add(1)
		}
		for i := range b.sides {
			b.sides[i].latest.Store(0)
			b.Renew(&b.sides[i], timers.Now())
		}
		dropped = nil
		for _, frame := range frames {
			for i := range b.sides {
				b.sides[i].unreadSince.Store(0) // as a worker that keeps up does
				b.sides[i].claim.Store(0)
			}
			verdict, out := b.run(frame)
			if verdict != xdpDrop && verdict != xdpPass || !bytes.Equal(out, frame) {
				b.t.Fatalf("verdict %d; %x became %x", verdict, frame, out)
			}
			dropped = append(dropped, verdict == xdpDrop)
		}
		if epoch() == began {
			return dropped
		}
	}
}

// dropsNow runs the program once, on the tables as they stand.
func (b *bench) dropsNow(frame []byte) bool {
	verdict, _ := b.run(frame)
	return verdict == 1
}

func TestRepeatsAreDropped(t *testing.T) {
	inBothVersions(t, func(t *testing.T, b *bench) {
		b.offload(1, 1, 0)
		b.offload(2, 1, 0)
		b.offload(3, 1, 1)
		b.offload(4, 0, 0)
		tagged := func(tags ...layers.EthernetType) func(*frame) { return func(f *frame) { f.vlans = tags } }
		for name, test := range map[string]struct {
			payload []byte
			change  func(*frame)
		}{
			"plain":               {speech(1), tagged()},
			"one VLAN tag":        {speech(1), tagged(layers.EthernetTypeDot1Q)},
			"two VLAN tags":       {speech(1), tagged(layers.EthernetTypeQinQ, layers.EthernetTypeDot1Q)},
			"only a header":       {speech(1)[:12], tagged()},
			"the largest":         {append(speech(1), make([]byte, 1472-len(speech(1)))...), tagged()},
			"CSRC and extensions": {[]byte("\x91\x60sqtimessrccsrc\xbe\xde\x00\x01\x10x\x00\x00"), tagged()},
		} {
			var frames [][]byte
			for _, port := range []uint16{1, 2, 2, 3, 4, 5} { // 3 and 4 are on other subchannels, and 5 is no listener
				frames = append(frames, b.frame(port, test.payload, test.change))
			}
			if got, want := b.drops(frames...), []bool{false, true, true, false, false, false}; !slices.Equal(got, want) {
				t.Errorf("%s: dropped %v, want %v", name, got, want)
			}
		}
		first, _ := b.Discarded(0)
		if second, err := b.Discarded(1); err != nil || first.Packets != 0 || second.Packets < 12 || second.Bytes < 2*1472 {
			t.Errorf("counted %+v and %+v, %v", first, second, err)
		}
		if b.SinceDiscard(1, 0) >= b.SinceDiscard(1, 1) {
			t.Error("the drops were not noted for T15")
		}
	})
}

func TestEverythingElsePasses(t *testing.T) {
	inBothVersions(t, func(t *testing.T, b *bench) {
		b.offload(1, 0, 0)
		octet := func(at int, value byte) func(*frame) { return func(f *frame) { f.payload[at] = value } }
		other := net.IP(b.remote.Next().AsSlice())
		for name, change := range map[string]func(*frame){
			"another sequence number": octet(2, 9),
			"another timestamp":       octet(7, 9),
			"another SSRC":            octet(8, 9),
			"other speech":            octet(20, 9),
			"longer speech":           func(f *frame) { f.payload = append(f.payload, f.payload[13:]...) },
			"version 1":               octet(0, 0x40),
			"CSRCs that are missing":  octet(0, 0x8f),
			"an overlong extension":   octet(0, 0x90),
			"RTCP":                    octet(1, 200),
			"another local port":      func(f *frame) { f.udp.DstPort += 2 },
			"another program's port":  func(f *frame) { f.udp.DstPort = 5060 },
			"another sender":          func(f *frame) { f.ip4.SrcIP, f.ip6.SrcIP = other, other },
			"another receiver":        func(f *frame) { f.ip4.DstIP, f.ip6.DstIP = other, other },
			"TCP":                     func(f *frame) { f.ip4.Protocol, f.ip6.NextHeader = layers.IPProtocolTCP, layers.IPProtocolTCP },
			"a first fragment": func(f *frame) {
				f.ip4.Flags, f.ip6.NextHeader = layers.IPv4MoreFragments, layers.IPProtocolIPv6Fragment
			},
			"a later fragment": func(f *frame) { f.ip4.FragOffset, f.ip6.NextHeader = 1, layers.IPProtocolIPv6Fragment },
			"a jumbo":          func(f *frame) { f.payload = append(f.payload, make([]byte, 2000)...) },
			"three VLAN tags":  func(f *frame) { f.vlans = slices.Repeat([]layers.EthernetType{layers.EthernetTypeDot1Q}, 3) },
		} {
			usual, odd := b.frame(1, speech(1)), b.frame(1, speech(1), change)
			if b.drops(usual, odd)[1] || b.drops(odd, usual)[1] {
				t.Errorf("%s was taken for a copy", name)
			}
		}
	})
}

// A copy that the stack or the worker will throw away must not stand for others.
func TestADamagedCopyClaimsNothing(t *testing.T) {
	inBothVersions(t, func(t *testing.T, b *bench) {
		b.offload(1, 0, 0)
		good := b.frame(1, speech(1))
		ipv6Unguarded := func(at int) bool { return b.local.Is6() && (at < 18 || at == 21) } // class, flow label, hop limit
		for at := 14; at < len(good); at++ {
			damaged := bytes.Clone(good)
			damaged[at] ^= 0x04
			if !ipv6Unguarded(at) && b.drops(damaged, good)[1] || b.drops(good[:at], good)[1] {
				t.Errorf("a copy that was damaged or cut at octet %d made a claim", at)
			}
		}
	})
}

func TestTheProgramTakesForRTPWhatTheGatewayDoes(t *testing.T) {
	b := newBench(t, "198.18.0.2")
	b.offload(1, 0, 0)
	rnd, accepted := rand.New(rand.NewPCG(1, 0)), 0
	for i := range 1024 {
		payload := make([]byte, 2+rnd.IntN(90))
		for at := range payload {
			payload[at] = byte(rnd.IntN(4) / 3 * rnd.IntN(3))
		}
		payload[0], payload[1] = []byte{0x80, 0x80, 0x80, 0}[rnd.IntN(4)]^byte(rnd.IntN(128)), byte(i)
		_, err := wire.ParseRTP(payload)
		isRTP := err == nil && !wire.IsRTCP(payload)
		if frame := b.frame(1, payload); b.drops(frame, frame)[1] != isRTP {
			t.Errorf("%x: the gateway takes it for RTP: %t", payload, isRTP)
		}
		if isRTP {
			accepted++
		}
	}
	if accepted < 100 {
		t.Errorf("only %d of the packets were RTP", accepted)
	}
}

func TestWithdrawal(t *testing.T) {
	b := newBench(t, "198.18.0.2")
	first, second := b.offload(1, 0, 0), b.offload(2, 0, 0)
	b.drops(b.frame(1, speech(1)), b.frame(1, speech(2)))
	if second.Withdraw() || b.dropsNow(b.frame(2, speech(2))) {
		t.Error("a leg that made no claim has one outstanding, or still loses copies")
	}
	for sequence, outstanding := range []bool{true, true, false} {
		if first.Received(idOf(speech(uint16(sequence)))); first.Withdraw() != outstanding {
			t.Errorf("after reading packet %d, outstanding is %t", sequence, !outstanding)
		}
	}

	// The next conversation has the same entries and subchannel, and the same packets.
	first.Free()
	second.Free()
	if b.offload(1, 0, 0) != first || b.dropsNow(b.frame(1, speech(2))) {
		t.Error("the entry was not reused, or the last conversation's claim still stood")
	}
}

func TestLegsThatAreNeverReadSilenceNobodyForLong(t *testing.T) {
	b := newBench(t, "198.18.0.2")
	const healthy = 10 // the legs before it are behind a firewall
	for port := range uint16(healthy + 1) {
		b.offload(port, 0, 0)
	}
	b.dropsNow(b.frame(0, speech(0)))
	time.Sleep(100 * time.Millisecond)
	for sequence := uint16(1); sequence < 10; sequence++ {
		if sequence == 5 { // its time is up
			b.subchannels[0].distrustedUntil.Store(0)
		}
		for port := range uint16(healthy + 1) {
			if b.dropsNow(b.frame(port, speech(sequence))) {
				t.Fatalf("packet %d was dropped on leg %d", sequence, port)
			}
		}
	}
}

func TestALegWhoseClaimIsUnreadLeavesTheNextPacketToAnother(t *testing.T) {
	b := newBench(t, "198.18.0.2")
	b.offload(1, 0, 0)
	b.offload(2, 0, 0)
	b.dropsNow(b.frame(1, speech(1)))
	time.Sleep(25 * time.Millisecond)
	if b.dropsNow(b.frame(1, speech(2))) || b.dropsNow(b.frame(2, speech(2))) {
		t.Error("only the leg that is not read has passed the next packet")
	}
}

func TestACopyIsNotDroppedForItsOwnShadow(t *testing.T) {
	b := newBench(t, "198.18.0.2")
	b.offload(1, 0, 0)
	frame := b.frame(1, speech(1))
	if shadow, actual := b.dropsNow(frame), b.dropsNow(frame); shadow || actual {
		t.Error("it was dropped while its leg's claim was still unread")
	}
}

func TestAClaimLapses(t *testing.T) {
	b := newBench(t, "198.18.0.2")
	leg := b.offload(1, 0, 0)
	frame := b.frame(1, speech(1))
	b.dropsNow(frame)
	leg.Received(idOf(speech(1)))
	time.Sleep(300 * time.Millisecond)
	if b.dropsNow(frame) {
		t.Error("a packet that was played again was dropped")
	}
}

func TestAnEntryLapsesUnlessItIsRenewed(t *testing.T) {
	b := newBench(t, "198.18.0.2")
	first, second := b.offload(1, 0, 0), b.offload(2, 0, 0)
	sequence := uint16(0)
	// dropsRepeats tries a few packets, since a claim may lapse between two copies.
	dropsRepeats := func(renewed time.Duration) (dropped bool) {
		for range 5 {
			sequence++
			b.Renew(first, timers.Now())
			b.Renew(second, timers.Now().Add(renewed))
			b.dropsNow(b.frame(1, speech(sequence)))
			first.Received(idOf(speech(sequence)))
			dropped = b.dropsNow(b.frame(2, speech(sequence))) || dropped
		}
		return dropped
	}
	for renewed, want := range map[time.Duration]bool{0: true, -500 * time.Millisecond: true, -1100 * time.Millisecond: false, -time.Hour: false, time.Hour: false} {
		if got := dropsRepeats(renewed); got != want {
			t.Errorf("renewed at %s from now, its repeats are dropped: %t", renewed, got)
		}
	}
}

func TestASenderThatBeginsAgainIsNotTakenForACopy(t *testing.T) {
	b := newBench(t, "198.18.0.2")
	b.offload(1, 0, 0)
	b.offload(2, 0, 0)
	var burst [][]byte
	for sequence := range uint16(3) {
		burst = append(burst, b.frame(1, speech(sequence)), b.frame(2, speech(sequence)))
	}
	dropped := b.drops(slices.Concat(burst, burst)...)
	if again := dropped[len(burst):]; again[0] || again[2] || again[4] || !again[5] {
		t.Errorf("of the second burst, dropped %v", again)
	}
}

func TestAFullTableLeavesLegsToTheSockets(t *testing.T) {
	b := newBench(t, "198.18.0.2")
	taken := map[uint16]bool{}
	for port := range uint16(300) {
		taken[port] = b.offload(port, 0, 0) != nil
	}
	count := 0
	for port, offloaded := range taken {
		if frame := b.frame(port, speech(1)); b.drops(frame, frame)[1] != offloaded {
			t.Errorf("leg %d: offloaded is %t, but the program disagrees", port, offloaded)
		}
		if offloaded {
			count++
		}
	}
	if count < 64 || count > len(b.sides) {
		t.Errorf("%d legs were offloaded into %d entries", count, len(b.sides))
	}
}

// Each kernel's verifier has its own ideas, so .ci/old-kernels runs this on others too.
func TestEveryProgramPassesTheVerifier(t *testing.T) {
	inBothVersions(t, func(t *testing.T, b *bench) {
		for name := range b.spec.Programs {
			if _, err := b.program(name); err != nil {
				t.Error(err)
			}
		}
	})
}

func TestTablesHaveTheProgramsLayout(t *testing.T) {
	spec, err := ebpf.LoadCollectionSpecFromReader(bytes.NewReader(object))
	if err != nil {
		t.Fatal(err)
	}
	for name, goType := range map[string]reflect.Type{
		"sides": reflect.TypeFor[side](), "subchannels": reflect.TypeFor[subchannel](), "settings": reflect.TypeFor[settings](), "outlets": reflect.TypeFor[outlet](),
	} {
		value := spec.Maps[name].Value.(*btf.Struct)
		if goType.NumField() != len(value.Members) || goType.Size() != uintptr(value.Size) {
			t.Fatalf("%s: the programs have %d members in %d bytes, and Go %d in %d", name, len(value.Members), value.Size, goType.NumField(), goType.Size())
		}
		for i, member := range value.Members {
			field := goType.Field(i)
			if field.Offset != uintptr(member.Offset.Bytes()) || field.Name != "_" && !strings.EqualFold(field.Name, strings.ReplaceAll(member.Name, "_", "")) {
				t.Errorf("%s: the programs have %s at %d, and Go %s at %d", name, member.Name, member.Offset.Bytes(), field.Name, field.Offset)
			}
		}
	}
}
