package mbms

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"mbmsgw/internal/wire"
)

// An owner records what it is told of its leg.
type owner struct {
	left   int
	resent [][]byte
}

func (o *owner) LeftBearer(*Conversation)        { o.left++ }
func (o *owner) Resend(_ Traffic, packet []byte) { o.resent = append(o.resent, bytes.Clone(packet)) }

func own(l *Leg) *owner {
	o := new(owner)
	l.Owner = o
	return o
}

func (r *rig) expectResent(o *owner, want ...[]byte) {
	r.t.Helper()
	if !slices.EqualFunc(o.resent, want, bytes.Equal) {
		r.t.Errorf("resent %x, want %x", o.resent, want)
	}
	o.resent = nil
}

// A link plays the kernel for a test's bearer.
type link struct {
	*rig
	refuses           func(Traffic) bool
	stuck, complained bool
	discards          bool // it accepts packets, and none reaches the driver
	samples           samples
	accepted          flow
	sequence          uint16
}

func (r *rig) watched() *link {
	k := &link{rig: r, refuses: refusesNothing}
	r.bearer.watchLink(r.wheel, func() linkReport {
		defer func() { k.accepted, k.complained = flow{}, false }()
		report := linkReport{accepted: k.accepted, stuck: k.stuck, tunnel: true, complained: k.complained}
		confirmed := 0
		if report.departed = k.accepted != (flow{}) && !k.discards; report.departed {
			confirmed = 1
		}
		report.vanished = k.samples.review(k.accepted, confirmed)
		report.waiting = k.stuck || k.samples != samples{}
		return report
	})
	return k
}

func refusesNothing(Traffic) bool     { return false }
func refusesAll(Traffic) bool         { return true }
func refusesSpeech(kind Traffic) bool { return kind == TrafficMedia }

// flush accepts or refuses what has been sent, and returns what it has accepted.
func (k *link) flush() (accepted []sentPacket) {
	for _, p := range k.bearer.take() {
		if k.refuses(p.kind) {
			k.bearer.refused(p.kind, p.to, p.packet)
		} else {
			k.accepted.add(p.kind, 1)
			accepted = append(accepted, p)
		}
	}
	return accepted
}

// run lets time pass, with speech for a leg unless that is nil. It returns for how long the leg was on unicast.
func (k *link) run(d time.Duration, l *Leg) (onUnicast time.Duration) {
	const frame = 20 * time.Millisecond
	for ; d > 0; d -= frame {
		if k.sequence++; l != nil && k.Media(l, speech(k.sequence), rtpPacket(speech(k.sequence))) == Unicast {
			onUnicast += frame
		}
		k.flush()
		k.wheel.Simulate(frame)
	}
	return onUnicast
}

func TestEveryEndOfListeningIsToldOnce(t *testing.T) {
	for name, end := range map[string]func(*rig, *Leg){
		"a report":                 func(r *rig, l *Leg) { r.listen(l, r.bearer, false) },
		"a general purpose report": func(r *rig, l *Leg) { r.GeneralPurpose(l, r.bearer.Bearer, false) },
		"a move":                   func(r *rig, l *Leg) { r.ClientMoved(l) },
		"unicast only":             func(r *rig, l *Leg) { r.ConfigureLeg(l, LegOptions{UnicastOnly: true}) },
		"removal":                  func(r *rig, l *Leg) { r.RemoveLeg(l) },
		"T15":                      func(r *rig, _ *Leg) { r.wheel.Simulate(time.Minute) },
		"a link fault":             func(r *rig, _ *Leg) { r.bearer.SetFaulty(true) },
		"a move to unicast":        func(r *rig, _ *Leg) { r.MoveToUnicast() },
		"another policy":           func(r *rig, _ *Leg) { r.Configure(Policy{NoBearer: true}, nil) },
		"the bearer's end":         func(r *rig, _ *Leg) { r.Vacate(r.bearer.Bearer) },
		"the call's end":           func(r *rig, _ *Leg) { r.Release() },
		"pre-emption": func(r *rig, _ *Leg) {
			r.bearer.pool.SetCapacity(Service{Bitrate: 60, TalkerBitrate: 60})
			urgent := r.another()
			urgent.Configure(Policy{Emergency: true}, []*Bearer{r.bearer.Bearer})
			urgent.request()
			r.wheel.Simulate(time.Second)
		},
		"a report on another session's subchannel": func(r *rig, l *Leg) {
			elsewhere, twin := r.newBearer(0), r.sessionOf(group)
			twin.Configure(Policy{}, []*Bearer{elsewhere.Bearer})
			twin.request()
			if r.Listening(l, elsewhere.Bearer, true) == nil {
				r.t.Error("the report was accepted")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Settings{})
			l := r.listeners(2, LegOptions{})[0]
			o := own(l)
			if end(r, l); o.left != 1 || l.Conversation() != nil {
				t.Errorf("its owner was told %d times, and it is served by %v", o.left, l.Conversation())
			}
		})
	}
}

