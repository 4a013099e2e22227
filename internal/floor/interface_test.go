package floor

import (
	"testing"

	"mbmsgw/internal/wire"
)

// Clause 6.3.5.4.4. In each case "a" talks at priority 5, and "b" asks.
func TestRequestWhileAnotherHasTheFloor(t *testing.T) {
	priority := func(n uint8) func(wire.Builder) wire.Builder {
		return func(b wire.Builder) wire.Builder { return b.Priority(n) }
	}
	bits := func(i wire.Indicator) func(wire.Builder) wire.Builder {
		return func(b wire.Builder) wire.Builder { return b.Indicator(i) }
	}
	behind := func(queueing bool) func(wire.Builder) wire.Builder {
		return func(b wire.Builder) wire.Builder { return b.TrackInfo(track(queueing), 7) }
	}
	special := Settings{Policy: Policy{System: true, Acknowledge: true}}
	preempts := []string{"a: Revoke cause=4"}
	for name, test := range map[string]struct {
		settings    Settings
		options     Options
		receiveOnly bool
		request     func(wire.Builder) wire.Builder
		want        []string
	}{
		"audio cut-in": {settings: Settings{Policy: Policy{AudioCutIn: true}}, request: priority(0),
			want: []string{"a: Revoke cause=4", "a: Taken seq=2 party=sip:b ssrc=2 may=1", "b: Granted duration=30 priority=0 ssrc=2"}},
		"multi-talker": {settings: Settings{Policy: Policy{MaxTalkers: 2}}, request: priority(0),
			want: []string{"a: Taken seq=2 users=[sip:a sip:b] ssrcs=[1 2] may=1 bits=I", "b: Granted duration=30 priority=0 ssrc=2 bits=I"}},
		"multi-talker, but not allowed": {settings: Settings{Policy: Policy{MaxTalkers: 2}}, options: Options{SoleTalker: true}, request: priority(0),
			want: []string{"b: Deny cause=1"}},
		"nothing negotiated": {settings: special, request: behind(false), want: []string{"b: Deny! cause=1 bits=C track=[7]"}},
		"nothing negotiated, whatever the default": {settings: Settings{Policy: Policy{DefaultPriority: 9}}, request: priority(9),
			want: []string{"b: Deny cause=1"}},
		"broadcast": {settings: Settings{Broadcast: true, Policy: Policy{Talker: "sip:a", Acknowledge: true}}, options: negotiated, request: priority(9),
			want: []string{"b: Deny! cause=5 bits=B"}},
		"ambient listening": {settings: Settings{Ambient: true, Policy: Policy{Talker: "sip:a"}}, options: negotiated, request: priority(9),
			want: []string{"b: Deny cause=5"}},

		"1a i: the request is lower":  {options: negotiated, request: priority(3), want: []string{"b: QueuePositionInfo place=1/3"}},
		"1a i: the maximum is lower":  {options: Options{Queueing: true, MaxPriority: 4}, request: priority(9), want: []string{"b: QueuePositionInfo place=1/4"}},
		"1a ii, 2: receive only":      {settings: special, receiveOnly: true, request: behind(true), want: []string{"b: Deny! cause=5 bits=C track=[7]"}},
		"1a iii: no priority asked":   {settings: Settings{Policy: Policy{DefaultPriority: 2}}, options: negotiated, request: bits(wire.NormalCall), want: []string{"b: QueuePositionInfo place=1/2"}},
		"1a iv: none was negotiated":  {settings: Settings{Policy: Policy{DefaultPriority: 2}}, options: Options{Queueing: true}, request: priority(9), want: []string{"b: QueuePositionInfo place=1/2"}},
		"1b i: emergency":             {request: bits(wire.EmergencyCall), want: preempts},
		"1b ii: imminent peril":       {request: bits(wire.ImminentPerilCall), want: preempts},
		"5: pre-emptive":              {options: Options{MaxPriority: 9}, request: priority(6), want: preempts},
		"5: pre-emptive and queueing": {options: negotiated, request: priority(6), want: []string{preempts[0], "b: QueuePositionInfo place=1/6"}},
		"5: at the threshold":         {settings: Settings{Policy: Policy{PreemptivePriority: 7}}, options: Options{MaxPriority: 9}, request: priority(7), want: preempts},
		"6: the talker is pre-emptive": {settings: Settings{Policy: Policy{PreemptivePriority: 5, System: true}}, options: Options{MaxPriority: 9},
			request: func(b wire.Builder) wire.Builder { return behind(false)(b.Priority(9)) }, want: []string{"b: Deny cause=1 bits=C track=[7]"}},
		"7: no queueing":              {settings: special, options: Options{MaxPriority: 9}, request: behind(false), want: []string{"b: Deny! cause=1 bits=C track=[7]"}},
		"7: higher, but not enough":   {settings: Settings{Policy: Policy{PreemptivePriority: 7}}, options: Options{MaxPriority: 9}, request: priority(6), want: []string{"b: Deny cause=1"}},
		"8: queued":                   {settings: special, request: behind(true), want: []string{"b: QueuePositionInfo! place=1/0 bits=C track=[7]"}},
		"8: equal is not pre-emptive": {options: negotiated, request: priority(5), want: []string{"b: QueuePositionInfo place=1/5"}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newServer(t, test.settings)
			a, b := r.join(negotiated), r.join(test.options)
			b.ReceiveOnly = test.receiveOnly
			a.holds(5)
			b.says(test.request(b.asking()))
			r.expect(test.want...)
		})
	}
}

