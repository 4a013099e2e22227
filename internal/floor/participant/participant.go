// Package participant is the client's side of floor control, which 3GPP TS 24.380
// clause 6.2.4 calls the floor participant. It is a state machine that does no I/O.
package participant

import (
	"cmp"
	"time"

	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// State is the state of a participant.
type State uint8

// The states of clause 6.2.4, whose names there begin with 'U:'.
const (
	NoPermission State = iota
	PendingRequest
	HasPermission
	PendingRelease
	Queued
)

func (s State) String() string {
	return [...]string{"has no permission", "pending Request", "has permission", "pending Release", "queued"}[s]
}

// An Event is something that the user is told.
type Event uint8

// The events.
const (
	Granted   Event = iota // the user may talk
	Offered                // a queued request has been granted, and waits for Accept
	Denied                 // the request was denied, cancelled, or overtaken by another user's
	Revoked                // the user must stop talking
	Placed                 // the request has been queued
	TimedOut               // the server does not answer
	FloorBusy              // another user has begun to talk
	FloorFree              // nobody talks
)

// A User is the rest of the client.
type User interface {
	// Send sends a message to the server.
	Send(packet []byte)
	// Notify reports an event, with the message that caused it or nil. It may call the
	// Participant's methods.
	Notify(Event, *wire.Message)
}

// Config describes a participant. Zero timers and counters take their defaults
// (clauses 11.1.1 and 11.2.1).
type Config struct {
	SSRC uint32
	// ID is the user's MCPTT ID, by which the participant recognises messages about
	// itself.
	ID string
	// RemoteAmbient marks a remotely initiated ambient listening call. In such a call
	// the participant reports Location when it acknowledges a Floor Granted.
	Location      wire.Location
	RemoteAmbient bool
	// AcknowledgedRelease asks for a Floor Ack to Floor Release.
	AcknowledgedRelease bool

	T100, T101, T103, T104, T132 time.Duration
	C100, C101, C104             int
}

// A Request is what a user asks for.
type Request struct {
	Priority  uint8 // 0 for none
	Indicator wire.Indicator
	// Preemptive says that the user expects to displace a talker, so a Floor Taken does
	// not end the request.
	Preemptive bool
}

// A Participant is one client's part in a call's floor control. Only the goroutine that
// advances its timer wheel may call its methods.
type Participant struct {
	cfg   Config
	user  User
	state State

	request    Request
	audioSSRC  uint32
	dual       wire.Indicator // DualFloor while overriding or overridden
	twoTalkers bool           // the last Floor Taken named an overriding talker

	// repeat is T101, T100 or T104, depending on the state. count is its counter.
	repeat     timers.Timer
	count      int
	t103, t132 timers.Timer
}

// New returns a participant in 'U: has no permission'.
func New(wheel *timers.Wheel, cfg Config, user User) *Participant {
	cfg.T100, cfg.T101, cfg.T104 = cmp.Or(cfg.T100, time.Second), cmp.Or(cfg.T101, time.Second), cmp.Or(cfg.T104, time.Second)
	cfg.T103, cfg.T132 = cmp.Or(cfg.T103, 4*time.Second), cmp.Or(cfg.T132, 2*time.Second)
	cfg.C100, cfg.C101, cfg.C104 = cmp.Or(cfg.C100, 3), cmp.Or(cfg.C101, 3), cmp.Or(cfg.C104, 3)
	p := &Participant{cfg: cfg, user: user, audioSSRC: cfg.SSRC}
	p.repeat.Init(wheel, p.repeatExpired)
	p.t103.Init(wheel, func() { user.Notify(FloorFree, nil) }) // clause 6.2.4.3.6
	p.t132.Init(wheel, func() {                                // clause 6.2.4.9.13
		p.enter(NoPermission)
		p.sendRelease()
	})
	return p
}

// State returns the present state.
func (p *Participant) State() State { return p.state }

// AudioSSRC returns the SSRC that the client must use in its RTP.
func (p *Participant) AudioSSRC() uint32 { return p.audioSSRC }

// Press asks for the floor (clause 6.2.4.3.5). In any state but NoPermission it does
// nothing and reports false.
func (p *Participant) Press(r Request) bool {
	if !p.Await(r) {
		return false
	}
	p.sendRequest()
	return true
}

// Await is like Press, but sends no Floor Request at first, because signalling has
// carried the request (clause 6.2.4.2.2).
func (p *Participant) Await(r Request) bool {
	if p.state != NoPermission {
		return false
	}
	p.request = r
	p.enter(PendingRequest)
	p.startRepeating(p.cfg.T101)
	return true
}

// GrantedBySignalling handles a grant that came in a SIP 200 (OK) (clause 6.2.4.4.2).
func (p *Participant) GrantedBySignalling() {
	if p.state == PendingRequest {
		p.startTalking(nil)
	}
}

// Release gives up the floor, or the request for it (clauses 6.2.4.4.8, 6.2.4.5.3
// and 6.2.4.9.6).
func (p *Participant) Release() {
	if p.state == NoPermission || p.state == PendingRelease {
		return
	}
	p.enter(PendingRelease)
	p.sendRelease()
	p.startRepeating(p.cfg.T100)
}

// Accept takes a floor that has been Offered (clause 6.2.4.9.12).
func (p *Participant) Accept() {
	if p.t132.Running() {
		p.startTalking(nil)
	}
}

// AskPosition asks for the request's position in the queue (clause 6.2.4.9.9).
func (p *Participant) AskPosition() {
	if p.state == Queued && !p.t132.Running() {
		p.send(p.build(wire.FloorQueuePositionRequest))
		p.startRepeating(p.cfg.T104)
	}
}

// Media records that another user's RTP packet has arrived. The client plays such
// packets in any state.
func (p *Participant) Media() {
	if p.state != HasPermission {
		p.t103.Start(p.cfg.T103)
	}
}

// Stop stops all timers, as the call is released (clause 6.2.4.7.2).
func (p *Participant) Stop() {
	p.enter(NoPermission)
	p.t103.Stop()
}

func (p *Participant) enter(state State) {
	p.state = state
	p.repeat.Stop()
	p.t132.Stop()
	if state == NoPermission {
		p.dual = 0
	}
}

func (p *Participant) startTalking(granted *wire.Message) {
	p.t103.Stop()
	p.enter(HasPermission)
	p.user.Notify(Granted, granted)
}

func (p *Participant) startRepeating(every time.Duration) {
	p.count = 1
	p.repeat.Start(every)
}

// repeatExpired repeats an unanswered message, or gives up when its counter runs out
// (clauses 6.2.4.4.5, 6.2.4.4.6, 6.2.4.6.2, 6.2.4.6.3, 6.2.4.9.10 and 6.2.4.9.11).
func (p *Participant) repeatExpired() {
	p.count++
	switch {
	case p.state == PendingRequest && p.count <= p.cfg.C101:
		p.sendRequest()
		p.repeat.Start(p.cfg.T101)
	case p.state == PendingRelease && p.count <= p.cfg.C100:
		p.sendRelease()
		p.repeat.Start(p.cfg.T100)
	case p.state == Queued && p.count <= p.cfg.C104:
		p.send(p.build(wire.FloorQueuePositionRequest))
		p.repeat.Start(p.cfg.T104)
	case p.state == Queued:
		p.Release()
		p.user.Notify(TimedOut, nil)
	default:
		p.enter(NoPermission)
		p.user.Notify(TimedOut, nil)
	}
}

func (p *Participant) build(kind wire.Kind) wire.Builder { return wire.Build(nil, kind, p.cfg.SSRC) }

func (p *Participant) send(b wire.Builder) { p.user.Send(b.Bytes()) }

func (p *Participant) sendRequest() {
	b := p.build(wire.FloorRequest)
	if p.request.Priority > 0 {
		b = b.Priority(p.request.Priority)
	}
	if p.request.Indicator != 0 {
		b = b.Indicator(p.request.Indicator)
	}
	p.send(b)
}

func (p *Participant) sendRelease() {
	b := p.build(wire.FloorRelease).WantAck(p.cfg.AcknowledgedRelease)
	if p.dual != 0 {
		b = b.Indicator(p.dual)
	}
	p.send(b)
}
