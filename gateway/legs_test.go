package gateway_test

import (
	"context"
	"errors"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"sync"
	"testing"

	"mbmsgw/gateway"
	"mbmsgw/internal/testenv"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

func openFiles(t *testing.T) int {
	entries, err := os.ReadDir("/proc/self/fd")
	if err != nil {
		t.Fatal(err)
	}
	return len(entries)
}

func TestPortRule(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	free := r.stats().FreePortBlocks
	a, b := r.leg("a"), r.leg("b")
	if a.LocalControlling != b.LocalControlling || a.LocalClient != b.LocalClient || a.LocalClient == a.LocalControlling {
		t.Errorf("legs with unique endpoints got %+v and %+v", a.Leg, b.Leg)
	}

	// A controlling function that sends every leg from one port.
	c := r.leg("c", func(s *gateway.LegSpec) { s.Controlling = a.Controlling })
	c.controlling = a.controlling
	if c.LocalControlling == a.LocalControlling || c.LocalClient != a.LocalClient {
		t.Errorf("a clashing leg got %+v", c.Leg)
	}
	a.mediaDown(speech(1))
	c.mediaDown(speech(2))
	a.client.media.Expect(speech(1))
	c.client.media.Expect(speech(2))

	// A client that is not known yet, and then is.
	d := r.leg("d", func(s *gateway.LegSpec) { s.Client = unicast.Endpoints{} })
	d.mediaDown(speech(1))
	d.mediaUp(speech(1))
	r.expectDrops(map[gateway.Drop]uint64{gateway.DropNoPeer: 1, gateway.DropStranger: 1})
	d.Client = d.client.endpoints()
	for _, l := range []*testLeg{a, c, d} {
		again, created, err := r.PutLeg(call, l.ID, l.LegSpec)
		if again.WhyUnicast = l.WhyUnicast; err != nil || created || again != l.Leg { // a conversation has begun since
			t.Errorf("a repeat gave %+v, %t, %v; want %+v", again, created, err, l.Leg)
		}
	}
	if d.LocalClient == a.LocalClient {
		t.Error("an unknown client got the shared ports")
	}
	d.mediaDown(speech(2))
	d.client.media.Expect(speech(2))

	// A leg that moves onto another's endpoint must leave the shared ports.
	b.Controlling = a.Controlling
	moved, _, err := r.PutLeg(call, "b", b.LegSpec)
	if err != nil || moved.LocalControlling == a.LocalControlling {
		t.Errorf("the move gave %+v, %v", moved, err)
	}

	// The place that a leaves on the shared ports is not given to the next such leg.
	r.must(r.DeleteLeg(call, "a"))
	r.leg("e", func(s *gateway.LegSpec) { s.Controlling = a.Controlling })
	files := openFiles(t)
	a.mediaDown(speech(3))
	b.mediaDown(speech(3))
	r.must(r.DeleteSession(call))
	r.expectDrops(map[gateway.Drop]uint64{gateway.DropNoPeer: 1, gateway.DropStranger: 3})
	if closed, now := files-openFiles(t), r.stats().FreePortBlocks; closed != 12 || now != free {
		t.Errorf("%d sockets closed and %v blocks free, want 12 and %v", closed, now, free)
	}
}

func TestVouchedEndpointsSharePortsBeforeTheyAreKnown(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, func(c *gateway.Config) { c.Client.UniqueEndpoints = true })
	unknown := func(s *gateway.LegSpec) { s.Client = unicast.Endpoints{} }
	if a, b, c := r.leg("a"), r.leg("b", unknown), r.leg("c", unknown); a.LocalClient != b.LocalClient || a.LocalClient != c.LocalClient {
		t.Errorf("got %v, %v and %v", a.LocalClient, b.LocalClient, c.LocalClient)
	}
}

func TestPortsOfOtherProgramsAreSkipped(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	testenv.ListenOn(t, netip.AddrPortFrom(loopback, 21004))
	r := newRig(t, func(c *gateway.Config) { c.Ports.First = 21001 })
	if got := r.leg("a").LocalControlling.Media.Port(); got != 21006 {
		t.Errorf("got port %d, want 21006", got)
	}
}

