package mb2_test

import (
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/network/mb2/bmsc"
	"mbmsgw/internal/network/mb2/diameter"
	"mbmsgw/mbms"
)

// This file is of BM-SCs that work in part.

func odd(t *testing.T, alter func(request, answer diameter.Set) diameter.Set) *peer {
	return newPeer(t, func(s *bmsc.Setup) { s.Alter = alter })
}

func withResult(result diameter.Result, answer diameter.Set) diameter.Set {
	return slices.Insert(answer, 1, diameter.ResultCode.Of(result))
}

func isAction(request diameter.Set, action uint32) bool {
	got, ok := diameter.StartStop.Find(diameter.BearerRequest.In(request))
	return ok && got == action
}

func isRefresh(request diameter.Set) bool {
	return diameter.TMGI.In(diameter.AllocationRequest.In(request)).IsValid()
}

func TestFallbackFromOneThatOnlyAnswersHeartbeats(t *testing.T) {
	t.Parallel()
	busy := odd(t, func(request, answer diameter.Set) diameter.Set {
		if diameter.AllocationRequest.In(request) != nil {
			return withResult(3004, answer)
		}
		return answer
	})
	cfg := configFor(busy, newPeer(t))
	cfg.OutageLimit = 500 * time.Millisecond
	newRig(t, cfg, declared("a")).await("the fallback", func(s *mb2.Status) bool { return s.OnFallback && s.Bearers[0].Active })
}

func TestADeadBearerIsFoundOutAllTheSame(t *testing.T) {
	for name, alter := range map[string]func(request, answer diameter.Set, first func() bool) diameter.Set{
		"refreshes are refused": func(request, answer diameter.Set, _ func() bool) diameter.Set {
			if isRefresh(request) {
				return slices.Insert(answer, 1, diameter.AllocationResponse.Of(diameter.Set{diameter.AllocationResult.Of(diameter.NoResources)}))
			}
			return answer
		},
		"verifying fails once": func(request, answer diameter.Set, first func() bool) diameter.Set {
			if isAction(request, diameter.Update) && first() {
				return slices.Insert(answer, 1, diameter.BearerResponse.Of(diameter.Set{diameter.BearerResult.Of(diameter.SystemError)}))
			}
			return answer
		},
		"a response is malformed": func(request, answer diameter.Set, first func() bool) diameter.Set {
			if isAction(request, diameter.Update) && first() {
				short := diam.NewAVP(3508, 0xc0, diameter.Vendor3GPP, datatype.OctetString("ab"))
				return append(answer[:6], diameter.BearerResponse.Of(append(diameter.BearerResponse.In(answer), short)))
			}
			return answer
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var used atomic.Bool
			p := odd(t, func(request, answer diameter.Set) diameter.Set {
				return alter(request, answer, func() bool { return !used.Swap(true) })
			})
			r := newRig(t, configFor(p), declared("a"))
			before := r.bearer()
			p.cut(true)
			r.await("the outage", func(s *mb2.Status) bool { return !s.Up })
			p.Terminate()
			p.cut(false)
			r.bearer(func(b *mbms.BearerConfig) bool { return b != before })
		})
	}
}

func TestHeartbeatsOutlastARefusal(t *testing.T) {
	t.Parallel()
	var refuse atomic.Bool
	r := newRig(t, configFor(odd(t, func(_, answer diameter.Set) diameter.Set {
		if refuse.Swap(false) {
			return withResult(5012, answer)
		}
		return answer
	})), declared("a"))
	r.bearer()
	refuse.Store(true)
	r.granted(mb2.Heartbeat, r.Status().Requests[mb2.Heartbeat][mb2.Granted]+3)
}

func TestOneBearerDoesNotHoldUpTheNext(t *testing.T) {
	t.Parallel()
	a := declared("a")
	a.Areas = []uint16{9}
	r := newRig(t, configFor(odd(t, func(request, answer diameter.Set) diameter.Set {
		if slices.Equal(diameter.ServiceArea.In(diameter.BearerRequest.In(request)), a.Areas) {
			return withResult(3002, answer)
		}
		return answer
	})), a, declared("b"))
	r.fault(0, "cannot be delivered")
	r.bearer(func(b *mbms.BearerConfig) bool { return b.Name == "b" })
}

func TestRefreshWithoutALifetime(t *testing.T) {
	t.Parallel()
	p := newPeer(t, func(s *bmsc.Setup) {
		s.Lifetime, s.Alter = 2*time.Second, func(request, answer diameter.Set) diameter.Set {
			if isRefresh(request) {
				return slices.Insert(answer, 1, diameter.AllocationResponse.Of(diameter.AllocationResponse.In(answer)[:1]))
			}
			return answer
		}
	})
	r := newRig(t, configFor(p), declared("a"))
	if r.granted(mb2.Refresh, 3); r.Status().Lost[mb2.CauseExpiry] > 0 {
		t.Error("the TMGI has expired")
	}
}
