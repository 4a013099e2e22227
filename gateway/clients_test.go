package gateway_test

import (
	"net/netip"
	"testing"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/floor"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

func forMCOP(c *gateway.Config) { c.ClientDialect = mbms.MCOPClient }

func TestAnMCOPClientGetsFloorControlThatItCanRead(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, forMCOP)
	onUnicast, listener := r.leg("a"), r.leg("listener", alwaysListening)
	standard := r.leg("standard", alwaysListening, func(s *gateway.LegSpec) { s.Dialect = mbms.StandardClient })
	deny := message(wire.FloorDeny).RejectCause(wire.DenyFloorTaken, wire.DenyPhrase).Bytes()
	multi := message(wire.FloorTaken).Indicator(wire.MultiTalker).GrantedUsers("sip:a", "sip:b").SSRCs(1, 2).Sequence(1).Bytes()
	latest := message(wire.FloorTaken).Sequence(1).GrantedParty("sip:b").AudioSSRC(2).Bytes()
	for _, test := range [][2][]byte{
		{message(wire.FloorDeny).RejectCause(wire.DenyFloorTaken, "").Bytes(), deny},
		{message(wire.FloorDeny).RejectCause(wire.DenyFloorTaken, "floor is taken").Indicator(wire.NormalCall).Bytes(), deny},
		{message(wire.FloorRevoke).RejectCause(wire.RevokePreempted, "").Indicator(wire.EmergencyCall).Bytes(), message(wire.FloorRevoke).RejectCause(wire.RevokePreempted, "").Bytes()},
		{message(wire.FloorReleaseMultiTalker).UserID("sip:a").AudioSSRC(1).Bytes(), nil},
		{taken(1).FunctionalAlias("sip:chief").WantAck(true).Bytes(), taken(1).WantAck(true).Bytes()},
		{multi, latest},
	} {
		if onUnicast.floorDown(test[0]); test[1] != nil {
			onUnicast.client.floor.Expect(test[1])
		}
	}

	listener.floorDown(multi)
	r.floor.Expect(latest)
	standard.floorDown(multi)
	standard.client.floor.Expect(multi)
	r.must(r.MoveToUnicast(call))
	r.floor.Expect(unmap()) // without Application Paging
}

// reportMapped starts a conversation, and has a leg report it.
func (r *rig) reportMapped(l *testLeg) {
	r.t.Helper()
	l.mediaDown(speech(1))
	l.client.media.Expect(speech(1))
	kinds(r.t, r.general, wire.MapGroupToBearer)
	r.must(r.ReportListening(call, l.ID, tmgi, true))
}

func TestAnMCOPClientsReportBringsItsOwnMapAtOnce(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, forMCOP, func(c *gateway.Config) { c.Bearers[0].Subchannels.FloorPort = 0 })
	r.reportMapped(r.leg("a"))
	if subchannel, _ := kinds(t, r.general, wire.MapGroupToBearer).Subchannel(); subchannel.FloorPort != 20004 {
		t.Errorf("the subchannel is %+v", subchannel)
	}
}

func TestAnMCOPClientNeverHearsAnotherGroup(t *testing.T) {
	for name, test := range map[string]struct {
		event func(r *rig, store *memory)
		// believed says that the client's report still holds afterwards.
		believed bool
	}{
		"silence":        {func(*rig, *memory) {}, true},
		"a restart":      {func(r *rig, _ *memory) { r.restart() }, true},
		"a late restart": {func(r *rig, store *memory) { store.age = time.Hour; r.restart() }, false},
		"a change to the bearer": {func(r *rig, _ *memory) {
			r.cfg.Bearers[0].AnnounceEvery = time.Hour
			r.must(r.Reload(r.cfg))
		}, false},
		"a restart without the bearer": {func(r *rig, _ *memory) {
			bearers := r.cfg.Bearers
			r.restart(func(c *gateway.Config) { c.Bearers = nil })
			r.restart(func(c *gateway.Config) { c.Bearers = bearers })
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); !testenv.Isolated(t) {
				return
			}
			store := newMemory()
			r := newRig(t, forMCOP, store.use, func(c *gateway.Config) { c.MBMS.T15, c.MBMS.T17 = 300*time.Millisecond, time.Millisecond })
			l := r.leg("a")
			r.reportMapped(l)
			testenv.Eventually(t, "the conversation to end", func() bool { return r.stats().Bearers[0].Kept == 1 })
			test.event(r, store)
			r.must(r.SetLink(tmgi, r.cfg.Bearers[0].Link))

			_, _, err := r.PutSession("police", gateway.SessionSpec{Group: "sip:police@example.org", Bearers: []mbms.TMGI{tmgi}, Emergency: true})
			r.must(err)
			other := &testLeg{controlling: r.end(loopback), client: r.end(loopback)}
			other.Leg, _, err = r.PutLeg("police", "b", gateway.LegSpec{User: "sip:b", Controlling: other.controlling.endpoints(), Client: other.client.endpoints(), AlwaysListening: true})
			r.must(err)
			testenv.Eventually(t, "the other group to be refused", func() bool {
				other.mediaDown(speech(2))
				other.client.media.Expect(speech(2))
				return r.stats().Bearers[0].Refused > 0
			})

			r.general.Waiting()
			l.mediaDown(speech(3))
			kinds(t, r.general, wire.MapGroupToBearer)
			if test.believed {
				r.media.Expect(speech(3))
			} else {
				l.client.media.Expect(speech(3))
			}
			r.media.ExpectNoMore()
			if r.must(r.DeleteSession(call)); r.stats().Bearers[0].Kept != 0 {
				t.Error("the subchannel has outlived its session")
			}
		})
	}
}

