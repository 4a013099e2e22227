package floor

import (
	"testing"

	"mbmsgw/internal/wire"
)

// from returns a message of the controlling function's, with what its kind requires.
func from(kind wire.Kind) wire.Builder {
	b := wire.Build(nil, kind, upstreamSSRC)
	switch kind {
	case wire.FloorIdle, wire.FloorTaken:
		return b.Sequence(900)
	case wire.FloorDeny, wire.FloorRevoke:
		return b.RejectCause(1, "")
	case wire.FloorQueuePositionInfo:
		return b.QueueInfo(wire.QueueInfo{Position: 1})
	case wire.FloorAck:
		return b.Source(wire.SourceControlling).Acknowledged(wire.FloorRelease)
	}
	return b
}

// down delivers a message from the controlling function, with these references.
func (r *rig) down(b wire.Builder, references ...uint32) bool {
	if references != nil {
		b = b.TrackInfo(track(true), references...)
	}
	return r.Machine.(*NonControlling).FromControlling(r.parse(b.Bytes()))
}

func (p *peer) isGranted() {
	p.request()
	p.rig.down(from(wire.FloorGranted), p.reference)
	p.rig.take()
}

func (p *peer) acknowledges(kind wire.Kind) bool {
	return p.says(p.message(wire.FloorAck).Source(wire.SourceParticipant).Acknowledged(kind))
}

// Clause 6.5.2.2.
func TestMembersGetTemporaryIdentifiers(t *testing.T) {
	r := newNonControlling(t)
	seen, high := map[uint32]bool{}, false
	for range 200 {
		m := new(Member)
		r.Join(m)
		if seen[m.Reference()] || r.Machine.(*NonControlling).member(m.Reference()) != m || m.permitted {
			t.Fatalf("%d is taken, leads elsewhere, or begins with permission", m.Reference())
		}
		seen[m.Reference()], high = true, high || m.Reference() >= 1<<31
	}
	if !high {
		t.Error("the identifiers do not use all 32 bits")
	}
}

func TestPush(t *testing.T) {
	r := newNonControlling(t)
	a := r.join(Options{Queueing: true, MaxPriority: 5, ParticipantType: "fire", FunctionalAlias: "sip:chief"})
	b, lower := r.join(Options{Privacy: true}), r.join(Options{NonControlling: true})
	newTrack := func(queueing bool, participantType string) {
		t.Helper()
		if ti, _ := r.upstream.last.TrackInfo(); ti.Queueing != queueing || string(ti.ParticipantType) != participantType {
			t.Errorf("Track Info has %t and %q", ti.Queueing, ti.ParticipantType)
		}
	}

	a.says(a.asking().Priority(9).Indicator(wire.EmergencyCall).Raw(99, []byte("unknown")))
	r.expect("up: Request priority=5 user=sip:a alias=sip:chief bits=D track=[1]")
	newTrack(true, "fire")
	kept := false
	for field := range r.upstream.last.Fields() {
		kept = kept || string(field.Value()) == "unknown"
	}
	if !kept || r.upstream.last.SSRC != a.id {
		t.Error("the client's SSRC or its unknown field has gone")
	}
	b.says(b.asking().UserID("sip:forged").Location(wire.Location{Type: wire.LocationServiceArea, Code: 4}))
	r.expect("up: Request track=[2]")
	newTrack(false, "unknown")
	lower.says(lower.asking().UserID("sip:behind").TrackInfo(track(true), 7))
	r.expect("up: Request user=sip:behind track=[7 3]")
	newTrack(true, "x")
	r.expectState(Idle, "", "abbehind")

	a.says(a.message(wire.FloorQueuePositionRequest))
	a.says(a.message(wire.FloorRelease).WantAck(true))
	r.expect("up: QueuePositionRequest track=[1]", "up: Release! track=[1]")
	a.release() // the first may have been lost
	r.down(from(wire.FloorDeny), 1)
	r.expect("up: Release track=[1]", "a: Deny cause=1")
	a.says(a.message(wire.FloorRelease).WantAck(true)) // it has nothing to release
	r.expect("a: Ack source=3 type=4")
	r.Leave(&b.Member)
	r.expect("up: Release track=[2]")
}

