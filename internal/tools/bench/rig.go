// Package bench measures the gateway beside rtpengine and the limits of its own
// rig. It builds two network namespaces, and nothing that it sends leaves them.
//
//	load host (one CPU)                      host under test (another CPU)
//	  sender   ── in link ──▶  NAPI thread ▶ the system under test
//	  receiver ◀── out link ──────────────────┘
package bench

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/testenv/netlab"
)

// The addresses are from the range set aside for benchmarks (RFC 2544).
var (
	loadIn, testIn   = netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("198.18.0.2")
	loadOut, testOut = netip.MustParseAddr("198.18.1.1"), netip.MustParseAddr("198.18.1.2")
	// The load host has every address in controllingRange. No host has those in clientRange; the
	// receiver captures what is sent to them.
	controllingRange = netip.MustParsePrefix("198.19.0.0/17")
	clientRange      = netip.MustParsePrefix("198.19.128.0/17")
)

// A rig is the two hosts and their links.
type rig struct {
	load, test       *netlab.Host
	loadCPU, testCPU int
	// The links have the same name at both ends. It is unique on the machine, so
	// that their NAPI threads can be found.
	in, out string
}

func newRig(loadCPU, testCPU int) (_ *rig, err error) {
	r := &rig{loadCPU: loadCPU, testCPU: testCPU, in: fmt.Sprintf("i%x", os.Getpid()), out: fmt.Sprintf("o%x", os.Getpid())}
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
	return errors.Join(r.test.Do(func() error {
		return errors.Join(netlink.LinkDel(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: r.in}}),
			netlink.LinkDel(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: r.out}}))
	}), r.load.Close(), r.test.Close())
}

func (r *rig) wire() error {
	end := func(host *netlab.Host, name string, address netip.Addr) netlab.End {
		return netlab.End{Host: host, Name: name, Addresses: []string{netip.PrefixFrom(address, 24).String()}}
	}
	for _, step := range []func() error{
		func() error { return errors.Join(r.load.Do(disableIPv6), r.test.Do(disableIPv6)) },
		func() error { return netlab.Connect(end(r.load, r.in, loadIn), end(r.test, r.in, testIn)) },
		func() error { return netlab.Connect(end(r.load, r.out, loadOut), end(r.test, r.out, testOut)) },
		func() error { return behaveLikeANIC(r.load, r.test, r.in) },
		func() error { return behaveLikeANIC(r.test, r.load, r.out) },
		func() error { return r.load.Do(r.routeLoad) },
		func() error { return r.test.Do(r.routeTest) },
		func() error { return addNeighbour(r.load, r.test, r.in, testIn) },
		func() error { return addNeighbour(r.test, r.load, r.in, loadIn) },
		func() error { return addNeighbour(r.test, r.load, r.out, loadOut) },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// disableIPv6 keeps neighbour discovery out of the links' counts.
func disableIPv6() error {
	err := os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0)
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
	return netlink.RouteAdd(&netlink.Route{
		Dst: ipNet(controllingRange), LinkIndex: loopback, Table: unix.RT_TABLE_LOCAL, Type: unix.RTN_LOCAL, Scope: netlink.SCOPE_HOST,
	})
}

func (r *rig) routeTest() error {
	return errors.Join(
		netlink.RouteAdd(&netlink.Route{Dst: ipNet(controllingRange), Gw: loadIn.AsSlice()}),
		netlink.RouteAdd(&netlink.Route{Dst: ipNet(clientRange), Gw: loadOut.AsSlice()}),
	)
}

// addNeighbour gives one host a permanent entry for another's hardware address, because ARP would
// not get past a program that drops every frame.
func addNeighbour(host, neighbour *netlab.Host, name string, address netip.Addr) error {
	near, err := linkOn(host, name)
	if err != nil {
		return err
	}
	far, err := linkOn(neighbour, name)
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
