package floor

import (
	"strings"
	"testing"
	"time"

	"mbmsgw/internal/wire"
)

const ms, second = time.Millisecond, time.Second

var negotiated = Options{Queueing: true, MaxPriority: 200}

func TestEnteringFloorTaken(t *testing.T) {
	r := newServer(t, Settings{Timers: Timers{T2: 45 * second}})
	a, _, _ := r.three(negotiated)
	a.says(a.asking().Priority(5).FunctionalAlias("sip:chief").Location(wire.Location{Type: wire.LocationServiceArea, Code: 7}))
	const taken = "Taken seq=1 party=sip:a alias=sip:chief ssrc=1 may=1 at=7"
	r.expect("a: Granted duration=45 priority=5 ssrc=1", "b: "+taken, "c: "+taken)
	r.expectState(Taken, "a", "")

	// T20 does not run for a request that was not queued. T1 does, and T2 not yet.
	r.wait(4*second - ms)
	r.expect()
	r.wait(ms)
	r.expect("a: Idle seq=2", "b: Idle seq=2", "c: Idle seq=2")
}

func TestGrantCarriesTrackInfoAndTheKindOfCall(t *testing.T) {
	for bits, s := range map[string]Settings{
		"B": {Broadcast: true, Policy: Policy{Talker: "sip:a"}},
		"C": {Policy: Policy{System: true}},
		"D": {Policy: Policy{Urgency: Emergency}},
		"E": {Policy: Policy{Urgency: ImminentPeril}},
		"H": {Policy: Policy{Temporary: true}},
	} {
		r := newServer(t, s)
		a, _ := r.join(Options{}), r.join(Options{})
		a.says(a.asking().TrackInfo(track(true), 7, 8))
		may := map[bool]string{true: "0", false: "1"}[s.Broadcast]
		r.expect("a: Granted duration=30 priority=0 ssrc=1 bits="+bits+" track=[7 8]", "b: Taken seq=1 party=sip:a ssrc=1 may="+may+" bits="+bits)
	}
}

func TestPrivacyAndAliases(t *testing.T) {
	r := newServer(t, Settings{Policy: Policy{MaxTalkers: 3}})
	a, b, c := r.join(Options{FunctionalAlias: "sip:chief"}), r.join(Options{FunctionalAlias: "sip:medic"}), r.join(Options{Privacy: true, FunctionalAlias: "sip:spy"})
	c.says(c.asking().Location(wire.Location{Type: wire.LocationServiceArea, Code: 7}))
	r.expect("a: Taken seq=1 ssrc=3 may=1", "b: Taken seq=1 ssrc=3 may=1", "c: Granted duration=30 priority=0 ssrc=3")
	a.request()
	if got := b.got[0]; got != "Taken seq=2 users=[sip:anonymous@anonymous.invalid sip:a] ssrcs=[3 1] may=1 bits=I" {
		t.Errorf("got %s", got)
	}
	c.release()
	if got := b.got[1]; got != "ReleaseMultiTalker ssrc=3 bits=I" {
		t.Errorf("got %s", got)
	}
}

func TestOnlyANonControllingFunctionMayNameTheUser(t *testing.T) {
	for want, options := range map[string]Options{"sip:a": {}, "sip:behind": {NonControlling: true}} {
		r := newServer(t, Settings{})
		a, _ := r.join(options), r.join(Options{})
		a.says(a.asking().UserID("sip:behind").TrackInfo(track(false), 7))
		r.expect("a: Granted duration=30 priority=0 ssrc=1 track=[7]", "b: Taken seq=1 party="+want+" ssrc=1 may=1")
	}
}

