package gateway_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/unicast"
)

// These tests are of what a request waits for, and of how its work grows.

// numberedLeg returns a spec whose peers do not exist.
func numberedLeg(i int) gateway.LegSpec {
	end := func(host byte) unicast.Endpoints {
		return unicast.Endpoints{Media: netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, host, byte(i >> 8), byte(i)}), 5000)}
	}
	return gateway.LegSpec{User: fmt.Sprint("sip:", i), Controlling: end(1), Client: end(2)}
}

func TestNoRequestWaitsForAnotherWorker(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, newMemory().use)
	other, _, err := r.PutSession("other", gateway.SessionSpec{Group: "sip:other"})
	if r.must(err); other.Worker != 1 {
		t.Fatalf("the second session is on worker %d", other.Worker)
	}

	var blocked sync.WaitGroup
	defer blocked.Wait()
	r.Stall(call, func() {
		// These do wait for the stalled worker, as does the next survey of the store's.
		blocked.Go(func() { _, _, _ = r.PutLeg(call, "late", numberedLeg(9)) })
		blocked.Go(func() { _ = r.SuspendBearer(tmgi, false) })
		blocked.Go(func() { _, _, _ = r.Sessions(gateway.Page{}) })
		time.Sleep(600 * time.Millisecond)

		done := make(chan error, 1)
		go func() {
			_, _, putErr := r.PutLeg("other", "a", numberedLeg(1))
			_, getErr := r.LegsOfUser("sip:1")
			done <- errors.Join(putErr, getErr, r.ReportGeneralPurpose("sip:1", tmgi, true), r.ReportListening("other", "a", tmgi, false), r.DeleteSession("other"))
		}()
		select {
		case err := <-done:
			if err != nil {
				t.Error(err)
			}
		case <-time.After(testenv.Patience):
			t.Error("requests about the other worker's session are still waiting")
		}
	})
}

// A counting store adds up the listeners that it is given.
type counting struct {
	*memory
	listeners int
}

func (c *counting) Save(changes gateway.State) error {
	c.with(func() {
		for _, activity := range changes.Activity {
			for i := 0; activity != nil && i < len(activity.Conversations); i++ {
				c.listeners += len(activity.Conversations[i].Listeners)
			}
		}
	})
	return c.memory.Save(changes)
}

func TestARequestAboutOneLegDoesNotStoreAllListeners(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	const legs = 500
	store, began := &counting{memory: newMemory()}, time.Now()
	r := newRig(t, func(c *gateway.Config) { c.Store = store })
	r.leg("first").mediaDown(speech(1))
	for i := range legs {
		_, _, err := r.PutLeg(call, fmt.Sprint(i), numberedLeg(i))
		r.must(errors.Join(err, r.ReportListening(call, fmt.Sprint(i), tmgi, true)))
	}
	for i := range legs {
		r.must(r.ReportListening(call, fmt.Sprint(i), tmgi, false))
	}
	// The whole list is stored while the session is small, and then four times a second.
	allowed := 64*64 + legs*(2+int(4*time.Since(began).Seconds()))
	store.with(func() {
		if store.listeners > allowed {
			t.Errorf("%d listeners were stored, for %d legs", store.listeners, legs)
		}
	})
}

func TestALargeSessionsSuccessorKnowsWhoHasLeftTheBearer(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	store := newMemory()
	r := newRig(t, store.use)
	for i := range 100 {
		_, _, err := r.PutLeg(call, fmt.Sprint(i), numberedLeg(i))
		r.must(err)
	}
	stays, reports, moves, rejoins := r.leg("stays"), r.leg("reports"), r.leg("moves"), r.leg("rejoins")
	stays.mediaDown(speech(1))
	stays.client.media.Expect(speech(1))
	for _, l := range []*testLeg{stays, reports, moves, rejoins} {
		r.must(r.ReportListening(call, l.ID, tmgi, true))
	}
	var listed *gateway.Activity
	testenv.Eventually(t, "the listeners to be stored", func() bool {
		store.with(func() { listed = store.state.Activity[call] })
		return len(listed.Conversations) == 1 && len(listed.Conversations[0].Listeners) == 4
	})

	// The gateway dies after its answers, but before it stores its listeners again.
	store.with(func() { store.keep = func(changes gateway.State) { clear(changes.Activity); keepRecords(changes) } })
	r.must(r.ReportListening(call, reports.ID, tmgi, false))
	r.moveClient(moves)
	r.must(r.DeleteLeg(call, rejoins.ID))
	r.change(rejoins, func(*gateway.LegSpec) {})
	r.restart(func(*gateway.Config) { store.keep = nil })

	for _, l := range []*testLeg{stays, reports, moves, rejoins} {
		l.mediaDown(speech(2))
	}
	for _, peer := range []*testenv.Peer{r.media, reports.client.media, moves.client.media, rejoins.client.media} {
		peer.Expect(speech(2))
	}
	r.Flush()
	store.with(func() {
		for key := range store.state.Notes {
			if strings.HasPrefix(key, "outdated/") {
				t.Errorf("the store still has %q", key)
			}
		}
	})
}

// keepRecords takes the deletions of records out of some changes.
func keepRecords(changes gateway.State) {
	for key, value := range changes.Notes {
		if value == nil {
			delete(changes.Notes, key)
		}
	}
}