// Clauses 6.5.4.6 and 6.5.5.3.5.
func TestGrantedMakesATakenForTheOthers(t *testing.T) {
	r := newNonControlling(t)
	a, b, lower := r.join(Options{}), r.join(Options{Privacy: true}), r.join(Options{NonControlling: true})
	a.request()
	b.request()
	r.take()
	r.down(from(wire.FloorGranted).Duration(30).WantAck(true), 1)
	r.expect("a: Granted! duration=30", "b: Taken seq=1 party=sip:a ssrc=1 may=1", "c: Taken seq=1 party=sip:a ssrc=1 may=1")
	r.expectState(Taken, "a", "b")
	if !a.talks() || b.last.SSRC != ourSSRC {
		t.Errorf("a may not talk, or the SSRC is %x", b.last.SSRC)
	}

	r.Configure(Settings{Broadcast: true})
	r.down(from(wire.FloorGranted), 2)
	r.expect("a: Taken seq=2 ssrc=2 may=0", "b: Granted", "c: Taken seq=2 ssrc=2 may=0")
	if a.talks() {
		t.Error("a may still talk")
	}
	r.expect("a: Revoke cause=3 bits=B")

	r.down(from(wire.FloorGranted).AudioSSRC(77), 6, 7, 3) // one that the passive queue does not know of
	r.expect("a: Taken seq=3 ssrc=77 may=0", "b: Taken seq=3 ssrc=77 may=0", "c: Granted ssrc=77 track=[6 7]")
	if !lower.talks() {
		t.Error("the lower function may not talk")
	}
}

// Clauses 6.5.4.8 and 6.5.4.9.
func TestIdleAndTakenFromTheControllingFunction(t *testing.T) {
	for kind, test := range map[wire.Kind]struct{ name, ack, queue string }{
		wire.FloorIdle:  {"Idle", "up: Ack source=3 type=5", ""},
		wire.FloorTaken: {"Taken", "up: Ack source=3 type=2", "b"},
	} {
		r := newNonControlling(t)
		_, b := r.join(Options{}), r.join(Options{})
		queued := func() {
			t.Helper()
			if got := len(r.Status().Queue); got != len(test.queue) {
				t.Errorf("after %s, the passive queue holds %d", kind, got)
			}
			b.holds(0)
		}
		b.holds(0)
		r.down(from(kind).WantAck(true), 1)
		r.expect("a: " + test.name + "! seq=1")
		queued()
		r.down(from(kind), 7, 1)
		r.expect("a: " + test.name + " seq=900 track=[7]")
		queued()
		r.down(from(kind).WantAck(true))
		r.expect(test.ack, "a: "+test.name+" seq=2", "b: "+test.name+" seq=2")
		if r.upstream.last.SSRC != ourSSRC || b.last.SSRC != ourSSRC {
			t.Error("the SSRC is not the non-controlling function's")
		}
		queued()
		r.down(from(kind))
		r.expect("a: "+test.name+" seq=3", "b: "+test.name+" seq=3")
		r.Greet(&r.join(Options{}).Member)
		r.expect("c: " + test.name + " seq=4")
	}
}

