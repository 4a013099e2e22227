package participant

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

const ownSSRC = 7

// A rig keeps what the participant sends, and what it tells its user.
type rig struct {
	*Participant
	t        *testing.T
	wheel    timers.Wheel
	log      []string
	sent     wire.Message
	notified wire.Indicator
}

func newRig(t *testing.T, cfg Config) *rig {
	r := &rig{t: t}
	cfg.SSRC, cfg.ID = ownSSRC, "sip:me"
	r.Participant = New(&r.wheel, cfg, r)
	return r
}

func (r *rig) Send(packet []byte) {
	if err := r.sent.Parse(packet); err != nil || r.sent.SSRC != ownSSRC {
		r.t.Fatalf("sent %x: %v", packet, err)
	}
	r.log = append(r.log, strings.TrimPrefix(r.sent.Kind.String(), "Floor "))
}

func (r *rig) Notify(event Event, m *wire.Message) {
	names := []string{"granted", "offered", "denied", "revoked", "placed", "timed out", "busy", "free"}
	r.log = append(r.log, fmt.Sprintf("(%s)", names[event]))
	if m != nil {
		r.notified = m.Indicator()
	}
}

func (r *rig) gets(b wire.Builder) {
	var m wire.Message
	if err := m.Parse(b.Bytes()); err != nil {
		r.t.Fatal(err)
	}
	r.Receive(&m)
}

func (r *rig) expect(state State, log string) {
	r.t.Helper()
	if got := strings.Join(r.log, ", "); got != log || r.State() != state {
		r.t.Fatalf("'%s' after %q, want '%s' after %q", r.State(), got, state, log)
	}
	r.log = nil
}

func message(kind wire.Kind) wire.Builder { return wire.Build(nil, kind, 1) }
func granted() wire.Builder               { return message(wire.FloorGranted) }
func idle() wire.Builder                  { return message(wire.FloorIdle).Sequence(1) }
func taken() wire.Builder                 { return message(wire.FloorTaken).Sequence(1) }
func place() wire.Builder {
	return message(wire.FloorQueuePositionInfo).QueueInfo(wire.QueueInfo{Position: 1})
}

// in returns a participant that has reached a state.
func in(t *testing.T, state State) *rig {
	r := newRig(t, Config{})
	if state != NoPermission {
		r.Press(Request{})
	}
	switch state {
	case HasPermission:
		r.gets(granted())
	case PendingRelease:
		r.Release()
	case Queued:
		r.gets(place())
	}
	r.log = nil
	return r
}

// Clauses 6.2.4.4.2 and 8.2.13.
func TestGranted(t *testing.T) {
	here := wire.Location{Type: wire.LocationServiceArea, Code: 9}
	for _, ambient := range []bool{false, true} {
		r := newRig(t, Config{Location: here, RemoteAmbient: ambient})
		r.Media() // T103 runs
		r.Press(Request{Priority: 5})
		if priority, _ := r.sent.Priority(); priority != 5 {
			t.Errorf("asked at priority %d", priority)
		}
		r.gets(granted().AudioSSRC(99).Indicator(wire.BroadcastCall | wire.DualFloor).WantAck(true))
		r.wheel.Simulate(time.Minute) // neither T101 nor T103 expires
		r.expect(HasPermission, "Request, Ack, (granted)")

		source, _ := r.sent.Source()
		kind, _ := r.sent.Acknowledged()
		location, located := r.sent.Location()
		if source != wire.SourceParticipant || kind != wire.FloorGranted || located != ambient || located && location != here {
			t.Errorf("the Floor Ack has %s, %s and %+v", source, kind, location)
		}
		if r.Release(); !r.notified.Has(wire.BroadcastCall) || !r.sent.Indicator().Has(wire.DualFloor) || r.AudioSSRC() != 99 {
			t.Error("the kind of call was not told, the override not stored, or the SSRC not taken")
		}
	}
}

func TestImplicitRequest(t *testing.T) {
	r := newRig(t, Config{})
	r.Await(Request{})
	r.expect(PendingRequest, "")
	r.GrantedBySignalling()
	r.wheel.Simulate(time.Minute)
	r.expect(HasPermission, "(granted)")
}

