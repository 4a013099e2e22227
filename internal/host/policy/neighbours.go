package policy

import (
	"encoding/binary"
	"math"
	"net/netip"

	"golang.org/x/sys/unix"
)

// maxNewNeighbours is how many neighbours are remembered beyond those of the first dump,
// whose size the kernel limits.
const maxNewNeighbours = 1 << 15

type neighbour struct {
	link uint32
	ip   netip.Addr
}

// A neighbourTable holds the last hardware address of each neighbour. It keeps those that
// the kernel collects as unused, because they may come back with another address.
type neighbourTable struct {
	addresses map[neighbour]string
	limit     int
}

func trackNeighbours() (judge, error) {
	t := &neighbourTable{addresses: map[neighbour]string{}, limit: math.MaxInt}
	dump := request{protocol: unix.NETLINK_ROUTE, messageType: unix.RTM_GETNEIGH, dump: true, body: make([]byte, unix.SizeofNdMsg)}
	err := seed(dump, unix.RTM_NEWNEIGH, t.update)
	t.limit = len(t.addresses) + maxNewNeighbours
	return eachMessage(t.update), err
}

func (t *neighbourTable) update(messageType uint16, body []byte) verdict {
	if messageType != unix.RTM_NEWNEIGH || len(body) < unix.SizeofNdMsg || body[0] != unix.AF_INET && body[0] != unix.AF_INET6 {
		return harmless
	}
	a := attributesAfter(unix.SizeofNdMsg, body)
	ip, ok := netip.AddrFromSlice(a.value(unix.NDA_DST))
	address := string(a.value(unix.NDA_LLADDR))
	key := neighbour{binary.NativeEndian.Uint32(body[4:]), ip}
	before, known := t.addresses[key]
	// A neighbour fails when it stops answering, and when an operator deletes it. Only a
	// packet through the stack makes the kernel ask for its address again.
	if known && binary.NativeEndian.Uint16(body[8:])&unix.NUD_FAILED != 0 {
		delete(t.addresses, key)
		return change
	}
	if !ok || address == "" {
		return harmless // an unresolved neighbour has no address
	}
	if !known && len(t.addresses) >= t.limit {
		return lost // to forget a neighbour silently could hide its next change
	}
	t.addresses[key] = address
	if known && before != address {
		return change
	}
	return harmless
}
