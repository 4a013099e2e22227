package bench

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"mbmsgw/internal/testenv"
)

// redirectTo attaches an XDP program that gives every frame the same headers, and redirects it to a
// link. The headers have no UDP checksum, unless udpChecksum gives them one.
func redirectTo(t *testing.T, r *rig, pair vethPair, from netip.Addr, to netip.AddrPort, udpChecksum uint16) {
	t.Helper()
	in, inErr := linkOn(r.test, r.in.test)
	near, nearErr := linkOn(r.test, pair.test)
	far, farErr := linkOn(r.load, pair.load)
	if err := errors.Join(inErr, nearErr, farErr); err != nil {
		t.Fatal(err)
	}
	ip := slices.Concat([]byte{0x45, 0, 0, ipHeader + udpHeader + packetSize, 0, 0, 0, 0, 64, 17, 0, 0}, from.AsSlice(), to.Addr().AsSlice())
	binary.BigEndian.PutUint16(ip[10:], ^uint16(onesComplementSum(0, ip)))
	headers := slices.Concat([]byte(far.HardwareAddr), []byte(near.HardwareAddr), []byte{8, 0}, ip)
	for _, field := range []uint16{firstPort, to.Port(), udpHeader + packetSize, udpChecksum} {
		headers = binary.BigEndian.AppendUint16(headers, field)
	}

	code := asm.Instructions{
		asm.LoadMem(asm.R2, asm.R1, 0, asm.Word), asm.LoadMem(asm.R3, asm.R1, 4, asm.Word), // These are the frame's start and end.
		asm.Mov.Reg(asm.R4, asm.R2), asm.Add.Imm(asm.R4, int32(len(headers))), asm.JGT.Reg(asm.R4, asm.R3, "redirect"),
	}
	for i, octet := range headers {
		code = append(code, asm.StoreImm(asm.R2, int16(i), int64(octet), asm.Byte))
	}
	code = append(code, asm.Mov.Imm(asm.R1, int32(near.Index)).WithSymbol("redirect"), asm.Mov.Imm(asm.R2, 0), asm.FnRedirect.Call(), asm.Return())
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: code})
	if err != nil {
		t.Fatal(err)
	}
	defer program.Close()
	if err := r.test.Do(func() error {
		attached, err := link.AttachXDP(link.XDPOptions{Program: program, Interface: in.Index, Flags: link.XDPDriverMode})
		if err == nil {
			t.Cleanup(func() { attached.Close() })
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
}

// redirectingRun returns a run with one leg, and no system.
func redirectingRun(t *testing.T) *run {
	t.Helper()
	s, r := workload{groups: 1, listeners: 1}, &run{}
	var err error
	if r.rig, err = newRig(0, 1); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.close() })
	if r.sender, err = newSender(r.rig, s); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.sender.close)
	if r.receiver, err = newReceiver(r.rig, s); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.receiver.close() })
	r.sender.addTargets([]target{{Media: netip.AddrPortFrom(testIn, firstPort)}})
	return r
}

func TestTheReceiverJudgesFramesThatXDPRedirects(t *testing.T) {
	needRig(t)
	subchannel := netip.MustParseAddrPort("239.11.0.1:20002")
	for name, test := range map[string]struct {
		onBearerLink bool
		from         netip.Addr
		to           netip.AddrPort
		udpChecksum  uint16
		good         bool
	}{
		"unicast":        {false, testOut, client(0), 0, true},
		"multicast":      {true, testBearer, subchannel, 0, true},
		"wrong link":     {false, testBearer, subchannel, 0, false},
		"wrong source":   {false, testIn, client(0), 0, false},
		"wrong checksum": {false, testOut, client(0), 1, false},
	} {
		t.Run(name, func(t *testing.T) {
			r := redirectingRun(t)
			pair := r.out
			if test.onBearerLink {
				pair = r.bearer
			}
			redirectTo(t, r.rig, pair, test.from, test.to, test.udpChecksum)
			const packets = 10
			if _, err := r.sender.run(t.Context(), load{rate: 2000, duration: time.Minute, done: func() bool { return r.sender.packets[0] == packets }}, func() {}); err != nil {
				t.Fatal(err)
			}
			testenv.Eventually(t, "the frames", func() bool {
				r.receiver.poll()
				return r.receiver.got.packets == packets
			})
			// A fixed checksum is right for one packet in 65,535.
			if got := r.receiver.got; test.good && got.deliveries != packets || !test.good && got.wrong < packets-1 {
				t.Errorf("%d were delivered, and %d were wrong", got.deliveries, got.wrong)
			}
		})
	}
}

func TestAGoodUDPChecksumIsAccepted(t *testing.T) {
	// The checksums of this datagram were worked out apart from the code under test.
	ip, err := hex.DecodeString("4500001f0000000040116da5c6120102c61380011388138c000b0738616263")
	if err != nil || !(arrival{ip: ip}).acceptable() {
		t.Errorf("the datagram is refused; error %v", err)
	}
}
