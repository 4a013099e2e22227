package nic

import (
	"github.com/vishvananda/netlink"
)

// Drops counts the packets, of every program, that the kernel has lost on an interface.
type Drops struct {
	Ring     uint64 // the NIC had no room for them
	Receive  uint64 // between the driver and the protocols
	Qdisc    uint64 // by the queueing discipline
	Transmit uint64 // by the driver
}

// DropsOf reads the counts of the interface with this name.
func DropsOf(name string) (Drops, error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return Drops{}, err
	}
	var d Drops
	if s := link.Attrs().Statistics; s != nil {
		d = Drops{Ring: s.RxMissedErrors + s.RxFifoErrors, Receive: s.RxDropped, Transmit: s.TxDropped}
	}
	qdiscs, err := dump(func() ([]netlink.Qdisc, error) { return netlink.QdiscList(link) })
	for _, qdisc := range qdiscs {
		// The root's count includes its children's.
		if q := qdisc.Attrs(); q.Parent == netlink.HANDLE_ROOT && q.Statistics != nil && q.Statistics.Queue != nil {
			d.Qdisc = uint64(q.Statistics.Queue.Drops)
		}
	}
	return d, err
}
