package fastpath

import (
	"errors"
	"math/bits"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/forwarding"
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// This file implements forwarding.Forwarder, whose comments say what the methods do. A
// forwarding.Leg is 1 + the index of its controlling side's entry.

var _ forwarding.Forwarder = (*Path)(nil)

// SetForwarding lets the kernel send RTP on, or stops it. Either way the kernel forgets how the
// host routes and filters each flow, so call it whenever that may have changed.
func (p *Path) SetForwarding(on bool) {
	p.settings.changedAt.Store(p.toKernel(timers.Now()))
	if on {
		p.settings.forwarding.Store(1)
	} else {
		p.settings.forwarding.Store(0)
	}
}

// Forwarding implements forwarding.Forwarder.
func (p *Path) Forwarding() bool { return p.settings.forwarding.Load() != 0 }

// Enter implements forwarding.Forwarder.
func (p *Path) Enter(f forwarding.Flow) forwarding.Leg { return forwarding.Leg(p.enter(f) + 1) }

func (p *Path) enter(f forwarding.Flow) (index int) {
	var at uint32
	if f.Local.Addr() != p.controlling {
		at = atClientAddress
	}
	return p.takeEntry(flowOf(f.Remote, f.Local.Port()), at)
}

// EnterClient implements forwarding.Forwarder.
func (p *Path) EnterClient(l forwarding.Leg, f forwarding.Flow) bool {
	if p.sideOf(l, forwarding.Client) != nil {
		return true
	}
	index := p.enter(f)
	if index >= 0 {
		p.sides[index].other.Store(uint32(l))
		p.sides[l-1].other.Store(uint32(index + 1))
	}
	return index >= 0
}

// sideOf returns the entry of a leg's side, or nil for a client that has none.
func (p *Path) sideOf(l forwarding.Leg, peer forwarding.Peer) *side {
	s := &p.sides[l-1]
	if peer == forwarding.Controlling {
		return s
	}
	if other := s.other.Load(); other != 0 {
		return &p.sides[other-1]
	}
	return nil
}

// Leave implements forwarding.Forwarder.
func (p *Path) Leave(l forwarding.Leg, peer forwarding.Peer) {
	controlling := p.sideOf(l, forwarding.Controlling)
	controlling.grant.Store(0)
	if client := controlling.other.Swap(0); client != 0 {
		p.releaseEntry(int(client - 1))
	}
	if peer == forwarding.Controlling {
		p.releaseEntry(int(l - 1))
	}
}

// Count implements forwarding.Forwarder.
func (p *Path) Count(l forwarding.Leg, from forwarding.Peer, id wire.PacketID, length int, now timers.Time) bool {
	s := p.sideOf(l, from)
	if s == nil {
		return false
	}
	s.count(id, length, p.toUnits(now))
	return s.grant.Load() != 0
}

// Traffic implements forwarding.Forwarder.
func (p *Path) Traffic(l forwarding.Leg, from forwarding.Peer) (t forwarding.Traffic) {
	s := p.sideOf(l, from)
	if s == nil || s.bytes.Load() == 0 {
		return t
	}
	t.Packets, t.Bytes, t.Lost = uint64(s.packets.Load()), s.bytes.Load(), int64(s.lost.Load())
	last := s.lastPacket.Load()
	now := timers.Now()
	t.LastPacket = now.Add(-time.Duration(p.toUnits(now)-last) << timeShift)
	return t
}

// Meter implements forwarding.Forwarder.
func (p *Path) Meter(l forwarding.Leg, from forwarding.Peer) timers.Time {
	if s := p.sideOf(l, from); s != nil {
		return p.fromKernel(s.meter.Load())
	}
	return 0
}

// Relay implements forwarding.Forwarder.
func (p *Path) Relay(l forwarding.Leg, from forwarding.Peer, r forwarding.Relay) {
	s := p.sideOf(l, from)
	grant := uint64(r.Last.SSRC)<<32 | granted | uint64(r.Last.Sequence+1)
	if r.MayOvertake {
		grant |= anyNumber
	}
	if from == forwarding.Client {
		grant |= fromClient
	}
	s.meter.Store(max(s.meter.Load(), p.toKernel(r.Meter)))
	s.cost.Store(uint32(r.Cost))
	s.expires.Store(p.toUnits(r.Until))
	s.grant.Store(grant)
}

// StopRelay implements forwarding.Forwarder.
func (p *Path) StopRelay(l forwarding.Leg, from forwarding.Peer) {
	if s := p.sideOf(l, from); s != nil {
		s.grant.Store(0)
	}
}

// OpenOutlet implements forwarding.Forwarder.
func (p *Path) OpenOutlet(o forwarding.Outlet) error {
	entry := outlet{Far: flowOf(o.Tunnel, o.Port), Source: addressOf(o.Source), TrafficClass: o.DSCP << 2, TTL: o.TTL}
	if o.Tunnel.IsValid() {
		entry.IsTunnel = 1
	}
	return p.objects.Maps["outlets"].Put(o.Cookie, &entry)
}

// CloseOutlet implements forwarding.Forwarder.
func (p *Path) CloseOutlet(cookie uint64) {
	_ = p.objects.Maps["outlets"].Delete(cookie) // It fails only if there is nothing to delete.
}

// Broadcast implements forwarding.Forwarder.
func (p *Path) Broadcast(bearer, subchannel int, b forwarding.Broadcast) {
	sub := p.subchannelOf(bearer, subchannel)
	if sub == nil {
		return
	}
	for i, word := range addressOf(b.To.Addr()) {
		sub.group[i].Store(word)
	}
	sub.port.Store(uint32(bits.ReverseBytes16(b.To.Port())))
	sub.outlet.Store(b.Outlet)
	packets := uint32(b.Count)<<16 | uint32(b.First)
	sub.granted.Store(packets)
	sub.grant.Store(uint64(b.SSRC)<<32 | uint64(packets))
}

// StopBroadcast implements forwarding.Forwarder.
func (p *Path) StopBroadcast(bearer, subchannel int, sent *forwarding.Sent) {
	sent.Count = 0
	sub := p.subchannelOf(bearer, subchannel)
	if sub == nil {
		return
	}
	first := uint16(sub.granted.Swap(0))
	sent.Count, sent.At = int(uint16(sub.grant.Swap(0))-first), p.fromKernel(sub.lastTaken.Load()).Add(p.clockStep)
	for i := range sent.Count {
		slot := (first + uint16(i)) % ringSlots
		sent.Packets[i] = forwarding.Packet{
			Timestamp: bits.ReverseBytes32(sub.timestamps[slot].Load()),
			Digest:    uint16(sub.digests[slot/2].Load() >> (slot % 2 * 16)),
		}
	}
}

// Totals implements forwarding.Forwarder.
func (p *Path) Totals() (t forwarding.Totals, err error) {
	for peer := range t.Relayed {
		var relayedErr, refusedErr error
		t.Relayed[peer], relayedErr = p.tally(relayedTally + peer)
		t.Refused[peer], refusedErr = p.tally(refusedTally + peer)
		err = errors.Join(err, relayedErr, refusedErr)
	}
	return t, err
}

// BroadcastOn implements forwarding.Forwarder.
func (p *Path) BroadcastOn(bearer int) (gateway.Tally, error) {
	return p.tally(broadcastTally + 2*bearer)
}