// Steps 3, 4 and 8a of clause 6.3.5.4.4.
func TestQueueOrder(t *testing.T) {
	r := newServer(t, Settings{Policy: Policy{QueueDepth: 4, System: true}})
	a, b, c := r.three(negotiated)
	d := r.join(negotiated)
	a.holds(100)
	b.requestAt(2)
	c.requestAt(2)
	d.requestAt(3)
	r.expectState(Taken, "a", "dbc")
	r.take()
	b.requestAt(2) // the same again keeps its place
	r.expect("b: QueuePositionInfo place=2/2 bits=C")
	c.requestAt(3) // another priority moves it behind its equals
	r.expect("c: QueuePositionInfo place=2/3 bits=C")

	// Behind a non-controlling function there are many, each with a place of its own.
	for range 2 {
		d.says(d.asking().TrackInfo(track(true), 7))
		r.expect("d: QueuePositionInfo place=4/0 bits=C track=[7]")
	}
	d.says(d.asking().TrackInfo(track(true), 8))
	r.expect("d: Deny cause=7 bits=C track=[8]")

	d.says(d.message(wire.FloorRelease).WantAck(true).TrackInfo(track(true), 7))
	r.expect("d: Ack source=2 type=4 track=[7]", "d: Taken seq=2 party=sip:a ssrc=1 may=1 bits=C track=[7]")
	c.release()
	r.take()
	b.says(b.message(wire.FloorQueuePositionRequest))
	c.says(c.message(wire.FloorQueuePositionRequest))
	r.expect("b: QueuePositionInfo place=2/2 bits=C", "c: QueuePositionInfo place=254/0 bits=C")
}

// Steps 4 to 6 of clause 6.3.5.4.4, while a pre-emption is under way.
func TestOnePreemptionAtATime(t *testing.T) {
	r := newServer(t, Settings{})
	a, b, c := r.three(Options{MaxPriority: 200})
	d := r.join(negotiated)
	a.holds(1)
	b.requestAt(5)
	b.requestAt(5)
	r.expect("a: Revoke cause=4")
	c.requestAt(9)
	d.says(d.asking().Indicator(wire.EmergencyCall))
	r.expect("c: Deny cause=1", "d: QueuePositionInfo place=1/0")
	if !a.talks() {
		t.Error("the revoked talker has no grace")
	}
	a.release()
	r.expectState(Taken, "d", "")
}

func TestARequestThatHadToWaitStillPreempts(t *testing.T) {
	r := newServer(t, Settings{Override: true})
	a, b, c := r.three(negotiated)
	a.holds(1)
	b.holds(5)
	c.says(c.asking().Indicator(wire.EmergencyCall))
	r.expectState(Taken, "ab", "c")
	b.release()
	r.expectState(PendingRevoke, "a", "c")
}

// Clause 6.3.5.4.3.
func TestIdleMayAskForAnAck(t *testing.T) {
	r := newServer(t, Settings{Policy: Policy{Acknowledge: true}})
	a, b := r.join(Options{}), r.join(Options{})
	a.holds(0)
	a.release()
	r.expect("a: Idle! seq=2", "b: Idle! seq=2")
	b.request() // it is 'U: not permitted and Floor Idle'
	r.expectState(Taken, "b", "")
}

func TestCancellingQueuedRequests(t *testing.T) {
	r := newServer(t, Settings{})
	a, b, c := r.three(negotiated)
	dispatcher := r.join(Options{CancelsOthers: true})
	cancel := func(p *peer, users ...string) {
		p.says(p.message(wire.QueuedFloorRequests).QueuePurpose(wire.CancelRequest).QueuedUsers(users...))
	}
	a.holds(0)
	b.holds(0)
	c.holds(0)
	cancel(a, "sip:b")
	r.expect("a: QueuedRequests purpose=1 result=3")
	cancel(dispatcher, "sip:b", "sip:x")
	r.expect("b: QueuedRequests purpose=2", "d: QueuedRequests purpose=1 result=5")
	cancel(c)
	r.expect("c: QueuedRequests purpose=2", "c: QueuedRequests purpose=1 result=0")
	cancel(dispatcher)
	r.expect("d: QueuedRequests purpose=1 result=2")
}

func TestPerMemberNumbers(t *testing.T) {
	r := newServer(t, Settings{PerMemberNumbers: true})
	a, _ := r.join(Options{}), r.join(Options{})
	a.holds(0)
	a.release()
	r.expect("a: Idle seq=1", "b: Idle seq=1002")
}

func TestAPreemptorThatWasOvertakenBlocksNobody(t *testing.T) {
	r := newServer(t, Settings{})
	a, b, c := r.three(negotiated)
	a.holds(1)
	b.holds(3)
	c.holds(5)
	a.release()
	r.expectState(Taken, "c", "b")
	a.says(a.asking().Indicator(wire.EmergencyCall))
	r.expectState(PendingRevoke, "c", "ab")
}

func TestBecomingReceiveOnly(t *testing.T) {
	r := newServer(t, Settings{})
	a, b := r.join(negotiated), r.join(negotiated)
	a.holds(0)
	b.holds(0)
	a.ReceiveOnly, b.ReceiveOnly = true, true
	if a.talks() {
		t.Error("it is still heard")
	}
	a.release()
	r.expect("a: Revoke cause=3", "a: Idle seq=2", "b: Deny cause=5", "b: Idle seq=2")
}