func TestNothingIsEntrustedToALinkThatIsDown(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(2, LegOptions{})
	r.bearer.SetFaulty(true)
	r.floor(legs[0], taken(1, "a").WantAck(true), unicast)
	r.media(legs[0], speech(1), Unicast)
	r.Distribute(legs[1], speech(2), rtpPacket(speech(2)))
	r.expect(r.bearer, "")
	if legs[0].Conversation() != nil || r.WhyUnicast(legs[0]) != LinkDown || r.bearer.Counts.Copies != 0 {
		t.Errorf("the leg is %q, and the counts are %+v", r.WhyUnicast(legs[0]), r.bearer.Counts)
	}

	before := r.Changes()
	r.bearer.SetFaulty(false)
	r.media(legs[0], speech(3), Multicast)
	if r.Changes() == before {
		t.Error("the return does not count as a change")
	}
}

func TestDistributedSpeechRestartsT15(t *testing.T) {
	for _, faulty := range []bool{false, true} {
		r := newRig(t, Settings{})
		legs := r.listeners(2, LegOptions{})
		r.bearer.SetFaulty(faulty)
		r.wheel.Simulate(20 * time.Second)
		r.Distribute(legs[0], speech(1), rtpPacket(speech(1)))
		if r.wheel.Simulate(20 * time.Second); r.state() != Active {
			t.Errorf("with a faulty link: %t, the conversation is %s", faulty, r.state())
		}
	}
}

func TestFloorControlThatALinkMayHaveLostIsRepeated(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(2, LegOptions{})
	listener, talker := own(legs[0]), own(legs[1])
	release := message(wire.FloorReleaseMultiTalker).UserID("sip:a")
	r.floor(legs[0], idle(1), multicast)
	r.floor(legs[0], taken(2, "a").WantAck(true), acked(multicast))
	r.floor(legs[0], release, multicast)
	r.floor(legs[0], message(wire.FloorGranted).Indicator(wire.MultiTalker), unicast)
	r.floor(legs[1], message(wire.FloorGranted), unicast)
	r.wheel.Simulate(100 * time.Millisecond)
	r.bearer.SetFaulty(true)
	r.expectResent(listener, taken(2, "a").Bytes(), release.Bytes())
	r.expectResent(talker)

	r.bearer.SetFaulty(false)
	r.floor(legs[0], idle(3), multicast)
	r.wheel.Simulate(time.Second) // it has long since arrived
	r.bearer.SetFaulty(true)
	r.expectResent(listener)
}

func TestARefusedPacketGoesByUnicast(t *testing.T) {
	k := newRig(t, Settings{}).watched()
	legs, other := k.listeners(2, LegOptions{}), own(k.leg(LegOptions{}))
	owners := []*owner{own(legs[0]), own(legs[1])}
	k.refuses = refusesAll
	k.floor(legs[0], taken(1, "a"), multicast)
	k.media(legs[0], speech(1000), Multicast)
	k.flush()
	for _, o := range owners {
		k.expectResent(o, taken(1, "a").Bytes(), rtpPacket(speech(1000)))
	}
	k.expectResent(other)

	k.refuses = refusesNothing
	if onUnicast := k.run(5*time.Second, legs[0]); onUnicast != 0 {
		t.Errorf("one refusal cost %s of unicast", onUnicast)
	}
}

func TestLastingTroubleIsALinkFault(t *testing.T) {
	for name, trouble := range map[string]func(k *link, on bool){
		"everything is refused": func(k *link, on bool) { k.refuses = func(Traffic) bool { return on } },
		"speech is refused":     func(k *link, on bool) { k.refuses = func(kind Traffic) bool { return on && refusesSpeech(kind) } },
		"the queue is stuck":    func(k *link, on bool) { k.stuck = on },
	} {
		t.Run(name, func(t *testing.T) {
			k := newRig(t, Settings{}).watched()
			l := k.listeners(1, LegOptions{})[0]
			o := own(l)
			k.run(time.Second, l)
			trouble(k, true)
			if onUnicast := k.run(10*time.Second, l); onUnicast < 9900*time.Millisecond || !k.bearer.Refusing() || k.WhyUnicast(l) != LinkDown {
				t.Errorf("of 10 s, %s were on unicast, and the leg is %q", onUnicast, k.WhyUnicast(l))
			}
			for range 5 { // it comes and goes
				trouble(k, false)
				k.run(time.Second, l)
				trouble(k, true)
				k.run(100*time.Millisecond, l)
			}
			trouble(k, false)
			if onUnicast := k.run(10*time.Second, l); onUnicast < 1900*time.Millisecond || onUnicast > 2100*time.Millisecond || o.left != 1 {
				t.Errorf("it returned after %s, having left %d times", onUnicast, o.left)
			}
		})
	}
}