func TestMessages(t *testing.T) {
	deny, revoke := message(wire.FloorDeny).RejectCause(1, ""), message(wire.FloorRevoke).RejectCause(4, "")
	for _, test := range []struct {
		from    State
		message wire.Builder
		to      State
		log     string
	}{
		{NoPermission, idle().WantAck(true), NoPermission, "Ack, (free)"},
		{NoPermission, taken().WantAck(true), NoPermission, "Ack, (busy)"},
		{NoPermission, granted(), NoPermission, ""},
		{PendingRequest, deny, NoPermission, "(denied)"},
		{PendingRequest, place(), Queued, "(placed)"},
		{PendingRequest, taken(), NoPermission, "(denied), (busy)"},
		{PendingRequest, taken().GrantedParty("sip:me"), PendingRequest, ""},
		{PendingRequest, taken().AudioSSRC(ownSSRC), PendingRequest, ""},
		{HasPermission, revoke, PendingRelease, "Release, (revoked)"},
		{HasPermission, granted().WantAck(true), HasPermission, "Ack"},
		{HasPermission, taken().Indicator(wire.DualFloor), HasPermission, ""},
		{HasPermission, idle(), HasPermission, ""},
		{PendingRelease, idle(), NoPermission, "(free)"},
		{PendingRelease, taken(), NoPermission, "(busy)"},
		{PendingRelease, taken().GrantedUsers("sip:me", "sip:you"), PendingRelease, "(busy)"},
		{PendingRelease, granted().WantAck(true), PendingRelease, "Ack"},
		{PendingRelease, message(wire.FloorReleaseMultiTalker).UserID("sip:me"), NoPermission, ""},
		{PendingRelease, message(wire.FloorReleaseMultiTalker).UserID("sip:you"), PendingRelease, ""},
		{Queued, taken(), Queued, "(busy)"},
		{Queued, granted(), Queued, "(offered)"},
		{Queued, deny, NoPermission, "(denied)"},
		{Queued, idle(), NoPermission, "(denied), (free)"},
		{Queued, idle().Indicator(wire.DualFloor), Queued, ""},
		{Queued, message(wire.QueuedFloorRequests).QueuePurpose(wire.CancelNotification), NoPermission, "(denied)"},
	} {
		t.Run(test.from.String(), func(t *testing.T) {
			r := in(t, test.from)
			r.gets(test.message)
			r.expect(test.to, test.log)
		})
	}
}

func TestTimers(t *testing.T) {
	for name, test := range map[string]struct {
		from State
		do   func(*rig)
		log  string
	}{
		"T101": {PendingRequest, func(*rig) {}, "Request, Request, (timed out)"},
		"T100": {PendingRelease, func(*rig) {}, "Release, Release, (timed out)"},
		"T103": {NoPermission, (*rig).Media, "(free)"},
		"T132": {Queued, func(r *rig) { r.gets(granted()) }, "(offered), Release"},
		"T104": {Queued, (*rig).AskPosition,
			"Queue Position Request, Queue Position Request, Queue Position Request, Release, (timed out), Release, Release, (timed out)"},
	} {
		t.Run(name, func(t *testing.T) {
			r := in(t, test.from)
			test.do(r)
			r.wheel.Simulate(time.Minute)
			r.expect(NoPermission, test.log)
		})
	}
}

func TestAcceptingAQueuedGrant(t *testing.T) {
	r := in(t, Queued)
	r.Accept()
	r.expect(Queued, "")
	r.gets(granted())
	r.Accept()
	r.wheel.Simulate(time.Minute)
	r.expect(HasPermission, "(offered), (granted)")
}

func TestAPreemptiveRequestOutlastsFloorTaken(t *testing.T) {
	r := newRig(t, Config{})
	r.Press(Request{Preemptive: true})
	r.gets(taken())
	r.expect(PendingRequest, "Request, (busy)")
	r.Stop()
	r.wheel.Simulate(time.Minute)
	r.expect(NoPermission, "")
}

// Clauses 6.2.4.3 and 6.2.4.9.7.
func TestAPlaceIsAcknowledgedOnlyWithARequest(t *testing.T) {
	for state, log := range map[State]string{NoPermission: "", Queued: "Ack, (placed)"} {
		r := in(t, state)
		r.gets(place().WantAck(true))
		r.expect(state, log)
	}
}
