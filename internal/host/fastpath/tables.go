package fastpath

import (
	"encoding/binary"
	"net/netip"
	"sync/atomic"

	"mbmsgw/internal/wire"
)

// This file mirrors bpf/tables.h, which says what the fields mean. The XDP program uses
// the same memory from other CPUs at the same time, so every access is atomic.

const (
	probes    = 8
	ringSlots = 32
	timeShift = 20 // a leg's times are in units of 2^20 ns

	// The values of leg.subchannel.
	entryFree       = 0
	entryPassing    = 1
	firstSubchannel = 2
)

type flow [5]uint32 // the address, and then the ports

func flowOf(remote netip.AddrPort, localPort uint16) (f flow) {
	var bytes [len(f) * 4]byte
	*(*[16]byte)(bytes[:]) = remote.Addr().As16()
	binary.BigEndian.PutUint16(bytes[16:], remote.Port())
	binary.BigEndian.PutUint16(bytes[18:], localPort)
	for i := range f {
		f[i] = binary.NativeEndian.Uint32(bytes[4*i:])
	}
	return f
}

// candidateEntries returns the indices of the entries that a leg may use, before the
// table's mask is applied. It must agree with find_leg in bpf/dedup.c.
func candidateEntries(remote netip.AddrPort, localPort uint16) (list [1 + probes]int) {
	f, hash := flowOf(remote, localPort), uint64(0)
	mix := func(word uint32) { hash = (hash ^ hash>>32 ^ uint64(word)) * 0x9e3779b97f4a7c15 }
	for _, word := range f[:4] {
		mix(word)
	}
	list[0] = int(hash>>32) + (int(remote.Port())+int(localPort))/2
	mix(f[4])
	for i := range probes {
		list[1+i] = int(hash>>40) + i
	}
	return list
}

type subchannel struct {
	salt, bearer              atomic.Uint32
	lastDrop, distrustedUntil atomic.Int64
	_                         [ringSlots]uint64
}

// A leg is an entry of the legs table. It implements gateway.Offloaded.
type leg struct {
	flow        [len(flow{})]atomic.Uint32
	subchannel  atomic.Uint32
	claim       atomic.Uint32
	unreadSince atomic.Uint32
	renewed     atomic.Uint32
	latest      atomic.Uint32
}

// take assigns the entry to a flow if it is free, and reports whether it was. Several
// workers may compete for one entry.
func (l *leg) take(f flow) bool {
	if l.subchannel.Load() != entryFree || !l.subchannel.CompareAndSwap(entryFree, entryPassing) {
		return false
	}
	for i, word := range f {
		l.flow[i].Store(word)
	}
	l.claim.Store(0)
	l.unreadSince.Store(0)
	l.latest.Store(0)
	return true
}

// Received tells the program that the worker has read a packet from this leg.
func (l *leg) Received(id wire.PacketID) {
	l.unreadSince.Store(0)
	l.claim.CompareAndSwap(id.SSRC<<17|1<<16|uint32(id.Sequence), 0)
}

// Withdraw makes the program pass all the leg's packets, and reports whether a claimed
// packet has yet to be read. The order of its two steps pairs with claim in bpf/dedup.c.
func (l *leg) Withdraw() bool {
	l.subchannel.Store(entryPassing)
	return l.claim.Load() != 0
}

// Free makes the entry available to another leg.
func (l *leg) Free() { l.subchannel.Store(entryFree) }