func TestPacketsThatVanishAreALinkFault(t *testing.T) {
	k := newRig(t, Settings{}).watched()
	l := k.listeners(1, LegOptions{})[0]
	o := own(l)
	k.run(time.Second, l)
	k.floor(l, taken(1, "a"), multicast)
	k.discards = true
	k.run(20*time.Millisecond, l)
	k.discards = false
	if onUnicast := k.run(time.Second, l); onUnicast != 0 || len(o.resent) != 1 {
		t.Errorf("after one loss, %s were on unicast, and %d messages were repeated", onUnicast, len(o.resent))
	}
	k.discards = true
	if onUnicast := k.run(10*time.Second, l); onUnicast < 9800*time.Millisecond || !k.bearer.Refusing() {
		t.Errorf("of 10 s, %s were on unicast", onUnicast)
	}
	k.discards = false
	if onUnicast := k.run(10*time.Second, l); onUnicast < 1900*time.Millisecond || onUnicast > 2200*time.Millisecond || o.left != 1 {
		t.Errorf("it returned after %s, having left %d times", onUnicast, o.left)
	}
}

func TestWhatProvesThatALinkWorksAgain(t *testing.T) {
	for name, test := range map[string]struct {
		refuses func(Traffic) bool
		byMap   bool
	}{"everything was refused": {refusesAll, true}, "only speech was refused": {refusesSpeech, false}} {
		k := newRig(t, Settings{}).watched()
		l := k.listeners(1, LegOptions{})[0]
		k.refuses = test.refuses
		k.run(2*time.Second, l)
		k.refuses = refusesNothing
		if k.run(10*time.Second, nil); k.bearer.Refusing() == test.byMap {
			t.Errorf("%s: after 10 s of Map Group To Bearer, it is refusing: %t", name, k.bearer.Refusing())
		}
		if k.run(time.Minute, nil); k.bearer.Refusing() {
			t.Errorf("%s: it is refusing without a conversation", name)
		}
	}
}

func TestAComplaintToOneWorkerIsAFaultForAll(t *testing.T) {
	k := newRig(t, Settings{}).watched()
	l := k.listeners(1, LegOptions{})[0]
	idleWorker := *k.rig
	idleWorker.bearer = &testBearer{wheel: k.wheel}
	idleWorker.bearer.Bearer = NewBearer(0, k.bearer.pool, idleWorker.bearer, k.settings)
	other := idleWorker.watched()
	idleWorker.bearer.SetFaulty(false)
	k.run(time.Second, l)
	other.complained = true
	if onUnicast := k.run(time.Second, l); onUnicast < 850*time.Millisecond {
		t.Errorf("only %s were on unicast", onUnicast)
	}
}

func TestARemovedLegIsNoAudience(t *testing.T) {
	r := newRig(t, Settings{})
	r.Configure(Policy{}, nil)
	gone, _ := r.leg(LegOptions{}), r.leg(LegOptions{})
	r.GeneralPurpose(gone, r.bearer.Bearer, true)
	r.RemoveLeg(gone)
	r.request()
	r.expect(r.bearer, "")
}

// A keyOutOfIndices can seal nothing.
type keyOutOfIndices struct{}

func (keyOutOfIndices) CanSeal(uint32) bool { return false }
func (keyOutOfIndices) Seal([]byte) []byte  { return nil }

func TestWhatTheBearerCannotCarryGoesByUnicast(t *testing.T) {
	r := newRig(t, Settings{})
	l := r.listeners(1, LegOptions{})[0]
	large := idle(1)
	for range 6 {
		large = large.Raw(99, make([]byte, 250))
	}
	r.floor(l, large, unicast)
	r.SetSealer(keyOutOfIndices{})
	r.floor(l, idle(2).WantAck(true), unicast)
	r.expect(r.bearer, "")
}