func TestMultiTalker(t *testing.T) {
	r := newServer(t, Settings{Policy: Policy{MaxTalkers: 2}})
	a, b := r.join(Options{FunctionalAlias: "sip:chief", MaxPriority: 9}), r.join(Options{FunctionalAlias: "sip:medic", MaxPriority: 9})
	c := r.join(negotiated)
	a.holds(5)
	b.requestAt(3)
	const both = "Taken seq=2 users=[sip:a sip:b] aliases=[sip:chief sip:medic] ssrcs=[1 2] may=1 bits=I"
	r.expect("a: "+both, "b: Granted duration=30 priority=3 ssrc=2 bits=I", "c: "+both)
	if !a.talks() || !b.talks() {
		t.Error("the two do not both talk")
	}
	a.requestAt(5) // a talker's request goes to its own grant
	r.expect("a: Granted duration=30 priority=5 ssrc=1 bits=I")

	c.requestAt(4) // at the maximum, the lowest in rank is pre-empted
	r.expect("b: Revoke cause=4 bits=I", "c: QueuePositionInfo place=1/4")
	b.release()
	const gone, next = "ReleaseMultiTalker user=sip:b ssrc=2 bits=I", "Taken seq=3 users=[sip:a sip:c] ssrcs=[1 3] may=1 bits=I"
	r.expect("a: "+gone, "a: "+next, "b: "+gone, "b: "+next, "c: "+gone, "c: Granted duration=30 priority=4 ssrc=3 bits=I")

	r.wait(3 * second)
	c.talks()
	r.take()
	r.wait(second) // T1 runs for each talker
	r.expectState(Taken, "c", "")
	r.take()
	c.release()
	if got := strings.Join(a.got, ", "); got != "ReleaseMultiTalker user=sip:c ssrc=3 bits=I, Idle seq=4" {
		t.Errorf("got %s", got)
	}
}

func TestListsThatDoNotFitAreLeftOut(t *testing.T) {
	r := newServer(t, Settings{Policy: Policy{MaxTalkers: 2}})
	a, b := r.join(Options{}), r.join(Options{})
	a.User, b.User = strings.Repeat("a", 200), strings.Repeat("b", 200)
	a.holds(0)
	b.request()
	r.expect("a: Taken seq=2 ssrcs=[1 2] may=1 bits=I", "b: Granted duration=30 priority=0 ssrc=2 bits=I")
}

func TestRelease(t *testing.T) {
	r := newServer(t, Settings{Timers: Timers{C7: 1}})
	a, b := r.join(negotiated), r.join(negotiated)
	a.holds(0)
	b.request()
	a.talks()
	a.release() // b now has T20 running
	b.talks()   // and T2
	r.take()
	b.says(b.message(wire.FloorRelease).WantAck(true))
	r.expect("a: Idle seq=3", "b: Ack source=2 type=4", "b: Idle seq=3")
	if b.last.SSRC != ourSSRC {
		t.Errorf("the SSRC is %x", b.last.SSRC)
	}
	r.wait(time.Minute)
	r.expect()
	if b.talks() {
		t.Error("its RTP is still forwarded")
	}
}

func TestReleaseStopsT20(t *testing.T) {
	r := newServer(t, Settings{Timers: Timers{C7: 1}})
	a, b := r.join(negotiated), r.join(negotiated)
	a.holds(0)
	b.request()
	a.release()
	b.release()
	r.take()
	r.wait(time.Minute)
	r.expect()
}

func TestAQueuedRequestIsGrantedWithT20(t *testing.T) {
	r := newServer(t, Settings{})
	a, b := r.join(negotiated), r.join(negotiated)
	a.holds(0)
	b.request()
	r.take()
	a.release()
	const granted = "b: Granted duration=30 priority=0 ssrc=2"
	r.expect("a: Taken seq=2 party=sip:b ssrc=2 may=1", granted) // and no Floor Idle
	r.wait(4*second - ms)
	r.expect(granted, granted)

	a.request()
	b.release()
	a.talks()
	r.take()
	r.wait(3 * second) // RTP has stopped T20
	r.expect()
}

func TestIdleIsRepeatedAndT4TellsSignalling(t *testing.T) {
	r := newServer(t, Settings{Timers: Timers{C7: 3}})
	a := r.join(Options{})
	r.Ask(&a.Member, Implicit{})
	r.take()
	a.release()
	r.wait(30*second - ms)
	r.expect("a: Idle seq=2", "a: Idle seq=3", "a: Idle seq=4")
	before := r.Status().Inactive
	if r.wait(ms); before || !r.Status().Inactive {
		t.Errorf("inactive before T4: %t, and after: %t", before, r.Status().Inactive)
	}
}

