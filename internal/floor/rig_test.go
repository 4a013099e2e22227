package floor

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

const (
	ourSSRC      = 0xcf
	upstreamSSRC = 0xc0
)

// A rig is a machine on a fake clock, whose peers keep what they are sent as text.
type rig struct {
	Machine
	t        *testing.T
	wheel    timers.Wheel
	peers    []*peer
	upstream *peer
}

type peer struct {
	Member
	rig  *rig
	name string
	id   uint32 // its SSRC
	got  []string
	last wire.Message
}

func newServer(t *testing.T, s Settings) *rig {
	r := &rig{t: t}
	r.Machine = NewServer(&r.wheel, ourSSRC, s)
	r.upstream = &peer{rig: r, name: "up"}
	return r
}

func newNonControlling(t *testing.T) *rig {
	r := &rig{t: t}
	r.upstream = &peer{rig: r, name: "up"}
	r.Machine = NewNonControlling(&r.wheel, ourSSRC, Settings{}, r.upstream)
	return r
}

func inBothRoles(t *testing.T, test func(*rig)) {
	t.Run("controlling", func(t *testing.T) { test(newServer(t, Settings{})) })
	t.Run("non-controlling", func(t *testing.T) { test(newNonControlling(t)) })
}

// join adds a member. The first is "a" with SSRC and reference 1, and so on.
func (r *rig) join(o Options) *peer {
	n := uint32(len(r.peers) + 1)
	p := &peer{rig: r, name: string('a' + rune(n-1)), id: n}
	p.Link, p.User, p.Options = p, "sip:"+p.name, o
	r.Join(&p.Member)
	p.reference, p.ssrc = n, n
	r.peers = append(r.peers, p)
	return p
}

func (r *rig) three(o Options) (a, b, c *peer) { return r.join(o), r.join(o), r.join(o) }

// expect requires that exactly these messages have been sent since the last call,
// each as "peer: message", in the order of the peers.
func (r *rig) expect(want ...string) {
	r.t.Helper()
	if got := r.take(); !slices.Equal(got, want) {
		r.t.Fatalf("at %s, sent:\n  %s\nwant:\n  %s", r.wheel.Now().Sub(0), strings.Join(got, "\n  "), strings.Join(want, "\n  "))
	}
}

// expectAmong is like expect, but allows other messages too.
func (r *rig) expectAmong(want ...string) {
	r.t.Helper()
	got := r.take()
	for _, text := range want {
		if !slices.Contains(got, text) {
			r.t.Fatalf("sent:\n  %s\nbut not:\n  %s", strings.Join(got, "\n  "), text)
		}
	}
}

// restart replaces the machine with a new one in the same role, restored from its
// snapshot, and forgets the earlier messages.
func (r *rig) restart(s Settings, fresh bool) { r.restartFrom(r.Snapshot(), s, fresh) }

func (r *rig) restartFrom(snapshot Snapshot, s Settings, fresh bool) {
	r.Stop()
	if _, ok := r.Machine.(*Server); ok {
		r.Machine = NewServer(&r.wheel, ourSSRC, s)
	} else {
		r.Machine = NewNonControlling(&r.wheel, ourSSRC, s, r.upstream)
	}
	for _, p := range r.peers {
		p.Member = Member{Link: p, User: p.User, Options: p.Options}
		r.Join(&p.Member)
		p.SetReference(p.id)
	}
	r.take()
	r.Restore(snapshot, fresh)
}

func (r *rig) take() (got []string) {
	for _, p := range append([]*peer{r.upstream}, r.peers...) {
		for _, text := range p.got {
			got = append(got, p.name+": "+text)
		}
		p.got = nil
	}
	return got
}

func (r *rig) wait(d time.Duration) { r.wheel.Simulate(d) }

func (r *rig) expectState(want State, talkers, queue string) {
	r.t.Helper()
	users := func(claims []Claim) (names string) {
		for _, c := range claims {
			names += strings.TrimPrefix(c.User, "sip:")
		}
		return names
	}
	if s := r.Status(); s.State != want || users(s.Talkers) != talkers || users(s.Queue) != queue {
		r.t.Fatalf("%s, talking %q, queued %q; want %s, %q, %q", s.State, users(s.Talkers), users(s.Queue), want, talkers, queue)
	}
}

