package fastpath

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"sync/atomic"
)

// This file mirrors bpf/tables.h, which says what the fields mean. The programs use the same
// memory from other CPUs at the same time, so every access to a mapped table is atomic.

const (
	probes     = 8
	ringSlots  = 32
	maxIngress = 32
	timeShift  = 20 // Times of 32 bits are in units of 2^20 ns.

	// The parts of side.state.
	placeMask       = 1<<31 - 1
	atClientAddress = 1 << 31

	// The places of an entry.
	entryFree       = 0
	entryPassing    = 1
	firstSubchannel = 2

	// The flags of side.grant.
	granted    = 1 << 16
	anyNumber  = 1 << 17
	fromClient = 1 << 18
)

// The indices of the tallies. The first two are each followed by the client's, and the last two
// by those of further bearers.
const (
	relayedTally   = 0
	refusedTally   = 2
	discardedTally = 4
	broadcastTally = 5
)

type address [4]uint32

func addressOf(ip netip.Addr) (a address) {
	bytes := ip.As16()
	for i := range a {
		a[i] = binary.LittleEndian.Uint32(bytes[4*i:])
	}
	return a
}

type flow [5]uint32 // the address, and then the ports

func flowOf(remote netip.AddrPort, localPort uint16) flow {
	a := addressOf(remote.Addr())
	return flow{a[0], a[1], a[2], a[3], bits.ReverseBytes32(uint32(remote.Port())<<16 | uint32(localPort))}
}

// candidateSlots returns the indices of the slots that a side may use, before the
// table's mask is applied. It must agree with find_side in bpf/side.h.
func candidateSlots(f flow) (list [1 + probes]int) {
	hash := uint64(0)
	mix := func(word uint32) { hash = (hash ^ hash>>32 ^ uint64(word)) * 0x9e3779b97f4a7c15 }
	for _, word := range f[:4] {
		mix(word)
	}
	ports := int(bits.ReverseBytes32(f[4]))
	list[0] = int(hash>>32) + (ports>>16+ports&0xffff)/2
	mix(f[4])
	for i := range probes {
		list[1+i] = int(hash>>40) + i
	}
	return list
}

// Only the programs use a way, except that a worker clears learned.
type way struct {
	learned atomic.Uint32
	_       [8]uint32
}

// A side is an entry of the sides table. It implements gateway.Offloaded.
type side struct {
	flow        [len(flow{})]atomic.Uint32
	state       atomic.Uint32
	claim       atomic.Uint32
	unreadSince atomic.Uint32
	renewed     atomic.Uint32
	latest      atomic.Uint32

	highest    atomic.Uint32
	packets    atomic.Uint32
	lost       atomic.Int32
	lastPacket atomic.Uint32
	bytes      atomic.Uint64

	grant   atomic.Uint64
	meter   atomic.Int64
	cost    atomic.Uint32
	expires atomic.Uint32
	other   atomic.Uint32 // 1 + the index of the other side's entry, or 0
	way     way
}

type subchannel struct {
	salt            atomic.Uint32
	bearer          atomic.Uint32
	lastTaken       atomic.Int64
	distrustedUntil atomic.Int64
	grant           atomic.Uint64
	outlet          atomic.Uint64
	group           [len(address{})]atomic.Uint32
	port            atomic.Uint32
	granted         atomic.Uint32     // only for the worker: the count and sequence number that grant began with
	_               [ringSlots]uint64 // the ring
	timestamps      [ringSlots]atomic.Uint32
	digests         [ringSlots / 2]atomic.Uint32
}

// An outlet is not mapped, but copied to the kernel.
type outlet struct {
	_                              [9]uint32 // its way
	_                              address   // the source address that is learned with the way
	Far                            flow
	Source                         address
	IsTunnel, TrafficClass, TTL, _ uint8
}

type settings struct {
	changedAt  atomic.Int64
	forwarding atomic.Uint64
	ingress    [2][maxIngress]atomic.Uint32
}
