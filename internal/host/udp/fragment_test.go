package udp

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"mbmsgw/internal/testenv"
)

func TestADatagramLongerThanThePathIsStillSent(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	if err := netlink.LinkSetMTU(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}, 1280); err != nil {
		t.Fatal(err)
	}
	from, to, out := listen(t, "127.0.0.1", Options{}), testenv.Listen(t, netip.MustParseAddr("127.0.0.1")), NewOutbox()
	long := []byte(strings.Repeat("long", 500))
	datagrams := [][]byte{[]byte("short"), long, long, []byte("last")}
	for _, datagram := range datagrams {
		out.Send(from, to.Addr(), datagram, new(Tally))
	}
	if out.Flush(); out.Refused != (Refusals{}) || !from.whole {
		t.Fatalf("refused are %+v, and the socket refuses to fragment: %t", out.Refused, from.whole)
	}
	to.Expect(datagrams...)
}
