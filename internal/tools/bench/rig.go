// Package bench measures the gateway beside rtpengine, kernel NAT and the limits of its own rig.
// Each run builds two new network namespaces, and nothing that it sends leaves them.
//
//	load host (one CPU)                          host under test (another CPU)
//	  sender   ◀── in link ──────▶ NAPI thread ▶ the system under test
//	  receiver ◀── out link, for unicast ─────────┤
//	           ◀── bearer link, for multicast ────┘
package bench

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/testenv/netlab"
)

// The addresses are from the range set aside for benchmarks (RFC 2544).
var (
	loadIn, testIn         = netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("198.18.0.2")
	loadOut, testOut       = netip.MustParseAddr("198.18.1.1"), netip.MustParseAddr("198.18.1.2")
	loadBearer, testBearer = netip.MustParseAddr("198.18.2.1"), netip.MustParseAddr("198.18.2.2")
	// The load host has every address in controllingRange. No host has those in clientRange; the
	// receiver captures what is sent to them.
	controllingRange = netip.MustParsePrefix("198.19.0.0/17")
	clientRange      = netip.MustParsePrefix("198.19.128.0/17")
)

// A rig is the two hosts and their links.
type rig struct {
	load, test       *netlab.Host
	loadCPU, testCPU int
	in, out, bearer  vethPair
}

// A vethPair has the names of a link's two ends. They are unique on the machine, so that their NAPI
// threads can be found, and short enough to fit in a thread's name.
type vethPair struct{ load, test string }

var rigsBuilt atomic.Uint32

func newRig(loadCPU, testCPU int) (_ *rig, err error) {
	id := fmt.Sprintf("%x%02x", os.Getpid(), uint8(rigsBuilt.Add(1)))
	r := &rig{loadCPU: loadCPU, testCPU: testCPU, in: vethPair{"I" + id, "i" + id}, out: vethPair{"O" + id, "o" + id}, bearer: vethPair{"B" + id, "b" + id}}
	if r.load, err = netlab.NewHost(); err != nil {
		return nil, err
	}
	if r.test, err = netlab.NewHost(); err != nil {
		return nil, errors.Join(err, r.load.Close())
	}
	if err := r.wire(); err != nil {
		return nil, errors.Join(fmt.Errorf("build the rig: %w", err), r.close())
	}
	return r, nil
}

func (r *rig) close() error {
	// The kernel removes a namespace, and its NAPI threads, only some time after it is closed.
	// Deleting the links removes the threads at once.
	return errors.Join(r.test.Do(func() (err error) {
		for _, pair := range []vethPair{r.in, r.out, r.bearer} {
			err = errors.Join(err, netlink.LinkDel(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: pair.test}}))
		}
		return err
	}), r.load.Close(), r.test.Close())
}

func (r *rig) wire() error {
	connect := func(pair vethPair, load, test netip.Addr) error {
		err := netlab.Connect(netlab.End{Host: r.load, Name: pair.load, Addresses: []string{netip.PrefixFrom(load, 24).String()}},
			netlab.End{Host: r.test, Name: pair.test, Addresses: []string{netip.PrefixFrom(test, 24).String()}})
		if err != nil {
			return err
		}
		return errors.Join(behaveLikeANIC(r.test, pair.test, r.load, pair.load, loadIdlePolls),
			addNeighbour(r.load, pair.load, r.test, pair.test, test), addNeighbour(r.test, pair.test, r.load, pair.load, load))
	}
	for _, step := range []func() error{
		func() error { return errors.Join(r.load.Do(configureHost), r.test.Do(configureHost)) },
		func() error { return connect(r.in, loadIn, testIn) },
		func() error { return connect(r.out, loadOut, testOut) },
		func() error { return connect(r.bearer, loadBearer, testBearer) },
		func() error { return behaveLikeANIC(r.load, r.in.load, r.test, r.in.test, testIdlePolls) },
		func() error { return r.load.Do(r.routeLoad) },
		func() error { return r.test.Do(r.routeTest) },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// configureHost sets what a new namespace would otherwise inherit from the machine.
func configureHost() error {
	return errors.Join(disableIPv6(), setSysctl("ipv4/ip_forward", 0), setSysctl("ipv4/conf/all/rp_filter", 0), setSysctl("ipv4/conf/default/rp_filter", 0))
}

// disableIPv6 keeps neighbour discovery out of the links' counts.
func disableIPv6() error {
	err := setSysctl("ipv6/conf/default/disable_ipv6", 1)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return err
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), 32)}
}

func (r *rig) routeLoad() error {
	const loopback = 1
	return errors.Join(
		netlink.RouteAdd(&netlink.Route{
			Dst: ipNet(controllingRange), LinkIndex: loopback, Table: unix.RT_TABLE_LOCAL, Type: unix.RTN_LOCAL, Scope: netlink.SCOPE_HOST,
		}),
		// A talker's speech takes the in link too, since only that link's work is charged to the
		// system under test.
		netlink.RouteAdd(&netlink.Route{Dst: ipNet(netip.PrefixFrom(testOut, 32)), Gw: testIn.AsSlice()}),
	)
}

func (r *rig) routeTest() error {
	return errors.Join(
		netlink.RouteAdd(&netlink.Route{Dst: ipNet(controllingRange), Gw: loadIn.AsSlice()}),
		netlink.RouteAdd(&netlink.Route{Dst: ipNet(clientRange), Gw: loadOut.AsSlice()}),
	)
}

// addNeighbour gives one host a permanent entry for another's hardware address, because ARP would
// not get past a program that drops every frame.
func addNeighbour(host *netlab.Host, name string, neighbour *netlab.Host, farName string, address netip.Addr) error {
	near, err := linkOn(host, name)
	if err != nil {
		return err
	}
	far, err := linkOn(neighbour, farName)
	if err != nil {
		return err
	}
	return host.Do(func() error {
		return netlink.NeighSet(&netlink.Neigh{LinkIndex: near.Index, IP: address.AsSlice(), HardwareAddr: far.HardwareAddr, State: netlink.NUD_PERMANENT})
	})
}

func linkOn(host *netlab.Host, name string) (attrs *netlink.LinkAttrs, err error) {
	err = host.Do(func() error {
		link, err := netlink.LinkByName(name)
		if err == nil {
			attrs = link.Attrs()
		}
		return err
	})
	return attrs, err
}
