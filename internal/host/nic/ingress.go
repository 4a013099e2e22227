package nic

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Holding returns the interface whose driver receives the packets for an address. That
// is the interface which has the address or, for a VLAN, its parent.
func Holding(address netip.Addr) (Interface, error) {
	link, err := linkWith(address)
	for err == nil && link.Type() == "vlan" && link.Attrs().NetNsID < 0 {
		link, err = netlink.LinkByIndex(link.Attrs().ParentIndex)
	}
	if err != nil {
		return Interface{}, err
	}
	return describe(link), nil
}

// With returns the interface that has an address.
func With(address netip.Addr) (Interface, error) {
	link, err := linkWith(address)
	if err != nil {
		return Interface{}, err
	}
	return describe(link), nil
}

// Above returns the bond or bridge that an interface is a port of, or else the interface itself.
func Above(port Interface) (Interface, error) {
	link, err := netlink.LinkByIndex(port.Index)
	for err == nil && link.Attrs().MasterIndex != 0 {
		var master netlink.Link
		if master, err = netlink.LinkByIndex(link.Attrs().MasterIndex); err == nil && master.Type() == "vrf" {
			break
		}
		link = master
	}
	if err != nil {
		return Interface{}, fmt.Errorf("find the master of link %q: %w", port.Name, err)
	}
	return describe(link), nil
}

func linkWith(address netip.Addr) (netlink.Link, error) {
	if address.IsLoopback() {
		return netlink.LinkByName("lo")
	}
	addresses, err := dump(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
	if err != nil {
		return nil, fmt.Errorf("list this host's addresses: %w", err)
	}
	i := slices.IndexFunc(addresses, func(a netlink.Addr) bool { return addressOf(a) == address })
	if i < 0 {
		return nil, fmt.Errorf("no link has the address %s: use an address of this host", address)
	}
	link, err := netlink.LinkByIndex(addresses[i].LinkIndex)
	if err != nil {
		return nil, fmt.Errorf("find the link of %s: %w", address, err)
	}
	return link, nil
}

// Holds reports whether the host has all the wanted addresses, and can use them.
func Holds(wanted []netip.Addr) (bool, error) {
	addresses, err := dump(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
	return !slices.ContainsFunc(wanted, func(address netip.Addr) bool {
		return !address.IsLoopback() && !slices.ContainsFunc(addresses, func(a netlink.Addr) bool {
			return addressOf(a) == address && a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0
		})
	}), err
}
