package policy

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

// A linkState is what matters of an interface. The attributes stay in wire format, as
// they are only compared.
type linkState struct {
	flags                         uint32
	carrier, mtu, address, master string
}

// linkStates holds the last known state of each interface, by index.
type linkStates map[uint32]linkState

func trackLinks() (judge, error) {
	states := linkStates{}
	dump := request{protocol: unix.NETLINK_ROUTE, messageType: unix.RTM_GETLINK, dump: true, body: make([]byte, unix.SizeofIfInfomsg)}
	return eachMessage(states.update), seed(dump, unix.RTM_NEWLINK, states.update)
}

func (states linkStates) update(messageType uint16, body []byte) verdict {
	// A bridge reports on its ports in this group too, under its own family.
	if len(body) < unix.SizeofIfInfomsg || body[0] != unix.AF_UNSPEC {
		return harmless
	}
	index := binary.NativeEndian.Uint32(body[4:])
	if messageType == unix.RTM_DELLINK {
		delete(states, index)
		return change
	}
	a := attributesAfter(unix.SizeofIfInfomsg, body)
	if messageType != unix.RTM_NEWLINK || a.value(unix.IFLA_MTU) == nil {
		return harmless // wireless events come as link messages without the state
	}
	before, known := states[index]
	states[index] = linkState{
		flags:   binary.NativeEndian.Uint32(body[8:]),
		carrier: string(a.value(unix.IFLA_CARRIER)),
		mtu:     string(a.value(unix.IFLA_MTU)),
		address: string(a.value(unix.IFLA_ADDRESS)),
		master:  string(a.value(unix.IFLA_MASTER)),
	}
	if known && before != states[index] {
		return change
	}
	return harmless
}
