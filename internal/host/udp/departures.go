package udp

import (
	"net/netip"
	"slices"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A queueing discipline or a filter can discard a packet and still report it as sent. So a
// sample of a socket's datagrams asks for a software transmit timestamp, which the driver gives
// as it takes the packet. A sample that gets none has not left the host.

// departures is a socket's state for that.
type departures struct {
	sampled    *Tally // that of the sample which the kernel has accepted since Sample was called
	sampleNext bool
	// expected says that the driver is known to give timestamps.
	expected bool
}

// stampRequest is the control message that asks for the timestamp of one datagram.
var stampRequest = func() (request struct {
	header unix.Cmsghdr
	flags  [2]uint32
},
) {
	request.header = unix.Cmsghdr{Level: unix.SOL_SOCKET, Type: unix.SO_TIMESTAMPING}
	request.header.SetLen(unix.CmsgLen(4))
	request.flags[0] = unix.SOF_TIMESTAMPING_TX_SOFTWARE
	return request
}()

// WatchDepartures prepares a socket from OpenMulticast or OpenTunnel for Sample. link is the
// index of its interface, or 0 for the interface by which it reaches an address.
func (s *Socket) WatchDepartures(link int, to netip.Addr) {
	// Without TSONLY the kernel would return a copy of each sample, which needs a privilege.
	if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPING, unix.SOF_TIMESTAMPING_SOFTWARE|unix.SOF_TIMESTAMPING_OPT_TSONLY) != nil {
		return
	}
	s.departures.sampleNext = true
	if link == 0 {
		if routes, _ := netlink.RouteGet(to.AsSlice()); len(routes) > 0 {
			link = routes[0].LinkIndex
		}
	}
	s.departures.expected = s.givesStamps(link)
}

// givesStamps reports whether an interface's driver says that it gives software transmit
// timestamps. A bridge, bond or VLAN passes its packets down, so those beneath it answer for it.
func (s *Socket) givesStamps(index int) bool {
	link, err := netlink.LinkByIndex(index)
	if err != nil {
		return false
	}
	attrs := link.Attrs()
	if info, err := unix.IoctlGetEthtoolTsInfo(s.fd, attrs.Name); err == nil && info.So_timestamping&unix.SOF_TIMESTAMPING_TX_SOFTWARE != 0 {
		return true
	}
	switch link.Type() {
	case "vlan", "macvlan":
		return attrs.NetNsID < 0 && s.givesStamps(attrs.ParentIndex)
	case "bridge", "bond":
		ports, _ := netlink.LinkList() // Without the list, only a confirmation shows that there are any.
		ports = slices.DeleteFunc(ports, func(port netlink.Link) bool { return port.Attrs().MasterIndex != index })
		return len(ports) > 0 && !slices.ContainsFunc(ports, func(port netlink.Link) bool { return !s.givesStamps(port.Attrs().Index) })
	}
	return false
}

// Sample makes the socket's next datagram a sample. It returns the tally of the sample that has
// been sent since the last call. That is nil if there was none, or if the driver is not known
// to confirm samples. Notices counts the confirmations.
func (s *Socket) Sample() (sent *Tally) {
	if d := &s.departures; d.expected {
		sent = d.sampled
	}
	s.departures.sampled, s.departures.sampleNext = nil, true
	return sent
}

func (h *mmsghdr) requestStamp() {
	h.Control = (*byte)(unsafe.Pointer(&stampRequest))
	h.SetControllen(unix.CmsgSpace(4))
}
