package gateway_test

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// A memory is a Store that can be made to fail, to hang, or to be old.
type memory struct {
	sync.Mutex
	state gateway.State
	age   time.Duration
	fault error
	keep  func(changes gateway.State) // if set, it takes out the changes that are lost
}

func newMemory() *memory { return &memory{state: gateway.NewState()} }

func (m *memory) use(c *gateway.Config) { c.Store = m }

func (m *memory) with(f func()) {
	m.Lock()
	defer m.Unlock()
	f()
}

func (m *memory) Load() (gateway.State, time.Duration, error) { return m.state, m.age, nil }

func (m *memory) Save(changes gateway.State) error {
	m.Lock()
	defer m.Unlock()
	if m.keep != nil {
		m.keep(changes)
	}
	if m.fault == nil {
		apply(m.state.Sessions, changes.Sessions)
		apply(m.state.Legs, changes.Legs)
		apply(m.state.Activity, changes.Activity)
		apply(m.state.Hears, changes.Hears)
		apply(m.state.Suspended, changes.Suspended)
		apply(m.state.Notes, changes.Notes)
	}
	return m.fault
}

func apply[K comparable, V any](to, changes map[K]V) {
	maps.Copy(to, changes)
	maps.DeleteFunc(to, func(_ K, v V) bool { return reflect.ValueOf(v).IsZero() })
}

// restart stops the gateway, and opens another on its store.
func (r *rig) restart(changes ...func(*gateway.Config)) {
	r.t.Helper()
	r.must(r.Close())
	for _, change := range changes {
		change(&r.cfg)
	}
	var err error
	r.Gateway, err = gateway.Open(r.cfg)
	r.must(err)
}

func (r *rig) everything() (all []any) {
	sessions, _, err := r.Sessions(gateway.Page{})
	r.must(err)
	for _, s := range sessions {
		legs, _, err := r.Legs(s.ID, gateway.Page{})
		r.must(err)
		all = append(all, s, legs)
	}
	return all
}

func TestARestartKeepsPortsSubchannelsAndListeners(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, newMemory().use, func(c *gateway.Config) { c.Bearers[0].Subchannels.Groups = netip.MustParsePrefix("239.10.1.0/30") })
	// Another session, on the other worker, takes the second subchannel and is chosen by report.
	r.must(r.ReportGeneralPurpose("sip:x", tmgi, true))
	_, _, err := r.PutSession("other", gateway.SessionSpec{Group: "sip:other"})
	r.must(err)
	far := r.end(loopback)
	x, _, err := r.PutLeg("other", "x", gateway.LegSpec{User: "sip:x", Controlling: far.endpoints()})
	r.must(err)

	listener, declined, natted := r.leg("listener"), r.leg("declined", alwaysListening), r.leg("natted", func(s *gateway.LegSpec) { s.Client.Latch = true })
	r.leg("gone", func(s *gateway.LegSpec) { s.Client = unicast.Endpoints{} })
	r.leg("clashing", func(s *gateway.LegSpec) { s.Controlling = listener.Controlling })
	r.must(r.DeleteLeg(call, "gone"))
	listener.mediaDown(speech(1))
	r.must(r.ReportListening(call, "listener", tmgi, true))
	r.must(r.ReportListening(call, "declined", tmgi, false))
	far.media.Send(x.LocalControlling.Media, speech(1))
	nat := testenv.Listen(t, loopback)
	nat.Send(natted.LocalClient.Media, speech(1))

	before := r.everything()
	r.restart(func(c *gateway.Config) { c.Workers = 1 })
	if after := r.everything(); !reflect.DeepEqual(before, after) || r.NotRestored() != nil {
		t.Fatalf("before:\n%+v\nafter:\n%+v\n%v", before, after, r.NotRestored())
	}
	for _, l := range []*testLeg{listener, declined, natted} {
		l.mediaDown(speech(2))
	}
	r.media.Expect(speech(2))
	declined.client.media.Expect(speech(2))
	nat.Expect(speech(2))
	r.floor.ExpectNoMore() // a plain stop unmaps nothing
}