func TestAnImplicitGrantIsRepeatedUntilItsClientTalks(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	r.become(gateway.RoleControlling, func(s *gateway.SessionSpec) { s.FloorTimers.T20, s.FloorTimers.C20 = 100*time.Millisecond, 100 })
	l := r.leg("a", member, func(s *gateway.LegSpec) { s.ImplicitRequest = true })
	l.mediaUp(speech(1)) // An MCOP client sends one packet, whoever has the floor.
	r.stats()
	l.client.floor.Waiting()
	kinds(t, l.client.floor, wire.FloorGranted)
	l.mediaUp(speech(2))
	r.stats()
	l.client.floor.Waiting()
	time.Sleep(250 * time.Millisecond)
	l.client.floor.ExpectNoMore()
}

func TestSignallingGivesAnMCOPClientItsUrgency(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, forMCOP)
	r.become(gateway.RoleControlling)
	urgent, other := r.leg("urgent", member), r.leg("other", member)
	r.must(r.RequestFloor(call, urgent.ID, gateway.FloorRequest{Urgency: floor.Emergency}))
	urgent.floorUp(message(wire.FloorRelease).Bytes())
	r.stats()
	other.floorUp(message(wire.FloorRequest).Bytes())
	r.stats()
	other.client.floor.Waiting()
	urgent.floorUp(message(wire.FloorRequest).Bytes())
	kinds(t, other.client.floor, wire.FloorRevoke)
}

func TestOurOwnFloorControlHasTheSSRCThatEachPeerAsksFor(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	k := newKeyed(t)
	expectSSRC := func(p *testenv.Peer, kind wire.Kind, want uint32) {
		t.Helper()
		sealed, _ := p.Next()
		opened, _ := k.Open(sealed)
		if m := new(wire.Message); m.Parse(opened) != nil || m.Kind != kind || m.SSRC != want {
			t.Fatalf("got %x, want %s from %d", opened, kind, want)
		}
	}
	asking := func(p gateway.Peer, ssrc uint32) func(*gateway.LegSpec) {
		return func(s *gateway.LegSpec) { s.Options[p].FloorSSRC = ssrc }
	}
	withMuSiK := func(s *gateway.SessionSpec) { s.MuSiK = k.draw(wire.MuSiK) }
	k.become(gateway.RoleParticipating, withMuSiK, func(s *gateway.SessionSpec) { s.FloorTimers = gateway.FloorTimers{} })
	l := k.leg("listener", k.both, alwaysListening, asking(gateway.Controlling, 1), asking(gateway.Client, 2))
	l.floorDown(k.Seal(k.spk.ID, taken(1).WantAck(true).Bytes()))
	expectSSRC(l.controlling.floor, wire.FloorAck, 1)
	k.must(k.SetLink(tmgi, mbms.Link{Name: "lo", Down: true})) // What the bearer has just carried is repeated.
	expectSSRC(l.client.floor, wire.FloorTaken, 2)
	k.must(k.DeleteLeg(call, l.ID))

	k.become(gateway.RoleControlling)
	keyed := func(s *gateway.LegSpec) { s.Keys[gateway.Client].Key = k.csk }
	a, b := k.leg("a", member, keyed, asking(gateway.Client, 3)), k.leg("b", member, keyed, asking(gateway.Client, 4))
	expectSSRC(a.client.floor, wire.FloorIdle, 3)
	expectSSRC(b.client.floor, wire.FloorIdle, 4)

	upstream := k.end(loopback)
	s := k.become(gateway.RoleNonControlling, func(s *gateway.SessionSpec) {
		s.Controlling, s.ControllingKeys.Key, s.ControllingOptions.FloorSSRC = upstream.endpoints(), k.spk, 5
	})
	k.stats()
	upstream.floor.Waiting()
	a.floorUp(k.Seal(k.csk.ID, message(wire.FloorRequest).Bytes()))
	expectSSRC(upstream.floor, wire.FloorRequest, 5)
	b.client.floor.Waiting()
	upstream.floor.Send(s.LocalControlling.Floor, k.Seal(k.spk.ID, taken(7).Bytes()))
	expectSSRC(b.client.floor, wire.FloorTaken, 4)
}