func TestTalkingTooLong(t *testing.T) {
	r := newServer(t, Settings{Timers: Timers{T2: 5 * second, T3: 2500 * ms}})
	a, _ := r.join(Options{}), r.join(Options{})
	a.holds(0)
	talkFor := func(d time.Duration) {
		for range d / (100 * ms) {
			if !a.talks() {
				t.Fatalf("cut off at %s", r.wheel.Now().Sub(0))
			}
			r.wait(100 * ms)
		}
	}
	r.wait(3 * second) // T2 runs from the first packet
	talkFor(2 * second)
	a.request()
	r.expect("a: Granted duration=3 priority=0 ssrc=1")
	talkFor(3 * second)
	r.expect("a: Revoke cause=2")
	r.expectState(PendingRevoke, "a", "")
	talkFor(2500 * ms)
	r.expect("a: Revoke cause=2", "a: Revoke cause=2", "a: Idle seq=2", "b: Idle seq=2")
}

func TestMediaWithoutPermissionIsRevoked(t *testing.T) {
	r := newServer(t, Settings{})
	a := r.join(Options{})
	if first, second := a.talks(), a.talks(); first || second {
		t.Error("it was distributed")
	}
	r.wait(second)
	r.expect("a: Revoke cause=3", "a: Revoke cause=3")
	a.release()
	r.wait(time.Minute)
	r.expect("a: Idle seq=1")

	a.talks() // one that neither releases nor goes on is left alone in the end
	r.wait(time.Minute)
	r.expect("a: Revoke cause=3", "a: Revoke cause=3", "a: Revoke cause=3", "a: Revoke cause=3")
}

func TestJoiningAndLeaving(t *testing.T) {
	r := newServer(t, Settings{})
	a := r.join(negotiated)
	r.Greet(&a.Member)
	a.request()
	r.expect("a: Idle seq=1", "a: Deny cause=3")
	r.Ask(&a.Member, Implicit{Priority: 7, Urgency: Emergency})
	r.expect("a: Granted duration=30 priority=7 ssrc=1 bits=D")

	b, c := r.join(negotiated), r.join(negotiated)
	r.Greet(&b.Member)
	r.expect("b: Taken seq=3 party=sip:a ssrc=1 may=1 bits=D")
	b.request()
	c.request()
	r.take()
	r.Leave(&b.Member)
	r.Leave(&a.Member)
	r.expect("c: Granted duration=30 priority=0 ssrc=3")
	r.Stop()
	if _, running := r.wheel.Next(); running {
		t.Error("a timer is still running")
	}
}

func TestAmbientListening(t *testing.T) {
	for remote, granted := range map[bool]string{true: "Granted!", false: "Granted"} {
		r := newServer(t, Settings{Ambient: true, Policy: Policy{Talker: "sip:b", RemotelyInitiated: remote}})
		a, b := r.join(negotiated), r.join(negotiated)
		r.Greet(&b.Member)
		r.expect("a: Taken seq=1 party=sip:b ssrc=2 may=0", "b: "+granted+" duration=30 priority=0 ssrc=2")
		b.says(b.message(wire.FloorAck).Source(wire.SourceParticipant).Acknowledged(wire.FloorGranted).Location(wire.Location{Type: wire.LocationServiceArea, Code: 7}))
		for range 60 { // there is no T2
			r.wait(second)
			b.talks()
		}
		a.requestAt(200)
		r.expect("a: Deny cause=5")
		if r.wait(10 * second); !b.talks() {
			t.Error("it is not heard again after a gap")
		}
		if b.Location().Code != 7 {
			t.Errorf("the location is %+v", b.Location())
		}
	}
}