// Clause 6.5.5: each message in each state, and clauses 6.5.5.5.2 and 6.5.4.5 after it.
func TestParticipantInterface(t *testing.T) {
	const discarded = ""
	for _, test := range []struct {
		clause        string
		before, after bool // 'P: has permission'
		message       wire.Builder
		want          string
	}{
		{"6.5.5.3.2", false, false, from(wire.FloorIdle), "Idle! seq=1"},
		{"6.5.5.3.3", false, false, from(wire.FloorTaken), "Taken! seq=1"},
		{"6.5.5.3.5", false, true, from(wire.FloorGranted), "Granted!"},
		{"6.5.5.3.6", false, false, from(wire.FloorDeny), "Deny! cause=1"},
		{"6.5.5.3.7", false, false, from(wire.FloorQueuePositionInfo), "QueuePositionInfo! place=1/0"},
		{"6.5.5.3.12", false, false, from(wire.FloorReleaseMultiTalker).AudioSSRC(9), "ReleaseMultiTalker ssrc=9"},
		{"6.5.5.4.5", true, false, from(wire.FloorIdle), "Idle! seq=2"},
		{"6.5.5.4.6", true, false, from(wire.FloorTaken), "Taken! seq=2"},
		{"6.5.5.4.6", true, true, from(wire.FloorTaken).Indicator(wire.MultiTalker), "Taken! seq=2 bits=I"},
		{"6.5.5.4.7", true, true, from(wire.FloorRevoke), "Revoke cause=1"},
		{"6.5.5.4.9", true, true, from(wire.FloorReleaseMultiTalker).AudioSSRC(9), "ReleaseMultiTalker ssrc=9"},
		{"6.5.5.5.2", false, false, from(wire.FloorAck), "Ack source=2 type=4"},
		{"6.5.5.5.2", true, true, from(wire.FloorAck), "Ack source=2 type=4"},
		{"6.5.5.1", false, false, from(wire.FloorRevoke), discarded},
		{"6.5.5.1", true, true, from(wire.FloorDeny), discarded},
		{"6.5.5.1", false, false, from(wire.FloorRequest), discarded},
	} {
		t.Run(test.clause, func(t *testing.T) {
			r := newNonControlling(t)
			a := r.join(Options{})
			if test.before {
				a.isGranted()
			}
			kind := r.parse(test.message.Bytes()).Kind
			if a.acknowledges(kind) {
				t.Error("a Floor Ack was passed on before one was expected")
			}
			if r.down(test.message.WantAck(true), 1) != (test.want != discarded) {
				t.Error("it was not counted as it was treated")
			}
			if test.want != discarded {
				r.expect("a: " + test.want)
			}
			if expected := kind.MayAck() && test.want != discarded; a.acknowledges(kind) != expected || a.acknowledges(kind) || len(r.take()) != count(expected) {
				t.Errorf("a Floor Ack is expected: %t, but was not passed on just that often", expected)
			}
			if a.permitted != test.after || a.talks() != test.after {
				t.Errorf("has permission: %t", a.permitted)
			}
		})
	}
}

func count(b bool) int { return map[bool]int{true: 1}[b] }

// Clause 6.5.4.5.
func TestAckIsPushed(t *testing.T) {
	r := newNonControlling(t)
	a := r.join(Options{})
	ack := a.message(wire.FloorAck).Source(wire.SourceParticipant).Acknowledged(wire.FloorDeny).Location(wire.Location{Type: wire.LocationServiceArea, Code: 4})
	r.down(from(wire.FloorDeny).WantAck(true), 1)
	a.says(ack)
	r.down(from(wire.FloorDeny).WantAck(true), 7, 1)
	a.says(ack.TrackInfo(track(true), 7))
	r.down(from(wire.FloorDeny), 1)
	a.acknowledges(wire.FloorDeny)
	r.expect("up: Ack source=0 type=3 at=4 track=[1]", "up: Ack source=0 type=3 at=4 track=[7 1]", "a: Deny! cause=1", "a: Deny! cause=1 track=[7]", "a: Deny cause=1")
}

// Clause 6.5.4.17.
func TestReleaseMultiTalkerFromTheControllingFunction(t *testing.T) {
	r := newNonControlling(t)
	a, b := r.join(Options{}), r.join(Options{})
	a.isGranted()
	b.request()
	r.down(from(wire.FloorGranted).Indicator(wire.MultiTalker), 2)
	r.expectState(Taken, "ab", "")
	r.take()
	r.down(from(wire.FloorReleaseMultiTalker).AudioSSRC(9), 7, 2)
	r.down(from(wire.FloorReleaseMultiTalker).AudioSSRC(1))
	r.expect("a: ReleaseMultiTalker ssrc=1", "b: ReleaseMultiTalker ssrc=9 track=[7]", "b: ReleaseMultiTalker ssrc=1")
	if !a.permitted || a.talks() || !b.talks() {
		t.Error("the talker that was named is still heard, or the other is not")
	}
}

