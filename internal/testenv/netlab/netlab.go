// Package netlab builds small networks out of namespaces and veth pairs, for the tests
// and the benchmark. Its namespaces are unnamed and have no route to the outside. They
// vanish with the process, and the host's own network is never touched.
package netlab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// A Host is one network namespace.
type Host struct {
	ns netns.NsHandle
}

// NewHost makes a namespace whose loopback interface is up. The caller closes it.
func NewHost() (*Host, error) {
	h := &Host{ns: netns.None()}
	err := onSpareThread(func() (err error) {
		if h.ns, err = netns.New(); err != nil {
			return err
		}
		return LoopbackUp()
	})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("make a network namespace: %w", err), h.Close())
	}
	return h, nil
}

// Self returns the namespace that the process runs in, for a test that has
// already been isolated. The caller closes it.
func Self() (*Host, error) {
	ns, err := netns.Get()
	if err != nil {
		return nil, fmt.Errorf("open the current network namespace: %w", err)
	}
	return &Host{ns: ns}, nil
}

// Close releases the namespace. The kernel deletes it once its last socket and process
// have gone.
func (h *Host) Close() error {
	if !h.ns.IsOpen() {
		return nil
	}
	return h.ns.Close()
}

// Do runs f inside the namespace. Sockets that f opens and processes that it
// starts stay there; goroutines that it starts do not.
func (h *Host) Do(f func() error) error {
	return onSpareThread(func() error {
		if err := netns.Set(h.ns); err != nil {
			return fmt.Errorf("enter the network namespace: %w", err)
		}
		return f()
	})
}

// onSpareThread runs f on a thread whose namespace f may change, and restores the
// thread's namespace afterwards. The thread is kept alive because its exit would kill
// any process that f started with a parent-death signal.
func onSpareThread(f func() error) error {
	result := make(chan error, 1)
	go func() {
		runtime.LockOSThread()
		home, err := netns.Get()
		if err != nil {
			result <- err
			return
		}
		defer home.Close()
		err = f()
		if netns.Set(home) == nil {
			runtime.UnlockOSThread() // otherwise the thread ends with this goroutine
		}
		result <- err
	}()
	return <-result
}

// LoopbackUp brings up the loopback interface of the calling thread's namespace.
func LoopbackUp() error {
	lo, err := netlink.LinkByName("lo")
	if err != nil {
		return err
	}
	return netlink.LinkSetUp(lo)
}

// An End is one end of a veth pair.
type End struct {
	Host      *Host
	Name      string
	Addresses []string // with their prefix lengths, as in "198.18.0.1/24"
	Queues    int      // receive and transmit queues; 0 means 1
}

// Connect joins two hosts by a veth pair, and brings up both ends.
func Connect(a, b End) error {
	queues := max(a.Queues, b.Queues, 1)
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.NumRxQueues, attrs.NumTxQueues = a.Name, queues, queues
	veth := netlink.NewVeth(attrs)
	veth.PeerName, veth.PeerNamespace = b.Name, netlink.NsFd(b.Host.ns)
	veth.PeerNumRxQueues, veth.PeerNumTxQueues = uint32(queues), uint32(queues)
	if err := a.Host.Do(func() error { return netlink.LinkAdd(veth) }); err != nil {
		return fmt.Errorf("add veth %s: %w", a.Name, err)
	}
	for _, end := range []End{a, b} {
		if err := end.Host.Do(end.raise); err != nil {
			return fmt.Errorf("raise %s: %w", end.Name, err)
		}
	}
	// The kernel notices carrier a moment later, and drops packets until then. Querying
	// an interface makes the kernel check its carrier at once.
	for _, end := range []End{a, b} {
		if err := end.Host.Do(func() error { _, err := netlink.LinkByName(end.Name); return err }); err != nil {
			return err
		}
	}
	return nil
}

func (e End) raise() error {
	link, err := netlink.LinkByName(e.Name)
	if err != nil {
		return err
	}
	for _, text := range e.Addresses {
		addr, err := netlink.ParseAddr(text)
		if err != nil {
			return err
		}
		addr.Flags = unix.IFA_F_NODAD
		if err := netlink.AddrAdd(link, addr); err != nil {
			return fmt.Errorf("add %s: %w", text, err)
		}
	}
	return netlink.LinkSetUp(link)
}

// Route routes a prefix out of an interface, in preference to the kernel's own routes.
func (h *Host) Route(to netip.Prefix, linkName string) error {
	return h.Do(func() error {
		link, err := netlink.LinkByName(linkName)
		if err != nil {
			return err
		}
		dst := &net.IPNet{IP: to.Addr().AsSlice(), Mask: net.CIDRMask(to.Bits(), to.Addr().BitLen())}
		return netlink.RouteAdd(&netlink.Route{LinkIndex: link.Attrs().Index, Dst: dst, Priority: 1})
	})
}
