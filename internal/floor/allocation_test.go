package floor

import (
	"testing"

	"mbmsgw/internal/wire"
)

type discard struct{}

func (discard) Send([]byte)     {}
func (discard) Announce([]byte) {}

func TestPacketsAndTimersAllocateNothing(t *testing.T) {
	r := newServer(t, Settings{Policy: Policy{MaxTalkers: 2}})
	s, n := r.Machine.(*Server), NewNonControlling(&r.wheel, ourSSRC, Settings{}, discard{})
	relay, client := &Member{Link: discard{}}, &Member{Link: discard{}, User: "sip:a"}
	s.Join(relay)
	n.Join(client)
	n.enquire()
	parse := func(b wire.Builder, references ...uint32) *wire.Message {
		if references != nil {
			b = b.TrackInfo(track(true), references...)
		}
		return r.parse(b.Bytes())
	}
	requests := []*wire.Message{parse(from(wire.FloorRequest), 1), parse(from(wire.FloorRequest), 2), parse(from(wire.FloorRequest), 3)}
	answers := []*wire.Message{
		parse(several([]string{"sip:x", "sip:y"}, 7, 8)),
		parse(from(wire.FloorGranted).Indicator(wire.MultiTalker), client.reference),
		parse(from(wire.FloorReleaseMultiTalker).UserID("sip:x").AudioSSRC(7)),
		parse(from(wire.FloorGranted), 5, 6),
		parse(from(wire.FloorDeny)),
		parse(from(wire.FloorIdle), n.enquiry),
	}
	if allocations := testing.AllocsPerRun(10, func() {
		for i, m := range requests {
			s.Receive(relay, m)
			s.Media(relay, uint32(i))
		}
		for i, m := range answers {
			n.FromControlling(m)
			n.Media(client, uint32(i))
			n.IsEcho(0)
		}
		n.denyUnasked(client, nil, wire.DenyOther)
		s.restating.Start(s.T7)
		n.restating.Start(n.T7)
		r.wait(20 * second)
	}); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