func TestRefusalsNameTheCauseAndChangeNothing(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, func(c *gateway.Config) {
		c.Workers, c.Ports.Last = 1, 21010 // three blocks, of which one is spare
		c.Limits = gateway.Limits{Sessions: 2, Legs: 3, LegsPerSession: 2, Users: 1}
	})
	a := r.leg("a")
	session := func(id string, spec gateway.SessionSpec) error {
		_, _, err := r.PutSession(id, spec)
		return err
	}
	leg := func(sessionID, id string, spec gateway.LegSpec) error {
		_, _, err := r.PutLeg(sessionID, id, spec)
		return err
	}
	client := func(endpoint string) error {
		return leg(call, "a", gateway.LegSpec{User: a.User, Client: unicast.Endpoints{Media: netip.MustParseAddrPort(endpoint)}})
	}
	snapshot := func() []any {
		sessions, _, _ := r.Sessions(gateway.Page{})
		legs, _, _ := r.Legs(call, gateway.Page{})
		stats := r.stats()
		stats.Timings = nil
		return []any{sessions, legs, stats, openFiles(t)}
	}
	refused := func(kind error, text string, request func() error) {
		t.Helper()
		before := snapshot()
		if err := request(); !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want %v with %q", err, kind, text)
		}
		if after := snapshot(); !reflect.DeepEqual(before, after) {
			t.Errorf("%q changed\n%+v to\n%+v", text, before, after)
		}
	}
	other, _ := mbms.ParseTMGI("00000200f110")

	refused(gateway.ErrInvalid, "bearers[1]: there is no bearer", func() error {
		return session(call, gateway.SessionSpec{Group: group, Bearers: []mbms.TMGI{tmgi, other}})
	})
	refused(gateway.ErrInvalid, "group: is missing", func() error { return session("x", gateway.SessionSpec{Bearers: []mbms.TMGI{tmgi}}) })
	refused(gateway.ErrInvalid, "group: is 256 bytes", func() error { return session("x", gateway.SessionSpec{Group: strings.Repeat("s:", 128)}) })
	refused(gateway.ErrInvalid, `id: "a\x1b[2J"`, func() error { return session("a\x1b[2J", gateway.SessionSpec{}) })
	refused(gateway.ErrConflict, "group: session", func() error { return session(call, gateway.SessionSpec{Group: "sip:other"}) })
	refused(gateway.ErrNotFound, "no session", func() error { return leg("x", "a", a.LegSpec) })
	refused(gateway.ErrNotFound, "no leg", func() error { return r.ReportListening(call, "x", tmgi, false) })
	refused(gateway.ErrConflict, "no bearer", func() error { return r.ReportListening(call, "a", other, true) })
	refused(gateway.ErrInvalid, `user: "alice" is not a URI`, func() error { return leg(call, "x", gateway.LegSpec{User: "alice"}) })
	refused(gateway.ErrConflict, "user: leg", func() error { return leg(call, "a", gateway.LegSpec{User: "sip:b"}) })
	for _, endpoint := range []string{"239.1.1.1:5000", "0.0.0.0:5000", "127.0.0.1:0", "[::1]:5000", "127.0.0.1:21002", "127.0.0.1:20999"} {
		refused(gateway.ErrInvalid, "client.media: ", func() error { return client(endpoint) })
	}
	refused(gateway.ErrFull, "widen unicast.ports", func() error { return leg(call, "x", a.LegSpec) })

	r.must(session("second", gateway.SessionSpec{}))
	refused(gateway.ErrFull, "limits.sessions", func() error { return session("third", gateway.SessionSpec{}) })
	r.leg("b")
	refused(gateway.ErrFull, "limits.legs_per_session", func() error { return leg(call, "x", a.LegSpec) })
	r.must(leg("second", "a", gateway.LegSpec{User: a.User, Controlling: r.end(loopback).endpoints()}))
	refused(gateway.ErrFull, "limit of 3 legs", func() error { return leg("second", "b", a.LegSpec) })
	r.must(r.ReportGeneralPurpose("sip:a", tmgi, true))
	refused(gateway.ErrFull, "limits.users", func() error { return r.ReportGeneralPurpose("sip:b", tmgi, true) })

	// "Not listening" is never refused for the state that the gateway is in.
	r.must(r.ReportGeneralPurpose("sip:b", tmgi, false))
	r.must(r.ReportGeneralPurpose("sip:b", other, false))
	r.must(r.ReportListening(call, "a", other, false))
}

func TestListsArePaged(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	for _, id := range []string{"e", "a", "d", "f"} {
		_, _, err := r.PutSession(id, gateway.SessionSpec{})
		r.must(err)
		r.leg(id)
	}
	sessions, more, err := r.Sessions(gateway.Page{After: "b", Limit: 2})
	if err != nil || !more || len(sessions) != 2 || sessions[0].ID != call || sessions[0].Legs != 4 || sessions[1].ID != "d" {
		t.Errorf("got %+v, %t, %v", sessions, more, err)
	}
	legs, more, err := r.Legs(call, gateway.Page{After: "d", Limit: 2})
	if err != nil || more || len(legs) != 2 || legs[0].ID != "e" || legs[1].ID != "f" {
		t.Errorf("got %+v, %t, %v", legs, more, err)
	}
}

// The rig has no traffic and no timer, so a wake-up that got lost would hang this.
func TestConcurrentRequests(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, func(c *gateway.Config) { c.Workers = 1 })
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	for range 5000 {
		var both sync.WaitGroup
		for range 2 {
			both.Go(func() {
				if _, err := r.Stats(ctx); err != nil {
					t.Error(err)
				}
			})
		}
		if both.Wait(); t.Failed() {
			return
		}
	}
}