func TestOldRecordsOfListenersAreNotBelieved(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	store := newMemory()
	r := newRig(t, store.use)
	l := r.leg("a")
	l.mediaDown(speech(1))
	r.must(r.ReportListening(call, "a", tmgi, true))
	for sequence, age := range []time.Duration{time.Hour, 0} { // nor do they become fresh by another restart
		r.restart(func(*gateway.Config) { store.age = age })
		l.client.media.Waiting()
		l.mediaDown(speech(uint16(2 + sequence)))
		l.client.media.Expect(speech(uint16(2 + sequence)))
	}
}

func TestAConversationThatIsNotBelievedIsUnmapped(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	store := newMemory()
	for name, change := range map[string]func(*gateway.Config){
		"a long outage": func(*gateway.Config) { store.age = time.Hour },
		"another general purpose subchannel": func(c *gateway.Config) {
			c.Bearers[0].GeneralPurpose = netip.MustParseAddrPort("239.10.0.2:20000")
		},
	} {
		t.Run(name, func(t *testing.T) {
			store = newMemory()
			r := newRig(t, store.use)
			l := r.leg("a")
			l.mediaDown(speech(1))
			r.must(r.ReportListening(call, "a", tmgi, true))
			r.restart(change)
			l.mediaDown(speech(2))
			l.client.media.Expect(speech(1), speech(2))
			r.floor.Expect(unmap())
		})
	}
}

func TestASubchannelIsSavedBeforeItIsMapped(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	store := newMemory()
	r := newRig(t, store.use)
	l := r.leg("a")
	store.with(func() {
		l.mediaDown(speech(1))
		l.client.media.Expect(speech(1))
		r.stats()
		r.general.ExpectNoMore()
	})
	r.general.Next()
	store.with(func() {
		if saved := store.state.Activity[call].Conversations; len(saved) != 1 {
			t.Errorf("the store has %+v", saved)
		}
	})
}

func TestAnUnmapThatALinkHasLostOutlastsARestart(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	for name, end := range map[string]func(*rig) error{
		"of a deleted session":    func(r *rig) error { return r.DeleteSession(call) },
		"of one moved to unicast": func(r *rig) error { return r.MoveToUnicast(call) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, newMemory().use)
			r.leg("a").mediaDown(speech(1))
			r.general.Next()
			r.must(r.SetLink(tmgi, mbms.Link{Down: true}))
			r.must(end(r))
			r.restart()
			r.startAnotherGroup("next")
			r.floor.Expect(unmap())
		})
	}
}

func TestATalkerOutlastsARestart(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, newMemory().use)
	r.become(gateway.RoleControlling)
	talker := r.leg("talker", member, func(s *gateway.LegSpec) { s.ImplicitRequest = true })
	waiting := r.leg("waiting", member)
	waiting.floorUp(message(wire.FloorRequest).Bytes())
	before, _ := kinds(t, waiting.client.floor, wire.FloorTaken).Sequence()
	r.stats()

	r.restart()
	talker.mediaUp(speech(1))
	talker.floorUp(message(wire.FloorRelease).Bytes())
	waiting.client.media.Expect(speech(1))
	kinds(t, waiting.client.floor, wire.FloorQueuePositionInfo, wire.FloorGranted)
	if after, _ := kinds(t, talker.client.floor, wire.FloorGranted, wire.FloorTaken).Sequence(); int16(after-before) <= 0 {
		t.Errorf("the numbers went from %d to %d", before, after)
	}
}

