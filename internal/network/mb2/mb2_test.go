package mb2_test

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/network/mb2/bmsc"
	"mbmsgw/internal/network/mb2/diameter"
	"mbmsgw/mbms"
)

func TestLifeOfABearer(t *testing.T) {
	t.Parallel()
	p := newPeer(t, func(s *bmsc.Setup) { s.Lifetime = 4 * time.Second })
	d := declared("a")
	r := newRig(t, configFor(p), d)
	first := r.bearer()
	r.granted(mb2.Refresh, 2)

	d.Areas, d.ARP.Priority = []uint16{1, 2}, 1
	r.Declare([]mb2.Declared{d})
	if b := r.bearer(func(b *mbms.BearerConfig) bool { return len(b.Areas) == 2 }); b.TMGI != first.TMGI || b.Link != first.Link {
		t.Errorf("a change of areas made %+v of %+v", b, first)
	}
	d.Bitrate = 256
	r.Declare([]mb2.Declared{d})
	if b := r.bearer(func(b *mbms.BearerConfig) bool { return b.Bitrate == 256 }); b.TMGI != first.TMGI {
		t.Errorf("a change of bit rate changed the TMGI to %s", b.TMGI)
	}
	r.Declare([]mb2.Declared{declared("b")})
	r.bearer(func(b *mbms.BearerConfig) bool { return b.Name == "b" })
	p.holds(t, 1, 1)

	r.stop()
	p.holds(t, 0, 0)
	s := r.Status()
	for procedure, want := range map[mb2.Procedure]uint64{mb2.Allocate: 2, mb2.Activate: 3, mb2.Modify: 1, mb2.Deactivate: 3, mb2.Deallocate: 2} {
		if got := s.Requests[procedure]; got[mb2.Granted] != want || got[mb2.Refused] > 0 {
			t.Errorf("%s: %v, want %d granted", procedure, got, want)
		}
	}
	if s.Lost != (mb2.Counts{}).Lost {
		t.Errorf("lost: %v", s.Lost)
	}
}

func TestRefusalsAreInWords(t *testing.T) {
	t.Parallel()
	p := newPeer(t, func(s *bmsc.Setup) { s.TMGIs, s.LastArea, s.Bitrate = 3, 9, 200 })
	a, b, c := declared("a"), declared("b"), declared("c")
	b.Areas, c.Bitrate = []uint16{10}, 300
	r := newRig(t, configFor(p), a, b, c, declared("d"))
	r.fault(1, "activate: a service area is unknown")
	r.fault(2, "activate: no resources")
	r.fault(3, "allocate: too many TMGIs")
	before := r.bearer()

	// A change that is refused leaves the bearer running as it was.
	a.Areas = []uint16{11}
	r.Declare([]mb2.Declared{a})
	r.fault(0, "modify: a service area is unknown")
	if r.bearer() != before {
		t.Error("the bearer has been disturbed")
	}
	p.holds(t, 1, 1)
}

// altering changes the answers to requests for an activation, while it is on.
func altering(on *atomic.Bool, alter func(answer diameter.Set) diameter.Set) func(*bmsc.Setup) {
	on.Store(true)
	return func(s *bmsc.Setup) {
		s.Alter = func(request, answer diameter.Set) diameter.Set {
			if action, ok := diameter.StartStop.Find(diameter.BearerRequest.In(request)); ok && action == diameter.Start && on.Load() {
				return alter(answer)
			}
			return answer
		}
	}
}

func TestAnswersThatCannotBeUsed(t *testing.T) {
	inResponse := func(extra diameter.Set) func(diameter.Set) diameter.Set {
		return func(answer diameter.Set) diameter.Set {
			return append(diameter.Set{diameter.BearerResponse.Of(append(extra, diameter.BearerResponse.In(answer)...))}, answer...)
		}
	}
	for words, alter := range map[string]func(diameter.Set) diameter.Set{
		"requires MB2-U security": inResponse(diameter.Set{diameter.MB2USecurity.Of(1)}),
		"lacks a usable address":  inResponse(diameter.Set{diameter.BMSCPort.Of(70000)}),
		"result bit 20":           inResponse(diameter.Set{diameter.BearerResult.Of(1 << 20)}),
		"unable to comply (5012)": func(answer diameter.Set) diameter.Set { return slices.Insert(answer, 1, diameter.ResultCode.Of(5012)) },
	} {
		t.Run(words, func(t *testing.T) {
			t.Parallel()
			var on atomic.Bool
			p := newPeer(t, altering(&on, alter))
			r := newRig(t, configFor(p), declared("a"))
			r.await(words, func(s *mb2.Status) bool {
				if s.Bearers[0].Active {
					t.Fatal("the bearer is in use")
				}
				return strings.Contains(s.Bearers[0].Fault, words)
			})
			on.Store(false)
			r.bearer()
			p.holds(t, 1, 1)
		})
	}
}

func TestALostAnswerLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	var on atomic.Bool
	p := newPeer(t, altering(&on, func(diameter.Set) diameter.Set { on.Store(false); return nil }))
	cfg := configFor(p)
	cfg.Timeout = time.Second
	r := newRig(t, cfg, declared("a"))
	r.bearer()
	if p.holds(t, 1, 1); r.Status().Requests[mb2.Activate][mb2.Unanswered] != 1 {
		t.Errorf("requests: %v", r.Status().Requests)
	}
}

func TestActivationUnderWay(t *testing.T) {
	t.Parallel()
	never := newRig(t, configFor(newPeer(t, func(s *bmsc.Setup) { s.Delay = time.Hour })), declared("a"))
	never.granted(mb2.Activate, 1)
	never.granted(mb2.Heartbeat, 3)
	never.noBearer()
	newRig(t, configFor(newPeer(t, func(s *bmsc.Setup) { s.Delay = 100 * time.Millisecond })), declared("a")).bearer()
}

func TestBearerEvents(t *testing.T) {
	t.Parallel()
	p := newPeer(t)
	r := newRig(t, configFor(p), declared("a"))
	first := r.bearer()
	p.Terminate()
	if second := r.bearer(func(b *mbms.BearerConfig) bool { return b != first }); second.TMGI != first.TMGI {
		t.Errorf("the TMGI has changed to %s", second.TMGI)
	}
	p.Expire()
	r.bearer(func(b *mbms.BearerConfig) bool { return b.TMGI != first.TMGI })
	if lost := r.Status().Lost; lost[mb2.CauseTerminated] != 1 || lost[mb2.CauseExpiry] != 1 {
		t.Errorf("lost: %v", lost)
	}
}

func TestShortOutage(t *testing.T) {
	t.Parallel()
	p := newPeer(t)
	r := newRig(t, configFor(p), declared("a"))
	before := r.bearer()
	outage := func(meanwhile func()) {
		p.cut(true)
		r.await("the outage", func(s *mb2.Status) bool { return !s.Up })
		meanwhile()
		p.cut(false)
	}
	outage(func() {})
	if r.granted(mb2.Modify, 1); r.bearer() != before {
		t.Error("the bearer has been disturbed")
	}
	// What the BM-SC could not tell us comes out afterwards.
	for _, fault := range []func(){p.Terminate, p.Expire} {
		outage(fault)
		before = r.bearer(func(b *mbms.BearerConfig) bool { return b != before })
		p.holds(t, 1, 1)
	}
}

func TestTMGIExpiresDuringAnOutage(t *testing.T) {
	t.Parallel()
	p := newPeer(t, func(s *bmsc.Setup) { s.Lifetime = 2 * time.Second })
	r := newRig(t, configFor(p), declared("a"))
	r.bearer()
	p.cut(true)
	r.fault(0, "expired without being refreshed")
	r.noBearer()
}

func TestLongOutageAndFallback(t *testing.T) {
	t.Parallel()
	first, second := newPeer(t), newPeer(t)
	cfg := configFor(first, second)
	cfg.OutageLimit = time.Second
	r := newRig(t, cfg, declared("a"))
	before := r.bearer()
	second.cut(true)
	first.cut(true)
	r.noBearer()
	first.cut(false)
	if b := r.bearer(); b.TMGI != before.TMGI || b.Link != before.Link {
		t.Errorf("the bearer that was still there is now %+v", b)
	}

	second.cut(false)
	first.cut(true)
	second.holds(t, 1, 1)
	r.await("the fallback", func(s *mb2.Status) bool { return s.OnFallback && s.Bearers[0].Active })
	// What was left at the first is given back when it is next in use.
	first.cut(false)
	second.cut(true)
	r.await("the first", func(s *mb2.Status) bool { return !s.OnFallback && s.Bearers[0].Active })
	if first.holds(t, 1, 1); r.bearer().TMGI == before.TMGI || r.Status().Lost[mb2.CauseOutage] != 3 {
		t.Errorf("%+v", r.Status())
	}
}

func TestOurRestartCounterFreesWhatWeForgot(t *testing.T) {
	t.Parallel()
	p := newPeer(t)
	forgetful := newRig(t, configFor(p), declared("a"), declared("b"))
	p.holds(t, 2, 2)
	p.cut(true)
	forgetful.await("the outage", func(s *mb2.Status) bool { return !s.Up })
	forgetful.stop()
	p.cut(false)
	time.Sleep(time.Second) // the counter is in seconds
	newRig(t, configFor(p), declared("c")).bearer()
	p.holds(t, 1, 1)
}

func TestWithoutHeartbeats(t *testing.T) {
	t.Parallel()
	p := newPeer(t)
	cfg := configFor(p)
	cfg.Features, cfg.HeartbeatFeature = 2, 2 // which the BM-SC does not have
	r := newRig(t, cfg, declared("a"))
	r.bearer()
	time.Sleep(5 * cfg.Heartbeat)
	if s := r.Status(); !s.Up || s.Requests[mb2.Heartbeat][mb2.Granted] != 1 {
		t.Errorf("%+v", s)
	}
}
