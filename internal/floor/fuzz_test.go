package floor

import (
	"testing"
	"time"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

// A checker fails the test if a machine sends what does not parse.
type checker struct{ t *testing.T }

func (c checker) Announce(packet []byte) { c.Send(packet) }

func (c checker) Send(packet []byte) {
	if err := new(wire.Message).Parse(packet); packet != nil && err != nil {
		c.t.Errorf("sent %x: %v", packet, err)
	}
}

// FuzzMessage gives any message that parses to both machines, from either direction.
func FuzzMessage(f *testing.F) {
	for _, b := range []wire.Builder{
		from(wire.FloorRequest).Priority(9).UserID("sip:u").FunctionalAlias("sip:f").Location(wire.Location{Type: wire.LocationMBSFNArea}),
		from(wire.FloorGranted).AudioSSRC(1).Indicator(wire.MultiTalker),
		from(wire.FloorTaken).GrantedUsers("sip:a").WantAck(true),
		from(wire.FloorRelease).WantAck(true),
		from(wire.QueuedFloorRequests).QueuePurpose(wire.CancelRequest).QueuedUsers("sip:a"),
	} {
		for _, mutant := range testenv.Mutants(300, b.TrackInfo(track(true), 7, 1).Bytes()) {
			f.Add(mutant)
		}
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		var m wire.Message
		if m.Parse(packet) != nil || !m.Kind.IsFloorControl() {
			return
		}
		r := newServer(t, Settings{Policy: Policy{MaxTalkers: 2}})
		a, b, c := r.three(Options{Queueing: true, MaxPriority: 9, NonControlling: true})
		a.Link, b.Link, c.Link = checker{t}, checker{t}, checker{t}
		everyoneSays := func() {
			for _, p := range r.peers {
				r.Receive(&p.Member, &m)
			}
		}
		everyoneSays()
		n := r.Machine.(*Server).StepDown(Settings{}, checker{t})
		r.Machine = n
		n.RequestAgain()
		n.FromControlling(&m)
		everyoneSays()
		r.Machine = n.StepUp(Settings{})
		r.wait(time.Minute)
		r.expectState(Idle, "", "")
	})
}
