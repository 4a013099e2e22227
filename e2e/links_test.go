package e2e

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/testenv/netlab"
)

func onLink(t *testing.T, host *netlab.Host, name string, change func(netlink.Link) error) {
	t.Helper()
	must(t, host.Do(func() error {
		link, err := netlink.LinkByName(name)
		if err != nil {
			return err
		}
		return change(link)
	}))
}

// A fault is something that befalls the bearer's link, and its repair.
type fault struct {
	name           string
	strike, repair func(*lab)
}

var faults = []fault{
	{"down", func(l *lab) { onLink(l.t, l.self, "mb0", netlink.LinkSetDown) }, func(l *lab) {
		onLink(l.t, l.self, "mb0", netlink.LinkSetUp)
		onLink(l.t, l.self, "mb0", func(link netlink.Link) error { // IPv6 has lost it
			address, err := netlink.ParseAddr(l.source.String())
			if err != nil {
				return err
			}
			return netlink.AddrReplace(link, address)
		})
	}},
	{"no carrier", func(l *lab) { onLink(l.t, l.radioHost, "eth0", netlink.LinkSetDown) }, func(l *lab) { onLink(l.t, l.radioHost, "eth0", netlink.LinkSetUp) }},
	{"deleted", func(l *lab) { onLink(l.t, l.self, "mb0", netlink.LinkDel) }, (*lab).connectRadio},
}

// The times that this logs are in docs/reliability.md.
func TestLinkFaults(t *testing.T) {
	inBothVersions(t, func(t *testing.T, p plan, fastpath string) {
		l := newLab(t, p)
		radio, decoy := newTap(t, l.radioHost), newTap(t, l.decoyHost)
		l.start(fastpath)
		k := l.listeners(3)
		k.expectBearer()
		for _, f := range faults {
			struck := time.Now()
			f.strike(l)
			k.talkUntil("unicast", k.legs[0].clientMedia)
			t.Logf("%s: on unicast after %s", f.name, time.Since(struck).Round(time.Millisecond))
			for _, g := range k.legs {
				k.talkUntil("unicast for everybody", g.clientMedia)
			}
			// A refused packet goes by unicast at once, which may be before the kernel tells of the link.
			testenv.Eventually(t, f.name+": health to name the link", func() bool {
				return strings.Contains(l.health(), "link mb0 is down") && l.metric(ofBearer("bearer_link_up")) == 0
			})

			f.repair(l)
			k.expectBearer()
			radio.udp()
			k.expectBearer()
			if seen := radio.udp(); len(seen) != 1 || seen[sighting{p.source.Addr(), 7, 34}] == 0 {
				t.Errorf("%s: back with source, TTL and DSCP %v", f.name, seen)
			}
			if health := string(l.call(http.MethodGet, "/healthz", "", http.StatusOK)); !strings.Contains(health, `"ok"`) || (l.metric("mbmsgw_fastpath_legs") == 3) != (fastpath == "fastpath: on") {
				t.Errorf("%s: health is %s, with %g legs on the fast path", f.name, health, l.metric("mbmsgw_fastpath_legs"))
			}
		}
		expectNothingAtDecoy(l, decoy)
	})
}

func TestLinkMissingAtStart(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	l := newLab(t, ipv4)
	onLink(t, l.self, "mb0", netlink.LinkDel)
	l.start("")
	k := &talk{lab: l, legs: l.addLegs(2, true)}
	k.expectUnicast(k.legs...)
	if !strings.Contains(l.log(), `this host has no link \"mb0\"`) {
		t.Errorf("the log does not say why:\n%s", l.log())
	}
	l.connectRadio()
	k.expectBearer()
}

func TestTheFastPathFollowsItsLink(t *testing.T) {
	testenv.Root(t)
	if !testenv.Isolated(t) {
		return
	}
	l := newLab(t, ipv4)
	l.start("fastpath: on")
	k := l.listeners(3)
	onLink(t, l.self, "cf0", netlink.LinkDel)
	testenv.Eventually(t, "the loss to show", func() bool { return l.metric("mbmsgw_fastpath_active") == 0 })
	l.connect("cf0", l.gateway, l.coreHost, l.core)
	l.awaitMetric("mbmsgw_fastpath_active", 1)
	k.expectBearer()
	k.talkUntilRises(ofBearer("fastpath_discarded_packets_total"), l.mediaPeer)
}

func TestAThrottledLinkDelaysNoOtherBearer(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	l := newLab(t, ipv4)
	l.start(`  - {tmgi: 00000200f110, interface: decoy0, general_purpose: 239.20.0.1:20000, subchannels: {groups: 239.20.1.0/24, media_port: 20002}}
workers: 1
fastpath_forward: off # what the kernel forwards is charged to no socket
buffers: {send: 256KiB}`)
	k := l.listeners(2)
	l.call(http.MethodPut, "/v1/sessions/slow", `{"group": "sip:slow", "bearers": ["00000200f110"]}`, http.StatusCreated)
	slow := l.addLeg("/v1/sessions/slow/legs/a", true)
	// A long queue that hardly drains fills the socket's buffer, and a short one gives ENOBUFS.
	for _, limit := range []uint32{100 << 20, 1000} {
		onLink(t, l.self, "decoy0", func(link netlink.Link) error {
			root := netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Handle: netlink.MakeHandle(uint16(limit%7+1), 0), Parent: netlink.HANDLE_ROOT}
			return netlink.QdiscReplace(&netlink.Tbf{QdiscAttrs: root, Rate: 100, Buffer: netlink.Xmittime(100, 200), Limit: limit})
		})
		before := l.metric(drops("send_congested"))
		for i := range uint32(2000) { // each must come before the next is sent, so a blocked worker would hang this
			slow.sendMedia(speech(limit, uint16(i), i))
			l.mediaPeer.Expect(k.say())
		}
		if refused := l.metric(drops("send_congested")) - before; refused < 1000 {
			t.Errorf("with a queue of %d bytes, %g packets were refused", limit, refused)
		}
	}
}
