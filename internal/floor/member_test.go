package floor

import (
	"testing"

	"mbmsgw/internal/wire"
)

func TestAGrantEndsTheRevokesOfMediaWithoutPermission(t *testing.T) {
	inBothRoles(t, func(r *rig) {
		a, b := r.join(negotiated), r.join(negotiated)
		_, controlling := r.Machine.(*Server)
		a.holds(0)
		b.holds(0)
		b.talks() // after its request, which would itself stop T8
		r.expect("b: Revoke cause=3")
		if controlling {
			a.release()
		} else {
			r.down(from(wire.FloorGranted), b.reference)
		}
		b.talks()
		r.take()
		r.wait(3 * second)
		r.expect()
	})
}

func TestLeavingEndsTheRevokesOfMediaWithoutPermission(t *testing.T) {
	inBothRoles(t, func(r *rig) {
		a := r.join(Options{})
		a.talks()
		r.Leave(&a.Member)
		r.wait(60 * second)
		r.expect("a: Revoke cause=3")
	})
}

func TestAMoveEndsAMute(t *testing.T) {
	inBothRoles(t, func(r *rig) {
		a := r.join(Options{})
		a.says(a.message(wire.UnicastMediaFlowControl).MediaFlow(false))
		before := a.WantsMedia(Both)
		if r.Greet(&a.Member); before || !a.WantsMedia(Both) {
			r.t.Errorf("it wants media before the move: %t, and after: %t", before, a.WantsMedia(Both))
		}
	})
}
