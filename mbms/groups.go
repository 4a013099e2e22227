package mbms

import (
	"hash/maphash"
	"math/bits"

	"mbmsgw/internal/uri"
)

// A groupIndex finds the subchannels that are in use by their groups' URIs. A client
// knows its conversation by that URI alone, so a group has one subchannel on a bearer.
//
// It is a hash table whose chains run through the slots, because a Go map may
// allocate when a conversation starts.
type groupIndex struct {
	seed   maphash.Seed
	chains []*slot
}

func newGroupIndex(slots int) groupIndex {
	return groupIndex{maphash.MakeSeed(), make([]*slot, 1<<bits.Len(uint(slots)))}
}

func (x groupIndex) chain(group string) **slot {
	return &x.chains[uri.Hash(x.seed, group)&uint64(len(x.chains)-1)]
}

func (x groupIndex) has(group string) bool { return x.find(group) != nil }

func (x groupIndex) find(group string) *slot {
	s := *x.chain(group)
	for s != nil && !uri.Equal(s.group, group) {
		s = s.nextInChain
	}
	return s
}

func (x groupIndex) add(s *slot) {
	head := x.chain(s.group)
	s.nextInChain, *head = *head, s
}

func (x groupIndex) remove(s *slot) {
	at := x.chain(s.group)
	for *at != s {
		at = &(*at).nextInChain
	}
	*at, s.nextInChain = s.nextInChain, nil
}