func TestUsersGroupsAndSessionsAreFoundByAnEqualURI(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, newMemory().use, func(c *gateway.Config) { c.Bearers[0].Subchannels.Groups = netip.MustParsePrefix("239.10.1.0/31") })
	const first, second = "sip:fire@Example.org", "SIP:%66ire@example.ORG;x=y"
	join := func(group, id, user string) *testLeg {
		l := &testLeg{controlling: r.end(loopback), client: r.end(loopback)}
		var err error
		l.Leg, _, err = r.Join(group, gateway.SessionSpec{Group: group}, id, gateway.LegSpec{User: user, Controlling: l.controlling.endpoints(), Client: l.client.endpoints()})
		r.must(err)
		return l
	}
	a := join(first, "a", "sip:ann@EXAMPLE.org")
	r.must(r.ReportGeneralPurpose("sip:ann@example.org", tmgi, true))
	r.restart()
	b, other := join(second, "b", "sip:%61nn@example.org"), join("sip:Fire@example.org", "c", "sip:Ann@example.org")
	legs, err := r.LegsOfUser("sip:ann@Example.ORG")
	if r.must(err); a.Session != first || b.Session != first || other.Session == first || len(legs) != 2 || !r.Has(group) {
		t.Fatalf("the sessions are %q, %q and %q, and the user has %d legs", a.Session, b.Session, other.Session, len(legs))
	}
	if b.WhyUnicast == mbms.NoGeneralPurposeReport || other.WhyUnicast != mbms.NoGeneralPurposeReport {
		t.Errorf("the legs are on unicast for %s and %s", b.WhyUnicast, other.WhyUnicast)
	}
	_, _, err = r.PutLeg(second, "b", gateway.LegSpec{User: "sip:ann@example.org", Controlling: b.Controlling, Client: unicast.Endpoints{}})
	r.must(err)

	// The rig's own session has a third spelling of the group, which has one subchannel.
	a.mediaDown(speech(1))
	r.stats()
	r.leg("d", alwaysListening).mediaDown(speech(1))
	if conversations := r.stats().Bearers[0].Conversations; conversations != 1 {
		t.Errorf("the group has %d subchannels", conversations)
	}
}

func TestDialectsAndLatchesAllocateNothing(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, forMCOP, func(c *gateway.Config) { c.MBMS.T15, c.MBMS.T17 = 5*time.Millisecond, time.Millisecond })
	listener := r.leg("listener", alwaysListening, func(s *gateway.LegSpec) { s.Options[gateway.Controlling].FloorSSRC = 1 })
	l, stranger := r.leg("a", latching), r.end(elsewhere)
	multi := message(wire.FloorTaken).Indicator(wire.MultiTalker).GrantedUsers("sip:a", "sip:b").SSRCs(1, 2).Sequence(1).WantAck(true).Bytes()
	testenv.ExpectNoAllocation(t, 10, func() {
		r.change(l, relatch)
		listener.floorDown(multi)
		l.floorDown(multi)
		stranger.floor.Send(listener.LocalControlling.Floor, multi)
		r.stats()
		r.speakFrom(l, r.end(natAddress))
		testenv.Eventually(t, "the conversation to end", func() bool { return r.stats().Bearers[0].Kept == 1 })
	})
}
