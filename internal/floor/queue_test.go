package floor

import (
	"testing"

	"mbmsgw/internal/wire"
)

var cannotQueue = Options{MaxPriority: 200}

// overtaken returns a call in which "a" has been revoked for "b", which cannot
// queue, and the emergency of "c" has gone ahead of that.
func overtaken(t *testing.T) (r *rig, a *peer) {
	r = newServer(t, Settings{})
	a, b, c := r.join(negotiated), r.join(cannotQueue), r.join(negotiated)
	a.holds(1)
	b.holds(5)
	c.says(c.asking().Indicator(wire.EmergencyCall))
	r.take()
	return r, a
}

func TestARequestThatCannotQueueIsDeniedWhenItsPreemptionEnds(t *testing.T) {
	for name, end := range map[string]func(*rig, *peer){
		"release": func(_ *rig, a *peer) { a.release() },
		"restore": func(r *rig, _ *peer) { r.restart(Settings{}, true) },
		"step up": func(r *rig, _ *peer) {
			r.Machine = r.Machine.(*Server).StepDown(Settings{}, r.upstream).StepUp(Settings{})
		},
		"initialising": func(r *rig, a *peer) {
			r.Configure(Settings{Policy: Policy{Initialising: true}})
			a.release()
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, a := overtaken(t)
			end(r, a)
			r.expectAmong("b: Deny cause=1")
			for _, claim := range r.Status().Queue {
				if claim.User == "sip:b" {
					t.Error("it is still queued")
				}
			}
		})
	}
}

func TestADeniedRequestLeavesTheQueue(t *testing.T) {
	r := newServer(t, Settings{})
	a, b, c := r.join(negotiated), r.join(Options{}), r.join(negotiated)
	a.holds(1)
	b.says(b.asking().Indicator(wire.EmergencyCall))
	c.holds(0)
	c.ReceiveOnly = true
	b.request()
	c.request()
	r.expect("b: Deny cause=1", "c: Deny cause=5")
	r.expectState(PendingRevoke, "a", "")
}

func TestAReceiveOnlyMemberPreemptsNobody(t *testing.T) {
	r := newServer(t, Settings{Policy: Policy{PreemptivePriority: 100}})
	a, b, _ := r.three(negotiated)
	a.holds(1)
	b.holds(5)
	b.ReceiveOnly = true
	r.Configure(Settings{})
	r.expect("b: Deny cause=5")
}

func TestAReceiveOnlyTalkerIsNotGrantedAgain(t *testing.T) {
	for _, prompt := range []func(*peer){(*peer).request, func(p *peer) { p.rig.Greet(&p.Member) }} {
		r := newServer(t, Settings{})
		a, _, _ := r.three(negotiated)
		a.holds(1)
		a.ReceiveOnly = true
		prompt(a)
		r.expect("a: Revoke cause=3")
	}
}
