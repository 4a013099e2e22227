package nic

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsgw/mbms"
)

// Carrying returns the interface that carries a bearer. That is the interface named in
// its Link or, for a tunnel that names none, the interface that the routing table gives.
func Carrying(link mbms.Link) (Interface, error) {
	if link.Name != "" {
		return Find(link.Name)
	}
	routes, err := netlink.RouteGet(link.Tunnel.Addr().AsSlice())
	if err != nil || len(routes) == 0 {
		return Interface{}, fmt.Errorf("there is no route to %s: add one", link.Tunnel.Addr())
	}
	out, err := netlink.LinkByIndex(routes[0].LinkIndex)
	if err != nil {
		return Interface{}, fmt.Errorf("find the link to %s: %w", link.Tunnel.Addr(), err)
	}
	return describe(out), nil
}

// Link returns a bearer's Link with its Index and Source filled in.
//
// A configured source address must belong to this host. The default is the interface's
// primary address in the IP version of the bearer's multicast groups. A global address
// is preferred to a link-local one.
func (i Interface) Link(bearer mbms.BearerConfig) (mbms.Link, error) {
	if link := bearer.Link; link.Tunnel.IsValid() { // its source need not be this host's
		if link.Name != "" {
			link.Index = i.Index
		}
		return link, nil
	}
	family, version := netlink.FAMILY_V6, "IPv6"
	if bearer.Subchannels.Groups.Addr().Is4() {
		family, version = netlink.FAMILY_V4, "IPv4"
	}
	addresses, err := dump(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, family) })
	if err != nil {
		return mbms.Link{}, fmt.Errorf("list this host's addresses: %w", err)
	}
	addresses = slices.DeleteFunc(addresses, func(a netlink.Addr) bool { return a.Flags&unix.IFA_F_DADFAILED != 0 })

	link := bearer.Link
	link.Index = i.Index
	if link.Source.IsValid() {
		if !i.canUse(link.Source, addresses) {
			return mbms.Link{}, fmt.Errorf("%s is not an address of this host that %q can send from: add it to that link, or remove source to use the link's own", link.Source, i.Name)
		}
		return link, nil
	}

	own := slices.DeleteFunc(addresses, func(a netlink.Addr) bool { return a.LinkIndex != i.Index })
	if len(own) == 0 {
		return mbms.Link{}, fmt.Errorf("%q has no %s address to send from: add one to it, or set source to another of this host's", i.Name, version)
	}
	link.Source = addressOf(slices.MinFunc(own, byPreference))
	return link, nil
}

func (i Interface) canUse(source netip.Addr, addresses []netlink.Addr) bool {
	return slices.ContainsFunc(addresses, func(a netlink.Addr) bool {
		switch {
		case source.IsLoopback():
			return a.LinkIndex == i.Index && a.Contains(source.AsSlice())
		case source.Is6() && source.IsLinkLocalUnicast():
			return a.LinkIndex == i.Index && addressOf(a) == source
		}
		return addressOf(a) == source
	})
}

// byPreference sorts addresses with the widest scope first, and then permanent addresses
// before secondary, temporary and deprecated ones.
func byPreference(a, b netlink.Addr) int {
	const lesser = unix.IFA_F_SECONDARY | unix.IFA_F_DEPRECATED // in IPv6, SECONDARY means temporary
	return cmp.Or(cmp.Compare(a.Scope, b.Scope), cmp.Compare(a.Flags&lesser, b.Flags&lesser))
}

func addressOf(a netlink.Addr) netip.Addr {
	address, _ := netip.AddrFromSlice(a.IP)
	return address.Unmap()
}
