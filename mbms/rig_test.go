package mbms

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

const (
	group           = "sip:fire@example.org"
	ourSSRC         = 0x55667788
	controllingSSRC = 0x11223344
)

// A rig is a session on a fake clock, with bearers that record what is sent.
type rig struct {
	*Session
	t        *testing.T
	wheel    *timers.Wheel
	settings *Settings
	bearer   *testBearer // the session is pinned to it
	bearers  int
}

func newRig(t *testing.T, settings Settings) *rig {
	settings.SSRC = ourSSRC
	r := &rig{t: t, wheel: new(timers.Wheel), settings: new(settings.WithDefaults())}
	r.bearer = r.newBearer(1)
	return r.sessionOf(group)
}

// another returns a session of another group, on the same clock and bearer.
func (r *rig) another() *rig {
	r.bearer.groups++
	return r.sessionOf(fmt.Sprint("sip:group-", r.bearer.groups))
}

func (r *rig) sessionOf(group string) *rig {
	other := *r
	other.Session = NewSession(group, r.wheel, r.settings)
	other.Configure(Policy{}, []*Bearer{r.bearer.Bearer})
	return &other
}

type sentPacket struct {
	at     time.Duration
	kind   Traffic
	to     netip.AddrPort
	packet []byte
}

type testBearer struct {
	*Bearer
	wheel  *timers.Wheel
	sent   []sentPacket
	groups int // that another has made
}

func (b *testBearer) Send(kind Traffic, to netip.AddrPort, packet []byte) {
	b.sent = append(b.sent, sentPacket{b.wheel.Now().Sub(0), kind, to, bytes.Clone(packet)})
}

// newBearer makes a bearer with 2 to the power of bits subchannels.
func (r *rig) newBearer(bits int) *testBearer {
	r.bearers++
	tmgi, _ := ParseTMGI(fmt.Sprintf("%06x00f110", r.bearers))
	pool, err := NewPool(BearerConfig{
		TMGI:           tmgi,
		GeneralPurpose: netip.MustParseAddrPort("239.10.0.1:20000"),
		Subchannels: SubchannelRange{
			Groups:    netip.PrefixFrom(netip.AddrFrom4([4]byte{239, 10, byte(r.bearers), 0}), 32-bits),
			MediaPort: 20002, FloorPort: 20004, AudioMLine: 1, FloorMLine: 2,
		},
	})
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { pool.Close() })
	b := &testBearer{wheel: r.wheel}
	b.Bearer = NewBearer(r.bearers, pool, b, r.settings)
	return b
}

// take returns and forgets what has been sent, of the given kinds or of all.
func (b *testBearer) take(kinds ...Traffic) []sentPacket {
	sent := slices.DeleteFunc(b.sent, func(p sentPacket) bool { return len(kinds) > 0 && !slices.Contains(kinds, p.kind) })
	b.sent = nil
	return sent
}

// expect checks the kinds and times of what has been sent, as in "map@0s unmap@30s".
func (r *rig) expect(b *testBearer, want string, kinds ...Traffic) {
	r.t.Helper()
	var got []string
	for _, p := range b.take(kinds...) {
		got = append(got, fmt.Sprintf("%s@%s", p.kind, p.at))
	}
	if text := strings.Join(got, " "); text != want {
		r.t.Errorf("sent %q, want %q", text, want)
	}
}

// expectFloor checks the floor control messages that have been sent, byte for byte.
func (r *rig) expectFloor(want ...wire.Builder) {
	r.t.Helper()
	got := r.bearer.take(TrafficFloor)
	if !slices.EqualFunc(got, want, func(p sentPacket, b wire.Builder) bool { return bytes.Equal(p.packet, b.Bytes()) }) {
		r.t.Errorf("the subchannel did not get the %d messages wanted, but:", len(want))
		for _, p := range got {
			r.t.Errorf("  %x", p.packet)
		}
	}
}

func (r *rig) leg(opts LegOptions) *Leg {
	l := new(Leg)
	r.AddLeg(l, opts)
	return l
}

// listeners starts a conversation with n listeners.
func (r *rig) listeners(n int, opts LegOptions) []*Leg {
	r.t.Helper()
	legs := make([]*Leg, n)
	r.request()
	for i := range legs {
		legs[i] = r.leg(opts)
		r.listen(legs[i], r.bearer, true)
	}
	r.bearer.take()
	return legs
}

func (r *rig) listen(l *Leg, b *testBearer, listening bool) {
	r.t.Helper()
	if err := r.Listening(l, b.Bearer, listening); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) state() State { return r.find(r.bearer.Bearer).State() }

func (r *rig) parse(b wire.Builder) *wire.Message {
	r.t.Helper()
	m := new(wire.Message)
	if err := m.Parse(bytes.Clone(b.Bytes())); err != nil {
		r.t.Fatal(err)
	}
	return m
}

func (r *rig) request() { r.FromClient(r.parse(message(wire.FloorRequest))) }

// floor delivers a message from the controlling function, and checks the verdict.
func (r *rig) floor(l *Leg, b wire.Builder, want Verdict) {
	r.t.Helper()
	m := r.parse(b)
	if got := r.FromControlling(l, m); got != want {
		r.t.Errorf("%x: verdict %+v, want %+v", b.Bytes(), got, want)
	}
	if want.Fate == Unicast && !bytes.Equal(m.Bytes(), b.Bytes()) {
		r.t.Errorf("%x was changed to %x on its way to unicast", b.Bytes(), m.Bytes())
	}
}

// media delivers an RTP packet, and checks its fate.
func (r *rig) media(l *Leg, id wire.PacketID, want Fate) {
	r.t.Helper()
	if got := r.Media(l, id, rtpPacket(id)); got != want {
		r.t.Errorf("%+v: fate %d, want %d", id, got, want)
	}
}

var (
	unicast   = Verdict{Fate: Unicast}
	multicast = Verdict{Fate: Multicast}
	duplicate = Verdict{Fate: Duplicate}
	stale     = Verdict{Fate: Stale}
)

func acked(v Verdict) Verdict {
	v.Acknowledge = true
	return v
}

func message(kind wire.Kind) wire.Builder { return wire.Build(nil, kind, controllingSSRC) }

func idle(sequence uint16) wire.Builder { return message(wire.FloorIdle).Sequence(sequence) }

func idleFrom(ssrc uint32, sequence uint16) wire.Builder {
	return wire.Build(nil, wire.FloorIdle, ssrc).Sequence(sequence)
}

func taken(sequence uint16, talker string) wire.Builder {
	return message(wire.FloorTaken).GrantedParty("sip:" + talker).Sequence(sequence)
}

func speech(sequence uint16) wire.PacketID {
	return wire.PacketID{SSRC: 0xa, Sequence: sequence, Timestamp: uint32(sequence) * 320}
}

func rtpPacket(id wire.PacketID) []byte {
	be := binary.BigEndian
	return be.AppendUint32(be.AppendUint32(be.AppendUint16([]byte{0x80, 96}, id.Sequence), id.Timestamp), id.SSRC)
}
