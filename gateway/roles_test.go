package gateway_test

import (
	"fmt"
	"testing"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/floor"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// become changes the rig's session. Its floor control timers do not expire.
func (r *rig) become(role gateway.Role, changes ...func(*gateway.SessionSpec)) gateway.Session {
	r.t.Helper()
	spec := gateway.SessionSpec{Group: group, Bearers: []mbms.TMGI{tmgi}, Role: role, FloorTimers: gateway.FloorTimers{T1: time.Hour, T8: time.Hour, T20: time.Hour, C7: 1}}
	for _, change := range changes {
		change(&spec)
	}
	s, _, err := r.PutSession(call, spec)
	r.must(err)
	return s
}

func member(spec *gateway.LegSpec) {
	spec.Controlling, spec.Floor = unicast.Endpoints{}, gateway.FloorOptions{Queueing: true, MaxPriority: 9}
}

// kinds requires that the next messages at a peer are of these kinds, and returns the last.
func kinds(t *testing.T, p *testenv.Peer, want ...wire.Kind) *wire.Message {
	t.Helper()
	m := new(wire.Message)
	for _, kind := range want {
		if packet, _ := p.Next(); m.Parse(packet) != nil || m.Kind != kind {
			t.Fatalf("got %x, want %s", packet, kind)
		}
	}
	return m
}

func TestControllingRole(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	r.become(gateway.RoleControlling)
	talker, other := r.leg("talker", member), r.leg("other", member)
	var listeners []*testLeg
	for i := range 10 {
		listeners = append(listeners, r.leg(fmt.Sprint("listener", i), member, alwaysListening))
	}
	talker.mediaUp(speech(1))
	kinds(t, talker.client.floor, wire.FloorIdle, wire.FloorRevoke)

	talker.floorUp(message(wire.FloorRequest).Bytes())
	kinds(t, talker.client.floor, wire.FloorGranted)
	kinds(t, other.client.floor, wire.FloorIdle, wire.FloorTaken)
	talker.mediaUp(speech(2))
	talker.mediaUp(report(t))
	r.must(r.ReportListening(call, listeners[0].ID, tmgi, false))
	talker.mediaUp(speech(3))
	talker.floorUp(message(wire.FloorRelease).Bytes())
	talker.floorUp(taken(1).Bytes())

	kinds(t, r.floor, wire.FloorTaken, wire.FloorIdle)
	r.media.Expect(speech(2), speech(3))
	other.client.media.Expect(speech(2), speech(3))
	listeners[0].client.media.Expect(speech(3))
	kinds(t, listeners[1].client.floor, wire.FloorIdle) // its greeting
	r.expectDrops(map[gateway.Drop]uint64{gateway.DropNoPermission: 1, gateway.DropReport: 1, gateway.DropUnexpected: 1})
	for _, p := range []*testenv.Peer{r.media, r.floor, talker.client.media, listeners[1].client.media, listeners[1].client.floor} {
		p.ExpectNoMore()
	}
	if got := r.stats().Bearers[0].Copies; got != 2*(10+9) {
		t.Errorf("the bearer stood in for %d copies", got)
	}
}

func TestDualFloorStreamsGoToThoseWhoHearThem(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	r.become(gateway.RoleControlling, func(s *gateway.SessionSpec) { s.DualFloor = gateway.DualFloorHeardBySome })
	first, second := r.leg("first", member), r.leg("second", member)
	picky := r.leg("picky", member, alwaysListening, func(s *gateway.LegSpec) { s.Floor.Hears = floor.Overriding })
	r.must(r.RequestFloor(call, "first", gateway.FloorRequest{}))
	r.must(r.RequestFloor(call, "second", gateway.FloorRequest{Urgency: floor.Emergency}))
	first.mediaUp(speech(1))
	second.mediaUp(speech(2))
	second.client.media.Expect(speech(1))
	first.client.media.Expect(speech(2))
	picky.client.media.Expect(speech(2))
	r.general.ExpectNoMore()
}

func TestARunningSessionChangesRole(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	r.become(gateway.RoleControlling)
	talker := r.leg("talker", member, func(s *gateway.LegSpec) { s.ImplicitRequest = true })
	waiting := r.leg("waiting", member, alwaysListening)
	waiting.floorUp(message(wire.FloorRequest).Bytes())
	kinds(t, waiting.client.floor, wire.FloorTaken, wire.FloorQueuePositionInfo)

	remote := r.end(loopback)
	local := r.become(gateway.RoleNonControlling, func(s *gateway.SessionSpec) { s.Controlling = remote.endpoints() }).LocalControlling
	track, _ := kinds(t, remote.floor, wire.FloorRequest).TrackInfo()
	if track.Len() != 1 || track.Reference(0) != waiting.Reference {
		t.Errorf("the request's Track Info does not name leg %d", waiting.Reference)
	}
	talker.mediaUp(speech(1))
	remote.media.Expect(speech(1))
	remote.floor.Send(local.Floor, taken(700).WantAck(true).Bytes())
	if source, _ := kinds(t, remote.floor, wire.FloorAck).Source(); source != wire.SourceNonControlling {
		t.Errorf("the Floor Ack is from the %s", source)
	}
	remote.media.Send(local.Media, speech(2))
	talker.client.media.Expect(speech(2))
	r.media.Expect(speech(1), speech(2))
	kinds(t, r.floor, wire.FloorTaken)

	if s := r.become(gateway.RoleControlling); len(s.FloorStatus.Talkers) != 1 || s.FloorStatus.Talkers[0].User != waiting.User || s.LocalControlling.Media.IsValid() {
		t.Errorf("back in control: %+v", s)
	}
	kinds(t, waiting.client.floor, wire.FloorGranted)
	remote.media.Send(local.Media, speech(3))
	r.expectDrops(map[gateway.Drop]uint64{gateway.DropStranger: 1})
}

func TestOwnFloorControlAllocatesNothing(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	// Two sessions of one gateway cannot be chained, as its own ports are no peers.
	upper := newRig(t, func(c *gateway.Config) { c.Ports = unicast.PortRange{First: 22000, Last: 22999} })
	upper.become(gateway.RoleControlling, func(s *gateway.SessionSpec) { s.Floor.MaxTalkers, s.Bearers = 2, nil })
	r := newRig(t)
	link(t, r.Gateway, upper.Gateway, call, gateway.SessionSpec{Group: group, Bearers: []mbms.TMGI{tmgi}})
	legs := []*testLeg{r.leg("a", member), r.leg("b", member), r.leg("c", member)}
	r.leg("listener", member, alwaysListening)

	var await []func(wire.Kind)
	var requests, releases [][]byte
	for i, l := range legs {
		await = append(await, r.awaiter(l.client.floor))
		requests = append(requests, wire.Build(nil, wire.FloorRequest, 0xa+uint32(i)).FunctionalAlias("sip:a-rather-long-functional-alias@example.org").Bytes())
		releases = append(releases, wire.Build(nil, wire.FloorRelease, 0xa+uint32(i)).WantAck(true).Bytes())
	}
	packet := speech(1)
	testenv.ExpectNoAllocation(t, 10, func() {
		for i, answer := range [...]wire.Kind{wire.FloorGranted, wire.FloorGranted, wire.FloorQueuePositionInfo} {
			legs[i].floorUp(requests[i])
			await[i](answer)
		}
		legs[0].mediaUp(packet)
		for i, l := range legs {
			l.floorUp(releases[i])
			await[i](wire.FloorAck)
		}
		await[2](wire.FloorIdle)
	})
	if r.stats().Bearers[0].Sent[mbms.TrafficMedia].Packets == 0 {
		t.Error("no speech took the bearer")
	}
}
