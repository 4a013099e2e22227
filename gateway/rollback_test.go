package gateway_test

import (
	"fmt"
	"slices"
	"testing"

	"mbmsgw/gateway"
	"mbmsgw/internal/testenv"
	"mbmsgw/mbms"
)

// awaitActivity waits until the call's stored Activity passes a test.
func awaitActivity(t *testing.T, store *memory, what string, test func(*gateway.Activity) bool) {
	t.Helper()
	testenv.Eventually(t, what, func() (passes bool) {
		store.with(func() { passes = test(store.state.Activity[call]) })
		return passes
	})
}

// Release c9e3876 believes an Activity about every leg that it names, and knows of no other record.
func TestAReleaseThatKnowsOnlyTheActivityLeavesNobodySilent(t *testing.T) {
	for _, legsWhenStored := range []int{10, 100} {
		t.Run(fmt.Sprint(legsWhenStored), func(t *testing.T) {
			if !testenv.Isolated(t) {
				return
			}
			store := newMemory()
			r := newRig(t, store.use)
			addLegs := func(from, to int) {
				for i := from; i < to; i++ {
					_, _, err := r.PutLeg(call, fmt.Sprint(i), numberedLeg(i))
					r.must(err)
				}
			}
			addLegs(0, legsWhenStored)
			latch := func(s *gateway.LegSpec) { s.Client.Latch = true }
			leaves, moves, rejoins := r.leg("leaves"), r.leg("moves", latch), r.leg("rejoins", latch)
			leaves.mediaDown(speech(1))
			leaves.client.media.Expect(speech(1))
			r.must(r.ReportListening(call, leaves.ID, tmgi, true))
			moves.mediaUp(speech(1))
			rejoins.mediaUp(speech(1))
			awaitActivity(t, store, "the listener and the latches", func(a *gateway.Activity) bool {
				return len(a.Latches) == 2 && len(a.Conversations) == 1 && len(a.Conversations[0].Listeners) == 1
			})
			addLegs(legsWhenStored, 100)

			forgets := func(l *testLeg) {
				store.with(func() {
					a := store.state.Activity[call]
					if slices.Contains(a.Conversations[0].Listeners, l.ID) || slices.ContainsFunc(a.Latches, func(r gateway.LatchRecord) bool { return r.Leg == l.ID }) {
						t.Errorf("after the answer, %+v still names leg %q", a, l.ID)
					}
				})
			}
			r.must(r.ReportListening(call, leaves.ID, tmgi, false))
			forgets(leaves)
			moves.client = r.end(loopback)
			r.change(moves, func(s *gateway.LegSpec) { s.Client = moves.client.endpoints(); latch(s) })
			forgets(moves)
			r.must(r.DeleteLeg(call, rejoins.ID))
			r.change(rejoins, latch)
			forgets(rejoins)
		})
	}
}

func TestAConversationThatWasEndingDoesNotComeBack(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, newMemory().use, func(c *gateway.Config) { c.MBMS.T17 = testenv.Patience })
	r.listeners(1)[0].mediaDown(speech(1))
	r.media.Expect(speech(1))
	r.must(r.Drain(true))
	r.restart()
	s, err := r.Session(call)
	if r.must(err); len(s.Conversations) != 1 || s.Conversations[0].State != mbms.Unmapping {
		t.Errorf("the conversations are %+v", s.Conversations)
	}
}