func TestConcurrentRequestsLeaveTheDirectoryAndTheStoreInStep(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, newMemory().use, func(c *gateway.Config) { c.Limits = gateway.Limits{Sessions: 4, Legs: 10} })
	var requesters sync.WaitGroup
	for seed := range uint64(6) {
		requesters.Go(func() {
			rnd := rand.New(rand.NewPCG(seed, 0))
			for range 300 {
				if err := r.randomRequest(rnd); errors.Is(err, gateway.ErrInvalid) || errors.Is(err, gateway.ErrStore) {
					t.Error(err)
				}
			}
		})
	}
	requesters.Wait()

	before, legs := r.everything(), 0
	for id := range r.Groups() {
		s, err := r.Session(id)
		r.must(err)
		legs += s.Legs
	}
	if stats := r.stats(); stats.Sessions != len(r.Groups()) || stats.Legs != legs || stats.Sessions > 4 || legs > 10 {
		t.Errorf("the workers have %d sessions and %d legs, and the directory %d and %d", stats.Sessions, stats.Legs, len(r.Groups()), legs)
	}
	r.restart()
	if after := r.everything(); fmt.Sprint(before) != fmt.Sprint(after) {
		t.Errorf("before the restart:\n%+v\nafter:\n%+v", before, after)
	}
}

func (r *rig) randomRequest(rnd *rand.Rand) (err error) {
	s, l := rnd.IntN(5), rnd.IntN(4)
	session, leg, spec := fmt.Sprint("s", s), fmt.Sprint(l), numberedLeg(4*s+l)
	spec.User = fmt.Sprint("sip:", l)
	switch rnd.IntN(10) {
	case 0:
		_, _, err = r.PutSession(session, gateway.SessionSpec{Group: "sip:" + session})
	case 1, 2:
		_, _, err = r.Join(session, gateway.SessionSpec{Group: "sip:" + session}, leg, spec)
	case 3:
		_, _, err = r.PutLeg(session, leg, spec)
	case 4:
		err = r.DeleteLeg(session, leg)
	case 5:
		err = r.DeleteSession(session)
	case 6, 7:
		err = r.ReportGeneralPurpose(spec.User, tmgi, rnd.IntN(2) == 0)
	case 8:
		err = errors.Join(r.SuspendBearer(tmgi, rnd.IntN(2) == 0), r.Reload(r.cfg))
	case 9:
		_, _, err = r.Sessions(gateway.Page{Limit: 2})
	}
	return err
}

func TestReleasingANonControllingSessionReleasesWhatItsMembersHold(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t)
	remote := r.end(loopback)
	local := r.become(gateway.RoleNonControlling, func(s *gateway.SessionSpec) { s.Controlling, s.Floor.QueueDepth = remote.endpoints(), 1 }).LocalControlling
	r.leg("idle", member)
	talker := r.leg("talker", member)
	talker.floorUp(message(wire.FloorRequest).Bytes())
	track, _ := kinds(t, remote.floor, wire.FloorRequest).TrackInfo()
	remote.floor.Send(local.Floor, message(wire.FloorGranted).TrackInfo(track).Bytes())
	kinds(t, talker.client.floor, wire.FloorGranted)
	var holders []*testLeg
	for i := range 3 { // one more than the passive queue holds
		holders = append(holders, r.leg(fmt.Sprint("waiting", i), member))
		holders[i].floorUp(message(wire.FloorRequest).Bytes())
		kinds(t, remote.floor, wire.FloorRequest)
	}

	r.must(r.DeleteSession(call))
	for _, l := range append(holders, talker) {
		if track, _ := kinds(t, remote.floor, wire.FloorRelease).TrackInfo(); track.Reference(0) != l.Reference {
			t.Errorf("the next Floor Release is not that of %s", l.ID)
		}
	}
	remote.floor.ExpectNoMore()
}

// open returns a gateway on loopback that has no bearer, and is sent nothing.
func open(b *testing.B) *gateway.Gateway {
	g, err := gateway.Open(gateway.Config{
		Controlling: unicast.Config{Address: loopback}, Client: unicast.Config{Address: loopback}, Ports: unicast.PortRange{First: 21000, Last: 21999},
	})
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { g.Close() })
	return g
}

func BenchmarkAPageOf50000Sessions(b *testing.B) {
	g := open(b)
	for i := range 50_000 {
		if _, _, err := g.PutSession(fmt.Sprint(i), gateway.SessionSpec{}); err != nil {
			b.Fatal(err)
		}
	}
	for b.Loop() {
		if page, _, err := g.Sessions(gateway.Page{After: "3", Limit: 100}); len(page) != 100 {
			b.Fatal(err)
		}
	}
}

func BenchmarkReleasing10000NonControllingLegs(b *testing.B) {
	g := open(b)
	for b.Loop() {
		b.StopTimer()
		_, _, err := g.PutSession(call, gateway.SessionSpec{Role: gateway.RoleNonControlling})
		for i := 0; i < 10_000 && err == nil; i++ {
			_, _, err = g.PutLeg(call, fmt.Sprint(i), gateway.LegSpec{User: fmt.Sprint("sip:", i), Client: numberedLeg(i).Client})
		}
		b.StartTimer()
		if err := errors.Join(err, g.DeleteSession(call)); err != nil {
			b.Fatal(err)
		}
	}
}
