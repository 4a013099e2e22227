package gateway_test

import (
	"bytes"
	"errors"
	"testing"

	"mbmsgw/gateway"
	"mbmsgw/internal/protect"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
)

// A keyed is a rig with an SPK and a CSK, and the peers' keyring.
type keyed struct {
	*rig
	protect.Keyring
	spk, csk wire.Key
}

func newKeyed(t *testing.T, changes ...func(*gateway.Config)) *keyed {
	k := &keyed{rig: newRig(t, changes...), spk: protect.NewKey(wire.SPK), csk: protect.NewKey(wire.CSK)}
	k.Keyring = protect.NewKeyring(k.spk, k.csk)
	return k
}

func (k *keyed) draw(purpose int) wire.Key {
	key := protect.NewKey(purpose)
	k.Keyring[key.ID] = protect.NewKeyring(key)[key.ID]
	return key
}

func (k *keyed) both(spec *gateway.LegSpec) {
	spec.Keys[gateway.Controlling].Key, spec.Keys[gateway.Client].Key = k.spk, k.csk
}

func (k *keyed) expect(p *testenv.Peer, key wire.Key, want []byte) (sealed []byte) {
	k.t.Helper()
	sealed, _ = p.Next()
	if got, trailer := k.Open(sealed); trailer.Key != key.ID || !bytes.Equal(got, want) {
		k.t.Fatalf("got %x under %s, want %x under %s", got, trailer.Key, want, key)
	}
	return sealed
}

func TestWhatIsNotAuthenticChangesNothing(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	k := newKeyed(t)
	l := k.leg("a", k.both, func(spec *gateway.LegSpec) { spec.Client.Latch = true })
	stranger, request := k.end(loopback), message(wire.FloorRequest).Bytes()
	good := k.Seal(k.spk.ID, taken(1).Bytes())
	altered := bytes.Clone(good)
	altered[10]++
	unencrypted := bytes.Clone(good)
	unencrypted[len(good)-8] &^= 0x80
	for _, bad := range [][]byte{taken(1).Bytes(), k.Seal(k.csk.ID, taken(1).Bytes()), unencrypted, altered} {
		l.floorDown(bad)
	}
	stranger.floor.Send(l.LocalClient.Floor, request)
	if s, _ := k.Session(call); len(s.Conversations) > 0 {
		t.Error("a conversation has started")
	}

	// Neither the index of the altered one is spent, nor has the stranger been latched.
	l.floorDown(good)
	k.expect(l.client.floor, k.csk, taken(1).Bytes())
	l.floorUp(k.Seal(k.csk.ID, request))
	ours := k.expect(l.controlling.floor, k.spk, request)
	l.floorDown(good)
	l.floorDown(ours)
	k.expectDrops(map[gateway.Drop]uint64{gateway.DropUnknownKey: 3, gateway.DropUnauthentic: 1, gateway.DropStranger: 1, gateway.DropReplayed: 2})
	l.client.floor.ExpectNoMore()
}

func TestChangingKeysLosesNothing(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	k := newKeyed(t)
	l, fresh, request := k.leg("a", k.both), k.draw(wire.CSK), message(wire.FloorRequest).Bytes()
	before := k.Seal(k.csk.ID, request)
	l.floorUp(before)
	k.expect(l.controlling.floor, k.spk, request)
	for i, keys := range []gateway.SideKeys{{Key: k.csk, Next: fresh}, {Key: fresh}} {
		l.Keys[gateway.Client] = keys
		_, _, err := k.PutLeg(call, l.ID, l.LegSpec)
		k.must(err)
		for _, key := range []wire.Key{fresh, k.csk} {
			l.floorUp(k.Seal(key.ID, request))
			k.expect(l.controlling.floor, k.spk, request)
		}
		l.floorDown(k.Seal(k.spk.ID, idle(uint16(i)).Bytes()))
		k.expect(l.client.floor, keys.Key, idle(uint16(i)).Bytes())
	}
	l.floorUp(before)
	k.expectDrops(map[gateway.Drop]uint64{gateway.DropReplayed: 1})
}

