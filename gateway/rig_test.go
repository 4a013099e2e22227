package gateway_test

import (
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/pion/rtp"

	"mbmsgw/gateway"
	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

const (
	group   = "sip:fire@example.org"
	call    = "call"
	ourSSRC = 0x55667788
)

var (
	loopback = netip.MustParseAddr("127.0.0.1")
	tmgi, _  = mbms.ParseTMGI("00000100f110")
)

// A rig is a gateway on the loopback link of an isolated test, with one session
// and receivers on its bearer.
type rig struct {
	*gateway.Gateway
	t   *testing.T
	cfg gateway.Config
	// The general purpose subchannel, and the subchannel that is used first.
	general, media, floor *testenv.Peer
	nextPort              uint16
}

func newRig(t *testing.T, changes ...func(*gateway.Config)) *rig {
	t.Helper()
	lo, err := net.InterfaceByName("lo")
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{t: t, nextPort: 10000, cfg: gateway.Config{
		Controlling: unicast.Config{Address: loopback, ReceiveBuffer: 8 << 20},
		Client:      unicast.Config{Address: loopback},
		Ports:       unicast.PortRange{First: 21000, Last: 21999},
		Bearers: []mbms.BearerConfig{{
			TMGI:           tmgi,
			Link:           mbms.Link{Name: lo.Name, Index: lo.Index, Source: loopback, TTL: 1},
			GeneralPurpose: netip.MustParseAddrPort("239.10.0.1:20000"),
			Subchannels:    mbms.SubchannelRange{Groups: netip.MustParsePrefix("239.10.1.0/32"), MediaPort: 20002, FloorPort: 20004, AudioMLine: 1, FloorMLine: 2},
		}},
		MBMS:    mbms.Settings{SSRC: ourSSRC, Timers: mbms.Timers{T15: time.Hour, T16: time.Hour}},
		Workers: 2,
	}}
	for _, change := range changes {
		change(&r.cfg)
	}
	join := func(group string) *testenv.Peer {
		conn, err := udp.Join(lo, netip.MustParseAddrPort(group))
		return testenv.NewPeer(t, conn, err)
	}
	r.general, r.media, r.floor = join("239.10.0.1:20000"), join("239.10.1.0:20002"), join("239.10.1.0:20004")
	r.Gateway, err = gateway.Open(r.cfg)
	r.must(err)
	t.Cleanup(func() { r.must(r.Close()) })
	_, _, err = r.PutSession(call, gateway.SessionSpec{Group: group, Bearers: []mbms.TMGI{tmgi}})
	r.must(err)
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// An end is a peer's three sockets.
type end struct {
	media, rtcp, floor *testenv.Peer
}

func (r *rig) end(address netip.Addr) end {
	next := func() *testenv.Peer {
		r.nextPort++
		return testenv.ListenOn(r.t, netip.AddrPortFrom(address, r.nextPort))
	}
	return end{next(), next(), next()}
}

func (e end) endpoints() unicast.Endpoints {
	return unicast.Endpoints{Media: e.media.Addr(), Floor: e.floor.Addr()}
}

// A testLeg is a leg and both its peers.
type testLeg struct {
	gateway.Leg
	controlling, client end
}

// leg adds a leg to the rig's session.
func (r *rig) leg(id string, changes ...func(*gateway.LegSpec)) *testLeg {
	r.t.Helper()
	l := &testLeg{controlling: r.end(r.cfg.Controlling.Address), client: r.end(r.cfg.Client.Address)}
	spec := gateway.LegSpec{User: "sip:" + id + "@example.org", Controlling: l.controlling.endpoints(), Client: l.client.endpoints()}
	for _, change := range changes {
		change(&spec)
	}
	var err error
	l.Leg, _, err = r.PutLeg(call, id, spec)
	r.must(err)
	return l
}

func alwaysListening(spec *gateway.LegSpec) { spec.AlwaysListening = true }

func (r *rig) listeners(n int) []*testLeg {
	legs := make([]*testLeg, n)
	for i := range legs {
		legs[i] = r.leg(fmt.Sprint("listener", i), alwaysListening)
	}
	return legs
}

// The controlling function sends down, and the client up.
func (l *testLeg) mediaDown(p []byte) { l.controlling.media.Send(l.LocalControlling.Media, p) }
func (l *testLeg) floorDown(p []byte) { l.controlling.floor.Send(l.LocalControlling.Floor, p) }
func (l *testLeg) mediaUp(p []byte)   { l.client.media.Send(l.LocalClient.Media, p) }
func (l *testLeg) floorUp(p []byte)   { l.client.floor.Send(l.LocalClient.Floor, p) }

// stats also waits for the gateway to deal with all that has reached it.
func (r *rig) stats() gateway.Stats {
	r.t.Helper()
	stats, err := r.Stats(r.t.Context())
	r.must(err)
	return stats
}

// expectDrops requires these counts, and no other drop.
func (r *rig) expectDrops(want map[gateway.Drop]uint64) {
	r.t.Helper()
	for reason, got := range r.stats().Drops {
		if reason := gateway.Drop(reason); got != want[reason] {
			r.t.Errorf("%d drops as %s, want %d", got, reason, want[reason])
		}
	}
}

func speech(sequence uint16) []byte {
	packet, _ := (&rtp.Packet{
		Header:  rtp.Header{Version: 2, PayloadType: 96, SequenceNumber: sequence, Timestamp: uint32(sequence) * 320, SSRC: 0xa},
		Payload: make([]byte, 62),
	}).Marshal()
	return packet
}

func message(kind wire.Kind) wire.Builder { return wire.Build(nil, kind, 0x11223344) }

func taken(sequence uint16) wire.Builder {
	return message(wire.FloorTaken).GrantedParty("sip:talker@example.org").Sequence(sequence)
}

func idle(sequence uint16) wire.Builder { return message(wire.FloorIdle).Sequence(sequence) }

func ack(of wire.Kind) []byte {
	return wire.Build(nil, wire.FloorAck, ourSSRC).Source(wire.SourceParticipating).Acknowledged(of).Bytes()
}

func unmap() []byte { return wire.ProfileMCMC.AppendUnmap(nil, ourSSRC, group) }
