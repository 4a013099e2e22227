package gateway_test

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/testenv"
	"mbmsgw/mbms"
)

func TestWhyALegIsOnUnicast(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, func(c *gateway.Config) { c.MBMS.MinListeners = 2 })
	put := func(id string, spec gateway.SessionSpec) error { _, _, err := r.PutSession(id, spec); return err }
	l := r.leg("a")
	expect := func(err error, want mbms.Reason) {
		t.Helper()
		r.must(err)
		leg, err := r.Leg(call, "a")
		if r.must(err); leg.WhyUnicast != want {
			t.Errorf("got %q, want %q", leg.WhyUnicast, want)
		}
	}
	if only := r.leg("b", func(s *gateway.LegSpec) { s.UnicastOnly = true }); only.WhyUnicast != mbms.UnicastOnly {
		t.Errorf("got %q", only.WhyUnicast)
	}
	expect(put(call, gateway.SessionSpec{Group: group, Call: gateway.PrivateCall}), mbms.KindOfCall)
	expect(put(call, gateway.SessionSpec{Group: group}), mbms.NoGeneralPurposeReport)
	expect(r.ReportGeneralPurpose(l.User, tmgi, true), mbms.TooFewListeners)
	expect(r.ReportGeneralPurpose("sip:b@example.org", tmgi, true), mbms.NoConversation)
	expect(r.SuspendBearer(tmgi, true), mbms.BearerSuspended)
	expect(errors.Join(r.SuspendBearer(tmgi, false), r.MoveToUnicast(call)), mbms.HeldOnUnicast)

	r.must(errors.Join(r.AllowBearers(call), put("rival", gateway.SessionSpec{Group: "sip:rival", Bearers: []mbms.TMGI{tmgi}})))
	from := r.end(loopback)
	rival, _, err := r.PutLeg("rival", "a", gateway.LegSpec{User: "sip:r", Controlling: from.endpoints()})
	r.must(err)
	from.media.Send(rival.LocalControlling.Media, speech(1))
	r.general.Next()
	l.mediaDown(speech(1))
	expect(nil, mbms.NoFreeSubchannel)
	r.must(r.DeleteSession("rival"))
	l.floorDown(taken(1).Bytes())
	expect(nil, mbms.NoListeningReport)
	expect(r.ReportListening(call, "a", tmgi, true), mbms.OnBearer)
	expect(r.ReportListening(call, "a", tmgi, false), mbms.ReportedNotListening)
	expect(r.SetLink(tmgi, mbms.Link{Down: true}), mbms.LinkDown)
}

func TestARefusedReloadChangesNothing(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	l := r.listeners(1)[0]
	next := r.cfg
	next.Limits.Legs, next.Bearers = 1, nil
	for i := range gateway.MaxBearers + 1 {
		b := r.cfg.Bearers[0]
		b.TMGI, _ = mbms.ParseTMGI(fmt.Sprintf("%06x", i))
		next.Bearers = append(next.Bearers, b)
	}
	if err := r.Reload(next); !errors.Is(err, gateway.ErrFull) {
		t.Errorf("got %v", err)
	}
	r.leg("second")
	l.mediaDown(speech(1))
	r.media.Expect(speech(1))
}

func TestTimingsAreTaken(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, func(c *gateway.Config) { c.Workers, c.MBMS.T16 = 1, time.Millisecond })
	l, begun := r.listeners(1)[0], time.Now()
	for n := range uint16(5) {
		l.mediaDown(speech(n))
		r.media.Expect(speech(n))
	}
	l.floorDown(idle(1).Bytes())
	r.floor.Next()
	r.general.Next()
	r.general.Next()
	count := func(h gateway.Histogram) (n uint64) {
		for _, in := range h.Buckets {
			n += in
		}
		return n
	}
	got := r.stats().Timings[0]
	if count(got.MediaDelay) != 5 || count(got.FloorDelay) != 1 || count(got.TimerLateness) == 0 || got.Busy <= 0 ||
		got.MediaDelay.Sum <= 0 || got.MediaDelay.Sum > 5*time.Since(begun) {
		t.Errorf("got %+v", got)
	}
}

func TestOneCaptureAtATime(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	results := make(chan error)
	for range 2 {
		go func() { _, err := r.Capture(ctx, call, 1); results <- err }()
	}
	if err := <-results; !errors.Is(err, gateway.ErrConflict) {
		t.Errorf("got %v", err)
	}
	cancel()
	r.must(<-results)
	if _, err := r.Capture(ctx, "none", 1); !errors.Is(err, gateway.ErrNotFound) {
		t.Errorf("got %v", err)
	}
}

func TestReportsGoWithTheirSubchannel(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, func(c *gateway.Config) { c.Limits.Users = 1 })
	_, _, err := r.PutSession(call, gateway.SessionSpec{Group: group})
	r.must(errors.Join(err, r.ReportGeneralPurpose(r.leg("a").User, tmgi, true)))
	r.cfg.Bearers[0].GeneralPurpose = netip.MustParseAddrPort("239.10.0.9:20000")
	r.must(r.Reload(r.cfg))
	if leg, err := r.Leg(call, "a"); err != nil || leg.WhyUnicast != mbms.NoGeneralPurposeReport {
		t.Errorf("got %q and %v", leg.WhyUnicast, err)
	}
	r.must(r.ReportGeneralPurpose("sip:another", tmgi, true))
}
