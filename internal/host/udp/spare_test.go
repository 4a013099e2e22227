package udp

import (
	"net/netip"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/testenv/netlab"
)

func TestAFullSocketSendsByASpare(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	self, err := netlab.Self()
	if err == nil {
		defer self.Close()
		err = netlab.Connect(netlab.End{Host: self, Name: "near", Addresses: []string{"198.18.0.2/24"}}, netlab.End{Host: self, Name: "far"})
	}
	if err != nil {
		testenv.Lacking(t, "needs a veth link: %v", err)
	}
	descriptors := func() int {
		entries, _ := os.ReadDir("/proc/self/fd")
		return len(entries)
	}
	healthy, out := testenv.Listen(t, netip.MustParseAddr("198.18.0.2")), NewOutbox()
	from, before := listen(t, "198.18.0.2", Options{DSCP: 46, SendBuffer: 4096}), descriptors()
	to, payload := healthy.Addr(), []byte("speech")

	const rounds = 50
	var sent Tally
	allocations := testing.AllocsPerRun(rounds-1, func() {
		for absent := range byte(20) {
			out.Send(from, netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, 0, 100 + absent}), 5000), payload, &sent)
		}
		out.Send(from, to, payload, &sent)
		out.Flush()
	})
	for range rounds {
		if source := healthy.Expect(payload); source != from.Local() {
			t.Fatalf("it came from %s", source)
		}
	}
	tos, err := unix.GetsockoptInt(from.spare.fd, unix.IPPROTO_IP, unix.IP_TOS)
	if allocations > 0 || out.Refused != (Refusals{}) || tos != 46<<2 || err != nil {
		t.Errorf("%g allocations a round, %+v refused, TOS %d: %v", allocations, out.Refused, tos, err)
	}
	if from.Close(); descriptors() >= before {
		t.Errorf("%d descriptors are left, of %d", descriptors(), before)
	}
}
