package udp

import (
	"net"
	"slices"

	"github.com/vishvananda/netlink"
)

// LinksBeneath returns those of a host's interfaces to which a bridge, bond or VLAN passes its
// frames.
func LinksBeneath(links []netlink.Link, upper netlink.Link) (beneath []netlink.Link) {
	attrs, parent := upper.Attrs(), 0
	if attrs.NetNsID < 0 && upper.Type() != "veth" { // A veth names its peer as its parent.
		parent = attrs.ParentIndex
	}
	for _, link := range links {
		if lower := link.Attrs(); lower.Index != attrs.Index && (lower.MasterIndex == attrs.Index || lower.Index == parent) {
			beneath = append(beneath, link)
		}
	}
	return beneath
}

// linksPassed returns the indices of the interfaces that a packet may pass when it is sent by one
// of them, with that one's own.
func linksPassed(links []netlink.Link, index int) map[int]bool {
	passed := map[int]bool{}
	for next := linkWithIndex(links, index); len(next) > 0; next = next[1:] {
		if link := next[0]; !passed[link.Attrs().Index] {
			passed[link.Attrs().Index] = true
			next = slices.Concat(next, LinksBeneath(links, link), underlay(links, link))
		}
	}
	return passed
}

func linkWithIndex(links []netlink.Link, index int) []netlink.Link {
	return slices.DeleteFunc(slices.Clone(links), func(link netlink.Link) bool { return link.Attrs().Index != index })
}

// underlay returns the interfaces by which an IP tunnel's packets may leave: that of the route to
// its far end, or any if it has no one far end. It returns none for an interface of another kind.
func underlay(links []netlink.Link, link netlink.Link) []netlink.Link {
	var remote net.IP
	switch tunnel := link.(type) {
	case *netlink.Vxlan:
		if tunnel.VtepDevIndex != 0 {
			return linkWithIndex(links, tunnel.VtepDevIndex)
		}
		remote = tunnel.Group
	case *netlink.Geneve:
		remote = tunnel.Remote
	case *netlink.Gretap:
		remote = tunnel.Remote
	case *netlink.Gretun:
		remote = tunnel.Remote
	case *netlink.Iptun, *netlink.Ip6tnl, *netlink.Sittun, *netlink.Vti, *netlink.Xfrmi, *netlink.Wireguard:
	default:
		return nil
	}
	if remote != nil && !remote.IsUnspecified() {
		if routes, _ := netlink.RouteGet(remote); len(routes) > 0 {
			return linkWithIndex(links, routes[0].LinkIndex)
		}
	}
	return links
}