func TestFloorControlFollowsTheMuSiK(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	k := newKeyed(t)
	l, sequence := k.leg("a", k.both), uint16(0)
	l.mediaDown(speech(1))
	k.must(k.ReportListening(call, l.ID, tmgi, true))
	expect := func(at *testenv.Peer, key wire.Key) {
		t.Helper()
		sequence++
		l.floorDown(k.Seal(k.spk.ID, idle(sequence).Bytes()))
		k.expect(at, key, idle(sequence).Bytes())
	}
	expect(l.client.floor, k.csk) // never in clear on the bearer
	for range 2 {
		musik := k.draw(wire.MuSiK)
		k.must(k.SetMuSiK(call, musik))
		expect(l.client.floor, k.csk)
		k.must(k.ReportMuSiK(l.User, musik.ID))
		expect(k.floor, musik)
	}
	k.must(k.ReportMuSiK(l.User, 0))
	expect(l.client.floor, k.csk)
	k.floor.ExpectNoMore()
}

func TestANonControllingSessionIsProtectedBothWays(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	k := newKeyed(t)
	upstream, musik := k.end(loopback), k.draw(wire.MuSiK)
	spec := gateway.SessionSpec{
		Group: group, Bearers: []mbms.TMGI{tmgi}, Role: gateway.RoleNonControlling, MuSiK: musik,
		Controlling: upstream.endpoints(), ControllingKeys: gateway.SideKeys{Key: k.spk},
	}
	s, _, err := k.PutSession(call, spec)
	k.must(err)
	client := k.end(loopback)
	member := gateway.LegSpec{User: "sip:a", Client: client.endpoints(), AlwaysListening: true}
	if _, _, err := k.PutLeg(call, "a", member); !errors.Is(err, gateway.ErrConflict) {
		t.Errorf("a leg in clear: %v", err)
	}
	member.Keys[gateway.Client].Key = k.csk
	l, _, err := k.PutLeg(call, "a", member)
	k.must(err)
	spec.ControllingKeys = gateway.SideKeys{}
	if _, _, err := k.PutSession(call, spec); !errors.Is(err, gateway.ErrConflict) {
		t.Errorf("an upstream in clear: %v", err)
	}

	client.floor.Send(l.LocalClient.Floor, k.Seal(k.csk.ID, message(wire.FloorRequest).Bytes()))
	upstream.floor.Send(s.LocalControlling.Floor, k.Seal(k.spk.ID, taken(1).WantAck(true).Bytes()))
	for _, want := range []struct {
		at   *testenv.Peer
		key  wire.Key
		kind wire.Kind
	}{{upstream.floor, k.spk, wire.FloorRequest}, {upstream.floor, k.spk, wire.FloorAck}, {k.floor, musik, wire.FloorTaken}} {
		datagram, _ := want.at.Next()
		var m wire.Message
		if opened, trailer := k.Open(datagram); m.Parse(opened) != nil || m.Kind != want.kind || trailer.Key != want.key.ID {
			t.Errorf("got %s under %s, want %s", m.Kind, trailer.Key, want.kind)
		}
	}
}

func TestALegInClearCannotSpeakUnderTheMuSiK(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	k := newKeyed(t)
	k.leg("a", k.both)
	inClear, musik := k.leg("b"), k.draw(wire.MuSiK)
	if err := k.SetMuSiK(call, musik); !errors.Is(err, gateway.ErrConflict) {
		t.Errorf("a MuSiK for mixed legs: %v", err)
	}
	k.must(k.DeleteLeg(call, "b"))
	k.must(k.SetMuSiK(call, musik))
	if _, _, err := k.PutLeg(call, "b", inClear.LegSpec); !errors.Is(err, gateway.ErrConflict) {
		t.Errorf("a leg in clear beside a MuSiK: %v", err)
	}
}

func TestNeitherJunkNorNewMaterialCostsAFloorRequest(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	k, request := newKeyed(t, func(c *gateway.Config) { c.Limits.ClientRate = 60 }), message(wire.FloorRequest).Bytes()
	l := k.leg("a", k.both)
	for range 16 {
		l.floorUp(make([]byte, 5000))
	}
	l.floorUp(k.Seal(k.csk.ID, request))
	k.expect(l.controlling.floor, k.spk, request)

	fresh := protect.NewKey(wire.CSK)
	fresh.ID = k.csk.ID
	l.Keys[gateway.Client].Key = fresh
	_, _, err := k.PutLeg(call, "a", l.LegSpec)
	k.must(err)
	l.floorUp(protect.NewKeyring(fresh).Seal(fresh.ID, request))
	k.expect(l.controlling.floor, k.spk, request)
}
