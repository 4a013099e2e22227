package udp

import (
	"net/netip"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A queueing discipline or a filter can discard a packet and still report it as sent. So a
// sample of a socket's datagrams asks for a software transmit timestamp, which the driver gives
// as it takes the packet. A sample that gets none has not left the host. queues.go is for the
// interfaces on which that does not work.

// departures is a socket's state for that.
type departures struct {
	sampled    *Tally // that of the sample which the kernel has accepted since Sample was called
	sampleNext bool
	// expected says that the driver is known to give timestamps.
	expected bool

	// queues is nil if the interface's own driver gives timestamps.
	queues *queueMonitor
	// isBridge says that a timestamp vouches for only one of the ports that a packet leaves by.
	isBridge bool
	// request is the number of the request to queues that is open, or 0, and drops is the
	// answer to the last one.
	request, drops uint64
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

// WatchDepartures prepares a socket from OpenMulticast or OpenTunnel for Sample and CheckQueues.
// link is the index of its interface, or 0 for the interface by which it reaches an address.
func (s *Socket) WatchDepartures(link int, to netip.Addr) {
	d := &s.departures
	// Without TSONLY the kernel would return a copy of each sample, which needs a privilege.
	err := unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPING, unix.SOF_TIMESTAMPING_SOFTWARE|unix.SOF_TIMESTAMPING_OPT_TSONLY)
	d.sampleNext = true
	if link == 0 {
		if routes, _ := netlink.RouteGet(to.AsSlice()); len(routes) > 0 {
			link = routes[0].LinkIndex
		}
	}
	if found, lookupErr := netlink.LinkByIndex(link); err == nil && lookupErr == nil {
		info, err := unix.IoctlGetEthtoolTsInfo(s.fd, found.Attrs().Name)
		d.expected, d.isBridge = err == nil && info.So_timestamping&unix.SOF_TIMESTAMPING_TX_SOFTWARE != 0, found.Type() == "bridge"
	}
	if !d.expected || d.isBridge {
		d.queues = monitorQueues(link)
		d.drops = d.queues.drops.Load()
	}
}

// ConfirmsSamples reports whether the driver is known to confirm samples.
func (s *Socket) ConfirmsSamples() bool { return s.departures.expected }

// CheckQueues asks what the interface's queues have dropped, unless samples show that. It reports
// whether it has asked, and does not wait.
func (s *Socket) CheckQueues() bool {
	d := &s.departures
	if d.queues == nil || d.expected && !d.isBridge {
		return false
	}
	d.request = d.queues.ask()
	return true
}

// QueueDrops returns the answer to CheckQueues once it has come: how many packets, of any
// program, the queues have dropped since the previous answer.
func (s *Socket) QueueDrops() (drops uint64, answered bool) {
	d := &s.departures
	if d.request == 0 || d.queues.answered.Load() < d.request {
		return 0, false
	}
	before := d.drops
	d.request, d.drops = 0, d.queues.drops.Load()
	return d.drops - before, true
}

func (d *departures) close() {
	if d.queues != nil {
		d.queues.release()
	}
	*d = departures{}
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