func TestDualFloorThroughANonControllingFunction(t *testing.T) {
	for _, test := range []struct {
		mark wire.Indicator
		left string
	}{{wire.DualFloor, "a"}, {0, "b"}} {
		r := newNonControlling(t)
		a, b := r.join(Options{}), r.join(Options{})
		a.isGranted()
		b.request()
		r.down(from(wire.FloorGranted).Indicator(wire.DualFloor), 2)
		r.expectState(Taken, "ab", "")
		r.down(withIndicator(from(wire.FloorIdle), test.mark))
		r.expectState(Taken, test.left, "")
		r.down(from(wire.FloorIdle))
		r.expectState(Idle, "", "")
	}
}

func TestUnknownReferencesAreDiscarded(t *testing.T) {
	r := newNonControlling(t)
	r.join(Options{})
	if r.down(from(wire.FloorGranted), 1, 9) || r.down(from(wire.FloorGranted)) || r.down(from(wire.FloorIdle).TrackInfo(track(true))) {
		t.Error("one was taken")
	}
	r.expect("up: Release track=[1 9]")
}

// Clause 6.5.2.3.3, and the way back.
func TestSwitchingRoles(t *testing.T) {
	r := newServer(t, Settings{})
	a, b, lower := r.three(negotiated)
	a.holds(9)
	b.says(b.asking().Priority(2).Location(wire.Location{Type: wire.LocationServiceArea, Code: 4}))
	lower.says(lower.asking().Priority(3).TrackInfo(track(true), 7))
	r.take()

	r.Machine = r.Machine.(*Server).StepDown(Settings{}, r.upstream)
	r.Machine.(*NonControlling).RequestAgain()
	if ti, _ := r.upstream.last.TrackInfo(); !ti.Queueing || string(ti.ParticipantType) != "unknown" {
		t.Errorf("the new Track Info is %+v", ti)
	}
	r.expect("up: Request priority=3 user=sip:c track=[7 3]", "up: Request priority=2 user=sip:b at=4 track=[2]")
	r.expectState(Taken, "a", "cb")
	r.wait(60 * second) // the server's timers have stopped, and the passive queue is not served
	if r.expect(); !a.talks() {
		t.Error("the talker was cut off")
	}
	r.down(from(wire.FloorGranted), 2)
	r.expect("a: Taken seq=2 party=sip:b ssrc=2 may=1 at=4", "b: Granted", "c: Taken seq=2 party=sip:b ssrc=2 may=1 at=4")
	a.holds(8)

	r.Machine = r.Machine.(*NonControlling).StepUp(Settings{Policy: Policy{PreemptivePriority: 100}})
	r.expect()
	r.expectState(Taken, "b", "ac")
	b.release()
	r.expect("a: Granted duration=30 priority=8 ssrc=1", "b: Taken seq=3 party=sip:a ssrc=1 may=1", "c: Taken seq=3 party=sip:a ssrc=1 may=1")
}

func TestSteppingUpFromARemoteTalker(t *testing.T) {
	r := newNonControlling(t)
	r.join(Options{})
	r.down(from(wire.FloorTaken))
	r.Machine = r.Machine.(*NonControlling).StepUp(Settings{})
	r.expect("a: Taken seq=1", "a: Idle seq=2")
}

func TestSteppingUpUnderDualFloor(t *testing.T) {
	for override, want := range map[bool]string{true: "ba", false: "b"} {
		r := newNonControlling(t)
		a, b := r.join(Options{}), r.join(Options{})
		a.isGranted()
		b.request()
		r.down(from(wire.FloorGranted).Indicator(wire.DualFloor|wire.EmergencyCall), 2)
		r.Machine = r.Machine.(*NonControlling).StepUp(Settings{Override: override})
		r.expectState(Taken, want, "")
		if stream, _ := r.Media(&b.Member, b.id); (stream == Overriding) != override {
			t.Errorf("b has stream %d", stream)
		}
	}
}
