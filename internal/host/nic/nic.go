// Package nic asks the kernel, through netlink, about the network interfaces that the
// gateway uses. It changes nothing, and needs no privileges.
package nic

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/host/udp"
)

const (
	maxListed    = 32 // the most interfaces that an error names
	dumpAttempts = 5
)

// An Interface is a network interface, as it was at the time of the lookup.
type Interface struct {
	Name  string
	Index int
	// Up reports that the interface is enabled and has carrier.
	Up bool
	// Stacked reports that it has its carrier from other interfaces, as a bridge, bond or VLAN does.
	Stacked bool
	// TakesFrames reports that packets arrive and leave by it in Ethernet frames.
	TakesFrames bool
}

// Find returns the interface with this name. Its errors say what is wrong and how to fix
// it.
func Find(name string) (Interface, error) {
	link, err := netlink.LinkByName(name)
	if err == nil {
		return describe(link), nil
	}
	links, listErr := dump(netlink.LinkList)
	if listErr != nil {
		return Interface{}, fmt.Errorf("list this host's links: %w: allow the gateway to use netlink sockets", listErr)
	}
	var names []string
	for _, link := range links[:min(len(links), maxListed)] {
		names = append(names, strconv.Quote(link.Attrs().Name))
	}
	if len(links) > maxListed {
		names = append(names, "…")
	}
	return Interface{}, fmt.Errorf("this host has no link %q: create it, or use one of %s", name, strings.Join(names, ", "))
}

func describe(link netlink.Link) Interface {
	attrs := link.Attrs()
	i := Interface{
		Name: attrs.Name, Index: attrs.Index, TakesFrames: attrs.EncapType == "ether" && link.Type() != "dummy",
		Stacked: slices.Contains([]string{"bridge", "bond", "team", "vlan", "macvlan", "ipvlan", "macsec"}, link.Type()),
	}
	var links []netlink.Link
	if i.Stacked {
		links, _ = dump(netlink.LinkList) // Without them, its own carrier has to do.
	}
	i.Up = isRunning(links, link)
	return i
}

// isRunning also looks at the interfaces beneath one, because the kernel may take a second to pass
// their loss of carrier up.
func isRunning(links []netlink.Link, link netlink.Link) bool {
	const running = unix.IFF_UP | unix.IFF_LOWER_UP
	beneath := udp.LinksBeneath(links, link)
	others := slices.DeleteFunc(slices.Clone(links), func(other netlink.Link) bool { return other.Attrs().Index == link.Attrs().Index })
	return link.Attrs().RawFlags&running == running &&
		(beneath == nil || slices.ContainsFunc(beneath, func(lower netlink.Link) bool { return isRunning(others, lower) }))
}

// dump calls list, and retries if the kernel's tables changed during the listing.
func dump[T any](list func() ([]T, error)) (result []T, err error) {
	for range dumpAttempts {
		if result, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return result, err
}