func TestDualFloor(t *testing.T) {
	start := func() (r *rig, first, second *peer) {
		r = newServer(t, Settings{Override: true, Timers: Timers{T12: 2 * time.Second}})
		first, second = r.join(negotiated), r.join(negotiated)
		r.join(Options{Hears: Overriding})
		r.join(Options{Hears: Overridden})
		first.holds(1)
		second.requestAt(9)
		const taken = "Taken seq=3 party=sip:b ssrc=2 may=1 bits=G"
		r.expect("a: "+taken, "b: Granted duration=2 priority=9 ssrc=2 bits=G", "c: Idle seq=2", "c: "+taken)
		return r, first, second
	}

	r, a, b := start()
	for talker, want := range map[*peer]Hearing{a: Overridden, b: Overriding} {
		if stream, ok := r.Media(&talker.Member, talker.id); !ok || stream != want || r.peers[2].WantsMedia(stream) != (want == Overriding) {
			t.Errorf("%s has stream %d, %t", talker.name, stream, ok)
		}
	}
	r.wait(2 * second) // T12, without grace
	const idle, restored = "Idle seq=4 bits=G", "Taken seq=5 party=sip:a ssrc=1 may=1"
	r.expect("a: "+idle, "b: Revoke cause=2 bits=G", "b: "+idle, "b: "+restored, "c: "+idle, "c: "+restored)

	// When the overridden talker ends, those that hear both are told Floor Idle, but
	// stay 'U: not permitted and Floor Taken': a request is queued, not granted.
	r, a, b = start()
	both, waiting := r.join(negotiated), r.join(negotiated)
	waiting.holds(0)
	a.release()
	const only = "Taken seq=5 party=sip:b ssrc=2 may=1"
	r.expect("a: Idle seq=4", "a: "+only, "b: Idle seq=4", "d: Idle seq=4", "d: "+only, "e: Idle seq=4", "f: "+only)
	both.request()
	r.expect("e: QueuePositionInfo place=2/0")
	if stream, _ := r.Media(&b.Member, b.id); stream != Both {
		t.Errorf("the one talker has stream %d", stream)
	}
}

func TestTemporaryGroupCollectsRequests(t *testing.T) {
	r := newServer(t, Settings{Policy: Policy{Initialising: true}})
	a, b, c := r.three(negotiated)
	r.Greet(&a.Member)
	a.requestAt(1)
	b.requestAt(2)
	c.says(c.asking().TrackInfo(track(false), 7))
	r.expect("a: QueuePositionInfo place=1/1", "b: QueuePositionInfo place=1/2", "c: Deny cause=1 track=[7]")
	r.Configure(Settings{})
	r.expectState(Taken, "b", "a")
}

func TestUnicastMediaFlowControl(t *testing.T) {
	r := newServer(t, Settings{})
	a := r.join(Options{})
	for _, resume := range []bool{false, true} {
		if a.says(a.message(wire.UnicastMediaFlowControl).MediaFlow(resume).WantAck(true)); a.WantsMedia(Both) != resume {
			t.Errorf("resume %t had no effect", resume)
		}
		r.expect("a: Ack source=2 type=11")
	}
}

func TestTalkersBehindOneMemberAreToldApartBySSRC(t *testing.T) {
	r := newServer(t, Settings{})
	relay := r.join(Options{})
	r.Ask(&relay.Member, Implicit{Behind: true, Reference: 1})
	r.Media(&relay.Member, 101)
	say := func(kind wire.Kind, ssrc uint32) {
		relay.says(wire.Build(nil, kind, ssrc).TrackInfo(track(true), ssrc))
	}
	heard := func(ssrc uint32) bool {
		_, ok := r.Media(&relay.Member, ssrc)
		return ok
	}
	for round := range 2 { // these clients have another SSRC for RTP than for floor control
		for _, client := range []uint32{1, 2} {
			say(wire.FloorRequest, client)
			otherHasTalked := round > 0 || client == 2
			if own, other := 100+client, 103-client; !heard(own) || otherHasTalked && heard(other) {
				t.Errorf("client %d is not heard, or not alone", client)
			}
			say(wire.FloorRelease, client)
		}
	}
}
