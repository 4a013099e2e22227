package nic_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/testenv/netlab"
	"mbmsgw/mbms"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestHasCarrier(t *testing.T) {
	if testenv.Root(t); !testenv.Isolated(t) {
		return
	}
	near, far := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "near0"}, PeerName: "far0"}, &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "far0"}}
	for _, step := range []struct {
		change func(netlink.Link) error
		link   netlink.Link
		want   bool
	}{
		{netlink.LinkAdd, near, false},
		{netlink.LinkSetUp, near, false},
		{netlink.LinkSetUp, far, true},
		{netlink.LinkSetDown, far, false},
		{netlink.LinkDel, near, false},
	} {
		if err := step.change(step.link); err != nil {
			t.Fatal(err)
		}
		if got := nic.HasCarrier("near0"); got != step.want {
			t.Errorf("after a change of %s, HasCarrier is %t", step.link.Attrs().Name, got)
		}
	}
}

// The kernel passes on only one loss of carrier a second, so the bridge's own flags lag.
func TestABridgeIsDownAsSoonAsItsOnlyPortIs(t *testing.T) {
	if testenv.Root(t); !testenv.Isolated(t) {
		return
	}
	change := func(f func(netlink.Link) error, link netlink.Link) {
		if err := f(link); err != nil {
			t.Fatal(err)
		}
	}
	named := func(name string) netlink.Link { return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}} }
	isUp := func() bool {
		found, _ := nic.Find("br0")
		return found.Up
	}
	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "br0"}}
	change(netlink.LinkAdd, bridge)
	change(netlink.LinkAdd, &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "port0", MasterIndex: bridge.Index}, PeerName: "far0"})
	change(netlink.LinkSetUp, bridge)
	change(netlink.LinkSetUp, named("port0"))
	change(netlink.LinkAdd, &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "other0"}, PeerName: "other1"})
	change(netlink.LinkSetUp, named("other0"))
	for range 2 {
		change(netlink.LinkSetUp, named("far0"))
		change(netlink.LinkSetUp, named("other1"))
		testenv.Eventually(t, "the bridge to be up", isUp)
		time.Sleep(1100 * time.Millisecond)
		change(netlink.LinkSetDown, named("other1"))
		time.Sleep(50 * time.Millisecond)
		if change(netlink.LinkSetDown, named("far0")); isUp() {
			t.Fatal("the bridge counts as up")
		}
	}
}

func TestLink(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	host, err := netlab.Self()
	must(t, err)
	defer host.Close()
	must(t, netlab.Connect(
		netlab.End{Host: host, Name: "mb0", Addresses: []string{"192.0.2.1/24", "192.0.2.2/24", "2001:db8::1/64", "fe80::1/64"}},
		netlab.End{Host: host, Name: "bare0"},
	))
	must(t, netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "down0"}, PeerName: "down1"}))

	const v4, v6 = "239.10.1.0/24", "ff3e::/120"
	for _, c := range []struct{ link, groups, source, want string }{
		{"lo", v4, "", "127.0.0.1"},
		{"lo", v4, "127.0.0.9", "127.0.0.9"},
		{"mb0", v4, "", "192.0.2.1"},
		{"mb0", v4, "192.0.2.2", "192.0.2.2"},
		{"mb0", v6, "", "2001:db8::1"},
		{"mb0", v6, "fe80::1", "fe80::1"},
		{"bare0", v4, "192.0.2.1", "192.0.2.1"},
		{"down0", v6, "", `"down0" has no IPv6 address`},
		{"bare0", v4, "", `"bare0" has no IPv4 address`},
		{"mb0", v4, "192.0.2.3", "192.0.2.3 is not an address of this host"},
		{"mb0", v4, "127.0.0.1", "127.0.0.1 is not an address of this host"},
		{"bare0", v6, "fe80::1", "fe80::1 is not an address of this host"},
	} {
		found, err := nic.Find(c.link)
		must(t, err)
		if found.Up == (c.link == "down0") {
			t.Errorf("%s: Up is %t", c.link, found.Up)
		}
		source, _ := netip.ParseAddr(c.source)
		link, err := found.Link(mbms.BearerConfig{
			Link:        mbms.Link{Name: c.link, Source: source, TTL: 7},
			Subchannels: mbms.SubchannelRange{Groups: netip.MustParsePrefix(c.groups)},
		})
		if strings.Contains(c.want, " ") {
			if !strings.HasPrefix(fmt.Sprint(err), c.want) {
				t.Errorf("%v: got the error %v", c, err)
			}
			continue
		}
		must(t, err)
		if want := (mbms.Link{Name: c.link, Index: found.Index, Source: netip.MustParseAddr(c.want), TTL: 7}); link != want {
			t.Errorf("%v: got %+v", c, link)
		}
		sender := mbms.NewSender(nil)
		must(t, sender.Use(link))
		sender.Close()
	}

	_, err = nic.Find("mb9")
	if got := fmt.Sprint(err); !strings.HasPrefix(got, `this host has no link "mb9"`) || !strings.Contains(got, `"mb0"`) {
		t.Errorf("a link that does not exist: %s", got)
	}
}
