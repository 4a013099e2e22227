package gateway_test

import (
	"errors"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/floor/participant"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/tools/sim"
	"mbmsgw/unicast"
)

// link makes a session of lower a non-controlling one, under the same session of
// upper. As in SIP, the one offers ports and the other answers.
func link(t *testing.T, lower, upper *gateway.Gateway, id string, spec gateway.SessionSpec) {
	t.Helper()
	spec.Role = gateway.RoleNonControlling
	offer, _, offerErr := lower.PutSession(id, spec)
	answer, _, answerErr := upper.PutLeg(id, "lower", gateway.LegSpec{
		User: spec.Group, Client: offer.LocalControlling, Floor: gateway.FloorOptions{NonControlling: true, MaxPriority: 255},
	})
	spec.Controlling = answer.LocalClient
	_, _, err := lower.PutSession(id, spec)
	if err = errors.Join(offerErr, answerErr, err); err != nil {
		t.Fatal(err)
	}
}

// A chain is three gateways, which the simulator takes for one that arbitrates.
// Listening reports go to the participating one.
type chain struct {
	*gateway.Gateway
	nonControlling, controlling *gateway.Gateway
	t                           *testing.T
}

func (c chain) PutSession(id string, spec gateway.SessionSpec) (gateway.Session, bool, error) {
	if _, _, err := c.controlling.PutSession(id, spec); err != nil {
		return gateway.Session{}, false, err
	}
	link(c.t, c.nonControlling, c.controlling, id, gateway.SessionSpec{Group: spec.Group})
	return c.Gateway.PutSession(id, gateway.SessionSpec{Group: spec.Group})
}

// PutLeg puts the dispatcher on the controlling gateway itself.
func (c chain) PutLeg(sessionID, id string, spec gateway.LegSpec) (gateway.Leg, bool, error) {
	if id == "dispatch" {
		return c.controlling.PutLeg(sessionID, id, spec)
	}
	own := gateway.LegSpec{User: spec.User, Client: spec.Client}
	offer, _, offerErr := c.Gateway.PutLeg(sessionID, id, own)
	spec.Client = offer.LocalControlling
	answer, _, answerErr := c.nonControlling.PutLeg(sessionID, id, spec)
	own.Controlling = answer.LocalClient
	leg, created, err := c.Gateway.PutLeg(sessionID, id, own)
	return leg, created, errors.Join(offerErr, answerErr, err)
}

func TestTheWholeChain(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	open := func(firstPort uint16) *rig {
		return newRig(t, func(c *gateway.Config) { c.Ports = unicast.PortRange{First: firstPort, Last: firstPort + 999} })
	}
	participating, nonControlling, controlling := open(21000), open(22000), open(23000)
	r := participating
	lo, err := net.InterfaceByName("lo")
	r.must(err)
	var timeline []string
	w, err := sim.New(sim.Setup{
		Gateway: chain{participating.Gateway, nonControlling.Gateway, controlling.Gateway, t}, Arbitrated: true,
		TMGI: tmgi, GeneralPurpose: r.cfg.Bearers[0].GeneralPurpose, Link: lo, ControllingAddress: loopback, ClientAddress: loopback,
		Narrate: func(_ time.Duration, who, what string) { timeline = append(timeline, who+" "+what) },
	})
	r.must(err)
	defer w.Close()

	g := w.AddGroup("fire", gateway.FloorPolicy{MaxTalkers: 2})
	options := gateway.FloorOptions{Queueing: true, MaxPriority: 9}
	a, b, c, chief, dispatch := g.Join("a", options), g.Join("b", options), g.Join("c", options), g.Join("chief", options), g.Join("dispatch", options)
	r.must(w.Run(t.Context(), 0))
	for _, client := range []*sim.Client{a, b, c, chief} {
		client.EnterCoverage()
	}
	// until runs the call up to a line of its timeline, and then a little further.
	until := func(line string) {
		t.Helper()
		defer func() { timeline = nil }()
		testenv.Eventually(t, line, func() bool {
			r.must(w.Run(t.Context(), 100*time.Millisecond))
			return slices.ContainsFunc(timeline, func(got string) bool { return strings.HasPrefix(got, line) })
		})
		r.must(w.Run(t.Context(), 100*time.Millisecond))
	}
	expect := func(talkers, queue string) {
		t.Helper()
		s, err := controlling.Session("fire")
		r.must(err)
		var got [2]string
		for i, claims := range [][]gateway.FloorClaim{s.FloorStatus.Talkers, s.FloorStatus.Queue} {
			for _, claim := range claims {
				got[i] += strings.TrimSuffix(claim.User, ".fire@example.org")[len("sip:"):] + " "
			}
		}
		if got != [2]string{talkers, queue} {
			t.Fatalf("talking and queued: %q, want %q and %q", got, talkers, queue)
		}
	}

	a.Talk(time.Minute, participant.Request{Priority: 2})
	until("chief has joined")
	b.Talk(time.Minute, participant.Request{Priority: 1})
	until("b Floor Granted")
	expect("a b ", "")
	c.Talk(time.Minute, participant.Request{Priority: 1})
	until("c is queued")
	expect("a b ", "c ")
	chief.Talk(time.Minute, participant.Request{Priority: 9, Preemptive: true})
	until("chief Floor Granted")
	expect("a chief ", "c ")
	a.Release()
	until("c Floor Granted")
	dispatch.Talk(time.Minute, participant.Request{Priority: 5, Preemptive: true})
	until("dispatch Floor Granted")
	expect("chief dispatch ", "")

	report, err := w.Finish(t.Context())
	r.must(errors.Join(err, report.Err()))
	expect("", "")
	for _, client := range report.Clients {
		if client.Spoken == 0 || client.Owed == 0 || (client.Bearer.Packets > 0) != client.InCoverage {
			t.Errorf("%+v", client)
		}
	}
}