func TestWhatCannotBeRestoredIsReported(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, newMemory().use)
	own := r.leg("own", func(s *gateway.LegSpec) { s.Client = unicast.Endpoints{} })
	r.leg("shared")
	r.must(r.SuspendBearer(tmgi, true))
	if r.restart(); !r.stats().Bearers[0].Suspended {
		t.Error("the bearer is no longer suspended")
	}
	r.restart(func(c *gateway.Config) {
		c.Bearers, c.Limits.Legs = nil, 1
		testenv.ListenOn(t, own.LocalClient.Floor)
	})
	report := fmt.Sprint(r.NotRestored())
	if len(r.NotRestored()) != 2 || !strings.Contains(report, "there is no bearer") || !strings.Contains(report, `leg "own"`) || r.stats().Legs != 2 {
		t.Errorf("%d legs, and %s", r.stats().Legs, report)
	}
}

func TestAFailingStoreRefusesOnlyWhatIsNew(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	store := newMemory()
	r := newRig(t, store.use)
	legs := r.listeners(3)
	legs[0].mediaDown(speech(1))
	store.with(func() { store.fault = errors.New("no space left on device") })

	_, _, sessionErr := r.PutSession("new", gateway.SessionSpec{})
	_, _, legErr := r.PutLeg(call, "new", gateway.LegSpec{User: "sip:new"})
	deleteErr := r.DeleteLeg(call, legs[2].ID)
	for _, err := range []error{sessionErr, legErr, deleteErr} {
		if !errors.Is(err, gateway.ErrStore) || !strings.Contains(err.Error(), "no space left") {
			t.Errorf("got %v", err)
		}
	}
	store.with(func() { r.must(r.ReportListening(call, legs[1].ID, tmgi, false)) }) // even while it hangs
	legs[0].mediaDown(speech(2))
	legs[1].mediaDown(speech(2))
	r.media.Expect(speech(1), speech(2))
	legs[1].client.media.Expect(speech(2))
	if stats := r.stats(); stats.Sessions != 1 || stats.Legs != 2 || stats.StoreFault == nil {
		t.Errorf("%d sessions, %d legs, fault %v", stats.Sessions, stats.Legs, stats.StoreFault)
	}

	store.with(func() { store.fault = nil })
	testenv.Eventually(t, "the store to catch up", func() bool { return r.stats().StoreFault == nil })
	store.with(func() {
		if s := store.state; len(s.Sessions) != 1 || len(s.Legs) != 2 || len(s.Activity[call].Conversations[0].Listeners) != 1 {
			t.Errorf("it holds %+v", s)
		}
	})
}

func TestForgottenSessionsExpire(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	store := newMemory()
	r := newRig(t, store.use, func(c *gateway.Config) { c.ExpireAfter = time.Second })
	l := r.leg("a")
	for id, permanent := range map[string]bool{"forgotten": false, "configured": true} {
		_, _, err := r.PutSession(id, gateway.SessionSpec{Group: group, Bearers: []mbms.TMGI{tmgi}, Permanent: permanent})
		r.must(err)
	}
	testenv.Eventually(t, "one session to expire", func() bool {
		l.client.rtcp.Send(l.LocalClient.RTCP, report(t)) // any packet will do
		return r.stats().Expired > 0
	})
	r.restart(func(c *gateway.Config) { c.ExpireAfter = 0 })
	if sessions, _, _ := r.Sessions(gateway.Page{}); len(sessions) != 2 || sessions[0].ID != call || sessions[1].ID != "configured" {
		t.Errorf("left: %+v", sessions)
	}
}

func TestAPinOutlastsItsBearer(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, newMemory().use)
	l, original := r.listeners(1)[0], r.cfg
	other := original.Bearers[0]
	other.TMGI, _ = mbms.ParseTMGI("0000ab")
	r.restart(func(c *gateway.Config) { c.Bearers = []mbms.BearerConfig{other} })
	r.must(r.ReportGeneralPurpose(l.User, other.TMGI, true))
	l.mediaDown(speech(1))
	l.client.media.Expect(speech(1))

	r.must(errors.Join(r.Reload(original), r.SetLink(tmgi, original.Bearers[0].Link)))
	testenv.Eventually(t, "speech on the bearer", func() bool { l.mediaDown(speech(2)); return len(r.media.Waiting()) > 0 })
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
