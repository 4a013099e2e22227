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
	if address.IsLoopback() {
		return Find("lo")
	}
	addresses, err := dump(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
	if err != nil {
		return Interface{}, fmt.Errorf("list this host's addresses: %w", err)
	}
	i := slices.IndexFunc(addresses, func(a netlink.Addr) bool { return addressOf(a) == address })
	if i < 0 {
		return Interface{}, fmt.Errorf("no link has the address %s: use an address of this host", address)
	}
	link, err := netlink.LinkByIndex(addresses[i].LinkIndex)
	for err == nil && link.Type() == "vlan" && link.Attrs().NetNsID < 0 {
		link, err = netlink.LinkByIndex(link.Attrs().ParentIndex)
	}
	if err != nil {
		return Interface{}, fmt.Errorf("find the link of %s: %w", address, err)
	}
	return describe(link), nil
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
