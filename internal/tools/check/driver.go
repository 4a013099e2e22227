package check

import (
	"encoding/binary"
	"unsafe"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// An answer is yes or no, or unreported if the host does not say.
type answer uint8

const (
	unreported answer = iota
	no
	yes
)

func answerOf(fact bool) answer {
	if fact {
		return yes
	}
	return no
}

// driver is what an interface's driver reports about it. A size that it does not report is 0.
type driver struct {
	Ring, MaxRing     int
	Queues, MaxQueues int
	Combined          bool // its queues are pairs, for receiving and sending
	HashesPorts       answer
	XDP               answer
}

func askDriver(name string, index int, ipv4 bool) driver {
	d := driver{HashesPorts: hashesPorts(name, ipv4), XDP: hasXDP(index)}
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return d
	}
	defer tool.Close()
	if ring, err := tool.GetRing(name); err == nil {
		d.Ring, d.MaxRing = int(ring.RxPending), int(ring.RxMaxPending)
	}
	if c, err := tool.GetChannels(name); err == nil {
		d.Queues, d.MaxQueues, d.Combined = int(c.CombinedCount+c.RxCount), int(max(c.MaxCombined, c.MaxRx)), c.MaxCombined > 0
	}
	return d
}

// hashesPorts reports whether the NIC uses UDP ports to choose a receive queue. It makes the ioctl
// of "ethtool -n LINK rx-flow-hash udp4" itself, because the ethtool library lacks it.
func hashesPorts(name string, ipv4 bool) answer {
	const bothPorts = 1<<6 | 1<<7 // RXH_L4_B_0_1 and RXH_L4_B_2_3
	rxnfc := struct {
		command, flow uint32
		fields        uint64
		_             [256]byte
	}{command: unix.ETHTOOL_GRXFH, flow: unix.UDP_V6_FLOW}
	if ipv4 {
		rxnfc.flow = unix.UDP_V4_FLOW
	}
	request := struct {
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [16]byte
	}{data: unsafe.Pointer(&rxnfc)}
	copy(request.name[:unix.IFNAMSIZ-1], name)

	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return unreported
	}
	defer unix.Close(fd)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return unreported
	}
	return answerOf(rxnfc.fields&bothPorts == bothPorts)
}

// hasXDP reports whether an interface's driver supports XDP. It asks the netdev family of generic
// netlink, which Linux has had since 6.3.
func hasXDP(index int) answer {
	const (
		getDevice, version      = 1, 1 // NETDEV_CMD_DEV_GET
		indexAttr, featuresAttr = 1, 3 // NETDEV_A_DEV_IFINDEX and NETDEV_A_DEV_XDP_FEATURES
		basic                   = 1    // NETDEV_XDP_ACT_BASIC
	)
	family, err := netlink.GenlFamilyGet("netdev")
	if err != nil {
		return unreported
	}
	request := nl.NewNetlinkRequest(int(family.ID), 0)
	request.AddRawData(append([]byte{getDevice, version, 0, 0}, nl.NewRtAttr(indexAttr, nl.Uint32Attr(uint32(index))).Serialize()...))
	replies, err := request.Execute(unix.NETLINK_GENERIC, 0)
	if err != nil || len(replies) == 0 {
		return unreported
	}
	attrs, _ := nl.ParseRouteAttr(replies[0][nl.SizeofGenlmsg:])
	for _, a := range attrs {
		if a.Attr.Type == featuresAttr && len(a.Value) == 8 {
			return answerOf(binary.NativeEndian.Uint64(a.Value)&basic != 0)
		}
	}
	return unreported
}
