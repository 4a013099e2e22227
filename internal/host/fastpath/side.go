package fastpath

import (
	"mbmsgw/internal/wire"
)

// maxSearch is how many entries takeEntry looks at for a free one.
const maxSearch = 64

// takeEntry gives a flow an entry and a slot, and returns the entry's index, or -1 if there is no
// room. Several workers may call it at once.
func (p *Path) takeEntry(f flow, at uint32) int {
	for searched := 0; searched < maxSearch && int(p.taken.Load()) < len(p.sides); searched++ {
		index := int(p.nextEntry.Add(1)) % len(p.sides)
		s := &p.sides[index]
		if !s.state.CompareAndSwap(entryFree, entryPassing|at) {
			continue
		}
		for i, word := range f {
			s.flow[i].Store(word)
		}
		p.taken.Add(1)
		if p.replaceSlot(f, 0, uint32(index+1)) {
			return index
		}
		p.releaseEntry(index)
		break
	}
	return -1
}

// replaceSlot changes the first of a flow's slots that has the old value, and reports whether one had.
func (p *Path) replaceSlot(f flow, old, value uint32) bool {
	for _, candidate := range candidateSlots(f) {
		if p.slots[candidate&(len(p.slots)-1)].CompareAndSwap(old, value) {
			return true
		}
	}
	return false
}

// findEntry returns the entry of a flow at the controlling address, or nil.
func (p *Path) findEntry(f flow) *side {
	for _, candidate := range candidateSlots(f) {
		if slot := p.slots[candidate&(len(p.slots)-1)].Load(); slot != 0 {
			if s := &p.sides[slot-1]; s.loadFlow() == f && s.state.Load()&atClientAddress == 0 {
				return s
			}
		}
	}
	return nil
}

// releaseEntry makes an entry available to another side.
func (p *Path) releaseEntry(index int) {
	s := &p.sides[index]
	s.grant.Store(0)
	p.replaceSlot(s.loadFlow(), uint32(index+1), 0)
	s.way.learned.Store(0)
	s.other.Store(0)
	s.meter.Store(0)
	s.highest.Store(0)
	s.packets.Store(0)
	s.lost.Store(0)
	s.bytes.Store(0)
	s.state.Store(entryFree)
	p.taken.Add(-1)
}

func (s *side) loadFlow() (f flow) {
	for i := range f {
		f[i] = s.flow[i].Load()
	}
	return f
}

// setPlace changes the place in the entry's state. Only the entry's worker calls it.
func (s *side) setPlace(place uint32) { s.state.Store(s.state.Load()&^placeMask | place) }

// claimOf must agree with claim_of in bpf/side.h.
func claimOf(id wire.PacketID) uint32 { return id.SSRC<<17 | 1<<16 | uint32(id.Sequence) }

// count must agree with count in bpf/side.h.
func (s *side) count(id wire.PacketID, length int, now uint32) {
	const maxDropout, maxMisorder = 3000, 100
	packet, highest := claimOf(id), s.highest.Load()
	step := int32(int16(packet - highest))
	continues := (packet^highest)>>16 == 0 && step > -maxMisorder && step < maxDropout
	if continues && step != 0 && step != 1 {
		s.lost.Add(max(step-1, -1))
	}
	if !continues || step > 0 {
		s.highest.Store(packet)
	}
	s.packets.Add(1)
	s.bytes.Add(uint64(length))
	s.lastPacket.Store(now)
}

// Received tells the programs that the worker has read a packet from this listener.
func (s *side) Received(id wire.PacketID) {
	s.unreadSince.Store(0)
	s.claim.CompareAndSwap(claimOf(id), 0)
}

// Withdraw makes the programs pass all the listener's packets, and reports whether a claimed
// packet has yet to be read. The order of its two steps pairs with claim in bpf/discard.h.
func (s *side) Withdraw() bool {
	s.setPlace(entryPassing)
	return s.claim.Load() != 0
}

// Free has nothing to do, because the side keeps its entry until Path.Leave.
func (s *side) Free() {}
