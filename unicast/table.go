package unicast

import (
	"encoding/binary"
	"net/netip"
)

// A table finds a value by a peer's endpoint, and is consulted for every datagram. Its keys
// are smaller than a netip.AddrPort and hold no pointer. The IPv4 key is one word, for which
// Go's maps have a faster implementation. The zero table is empty.
type table[V any] struct {
	v4 map[uint64]*V
	v6 map[key6]*V
}

type key6 struct {
	address [16]byte
	port    uint16
}

func key4(peer netip.AddrPort) uint64 {
	address := peer.Addr().As4()
	return uint64(binary.BigEndian.Uint32(address[:]))<<16 | uint64(peer.Port())
}

func (t *table[V]) get(peer netip.AddrPort) *V {
	if peer.Addr().Is4() {
		return t.v4[key4(peer)]
	}
	return t.v6[key6{peer.Addr().As16(), peer.Port()}]
}

// set stores a value, or removes the entry if that is nil.
func (t *table[V]) set(peer netip.AddrPort, value *V) {
	if peer.Addr().Is4() {
		store(&t.v4, key4(peer), value)
	} else {
		store(&t.v6, key6{peer.Addr().As16(), peer.Port()}, value)
	}
}

func store[K comparable, V any](m *map[K]*V, key K, value *V) {
	switch {
	case value == nil:
		delete(*m, key)
	case *m == nil:
		*m = map[K]*V{key: value}
	default:
		(*m)[key] = value
	}
}