func (r *rig) parse(packet []byte) *wire.Message {
	r.t.Helper()
	m := new(wire.Message)
	if err := m.Parse(bytes.Clone(packet)); err != nil {
		r.t.Fatalf("%x: %v", packet, err)
	}
	return m
}

func (p *peer) Send(packet []byte) {
	p.last = *p.rig.parse(packet)
	p.got = append(p.got, describe(&p.last))
}

func (p *peer) Announce(packet []byte) { p.Send(packet) }

func (p *peer) message(kind wire.Kind) wire.Builder { return wire.Build(nil, kind, p.id) }
func (p *peer) asking() wire.Builder                { return p.message(wire.FloorRequest) }

func (p *peer) says(b wire.Builder) bool { return p.rig.Receive(&p.Member, p.rig.parse(b.Bytes())) }
func (p *peer) request()                 { p.says(p.asking()) }
func (p *peer) requestAt(priority uint8) { p.says(p.asking().Priority(priority)) }
func (p *peer) release()                 { p.says(p.message(wire.FloorRelease)) }

// talks sends an RTP packet, and reports whether it is distributed.
func (p *peer) talks() bool {
	_, ok := p.rig.Media(&p.Member, p.id)
	return ok
}

// holds gives the floor to p, and forgets the messages.
func (p *peer) holds(priority uint8) {
	p.requestAt(priority)
	p.rig.take()
}

func track(queueing bool) wire.TrackInfo {
	return wire.TrackInfo{Queueing: queueing, ParticipantType: []byte("x")}
}

// describe writes a message as "Taken! seq=1 party=sip:a", where ! asks for a Floor
// Ack. The fields are in a fixed order.
func describe(m *wire.Message) string {
	words := []string{strings.NewReplacer("Floor ", "", " ", "").Replace(m.Kind.String())}
	if m.Ack {
		words[0] += "!"
	}
	add := func(name string, field wire.Field, value string) {
		if m.Has(field) {
			words = append(words, name+"="+value)
		}
	}
	number := func(name string, field wire.Field) {
		raw, _ := m.Get(field)
		add(name, field, fmt.Sprint(raw.Number()))
	}
	text := func(name string, field wire.Field) {
		raw, _ := m.Get(field)
		add(name, field, string(raw.Text()))
	}
	uris := func(name string, field wire.Field) {
		raw, _ := m.Get(field)
		add(name, field, fmt.Sprintf("%s", slices.Collect(raw.URIs().All())))
	}
	priority, _ := m.Priority()
	cause, _, _ := m.RejectCause()
	info, _ := m.QueueInfo()
	acknowledged, _ := m.Acknowledged()
	ssrcs, _ := m.SSRCs()
	location, _ := m.Location()
	ti, _ := m.TrackInfo()
	letters := ""
	for i, letter := range "ABCDEFGHI" {
		if m.Indicator().Has(wire.NormalCall >> i) {
			letters += string(letter)
		}
	}

	number("seq", wire.FieldSequence)
	number("duration", wire.FieldDuration)
	add("priority", wire.FieldPriority, fmt.Sprint(priority))
	add("cause", wire.FieldRejectCause, fmt.Sprint(cause))
	add("place", wire.FieldQueueInfo, fmt.Sprintf("%d/%d", info.Position, info.Priority))
	number("source", wire.FieldSource)
	add("type", wire.FieldMessageType, fmt.Sprint(acknowledged.Subtype()))
	text("party", wire.FieldGrantedParty)
	text("user", wire.FieldUserID)
	text("alias", wire.FieldFunctionalAlias)
	uris("users", wire.FieldGrantedUsers)
	uris("aliases", wire.FieldFunctionalAliases)
	add("ssrcs", wire.FieldSSRCs, fmt.Sprint(slices.Collect(ssrcs.All())))
	number("ssrc", wire.FieldAudioSSRC)
	number("may", wire.FieldPermission)
	add("at", wire.FieldLocation, fmt.Sprint(location.Code))
	number("purpose", wire.FieldQueuePurpose)
	number("result", wire.FieldQueueResult)
	add("bits", wire.FieldIndicator, letters)
	add("track", wire.FieldTrackInfo, fmt.Sprint(slices.Collect(ti.References())))
	return strings.Join(words, " ")
}
