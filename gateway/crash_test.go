package gateway_test

import (
	"errors"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/testenv"
	"mbmsgw/mbms"
)

// These tests are of a successor that finds less in the store than clients were told.

// startAnotherGroup starts a conversation of a new session.
func (r *rig) startAnotherGroup(name string) {
	r.t.Helper()
	_, _, err := r.PutSession(name, gateway.SessionSpec{Group: "sip:" + name, Bearers: []mbms.TMGI{tmgi}})
	r.must(err)
	far := r.end(loopback)
	next, _, err := r.PutLeg(name, "a", gateway.LegSpec{User: "sip:a", Controlling: far.endpoints()})
	r.must(err)
	far.media.Send(next.LocalControlling.Media, speech(1))
}

func TestAMapThatWasNeverSavedIsUndoneBeforeTheNextGroup(t *testing.T) {
	groups := func(prefix string) func(*gateway.Config) {
		return func(c *gateway.Config) { c.Bearers[0].Subchannels.Groups = netip.MustParsePrefix(prefix) }
	}
	reports := func(*gateway.LegSpec) {}
	for name, test := range map[string]struct {
		leg func(*gateway.LegSpec)
		// edit changes the successor's configuration, which later restores.
		edit  func(*gateway.Config)
		later func(r *rig, original gateway.Config)
	}{
		"always listening": {leg: alwaysListening},
		"with reports":     {leg: reports},
		"its session is deleted before another restart": {leg: alwaysListening, later: func(r *rig, _ gateway.Config) {
			r.must(r.DeleteSession(call))
			r.restart()
			r.restart()
		}},
		"the bearer has another range for a while": {alwaysListening, groups("239.10.2.0/31"), func(r *rig, _ gateway.Config) {
			r.restart(groups("239.10.1.0/31"))
		}},
		"the bearer is absent until a reload": {alwaysListening, func(c *gateway.Config) { c.Bearers = nil }, func(r *rig, original gateway.Config) {
			r.must(r.DeleteSession(call))
			r.restart()
			r.must(errors.Join(r.Reload(original), r.SetLink(tmgi, original.Bearers[0].Link)))
			time.Sleep(1100 * time.Millisecond) // A link may be held down.
		}},
	} {
		t.Run(name, func(t *testing.T) {
			if !testenv.Isolated(t) {
				return
			}
			store := newMemory()
			r := newRig(t, store.use, groups("239.10.1.0/31"), func(c *gateway.Config) { c.MBMS.T16 = 0 })
			l, original := r.leg("a", test.leg), r.cfg
			store.with(func() { store.fault = errors.New("no space left on device") })
			l.mediaDown(speech(1))
			r.general.Next()

			_ = r.Close() // It cannot save.
			store.fault = nil
			if test.edit != nil {
				test.edit(&r.cfg)
			}
			var err error
			r.Gateway, err = gateway.Open(r.cfg)
			if r.must(err); test.later != nil {
				test.later(r, original)
			}
			r.floor.ExpectNoMore()
			r.startAnotherGroup("next")
			r.floor.Expect(unmap())
			r.must(r.Close())
			for key := range store.state.Notes {
				if strings.HasPrefix(key, "stray/") {
					t.Errorf("the store still has %s", key)
				}
			}
		})
	}
}

func TestAnUnmapIsOwedWhileItsBearerIsAbsent(t *testing.T) {
	withoutBearer := func(c *gateway.Config) { c.Bearers = nil }
	for name, goes := range map[string]func(*rig){
		"it goes while its link is down": func(r *rig) {
			r.must(r.SetLink(tmgi, mbms.Link{Down: true}))
			cfg := r.cfg
			withoutBearer(&cfg)
			r.must(r.Reload(cfg))
			r.restart(withoutBearer)
		},
		"it is missing after a restart": func(r *rig) { r.restart(withoutBearer) },
	} {
		t.Run(name, func(t *testing.T) {
			if !testenv.Isolated(t) {
				return
			}
			r := newRig(t, newMemory().use)
			bearers := r.cfg.Bearers
			r.leg("a").mediaDown(speech(1))
			r.general.Next()
			goes(r)
			r.must(r.DeleteSession(call))
			r.restart()
			r.restart(func(c *gateway.Config) { c.Bearers = bearers })
			r.floor.ExpectNoMore()
			r.startAnotherGroup("next")
			r.floor.Expect(unmap())
		})
	}
}

// A doubter is a Store with the method Doubt.
type doubter struct {
	*memory
	doubts atomic.Int32
	hangs  chan struct{} // Doubt returns when this is closed
}

func (d *doubter) Doubt() error {
	d.doubts.Add(1)
	<-d.hangs
	return nil
}

func TestNotListeningIsAnsweredOnlyOnceASuccessorWouldKnow(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	store := &doubter{memory: newMemory(), hangs: make(chan struct{})}
	r := newRig(t, func(c *gateway.Config) { c.Store = store })
	l := r.listeners(1)[0]
	l.mediaDown(speech(1))
	r.media.Expect(speech(1))
	store.with(func() {
		if err := r.ReportListening(call, l.ID, tmgi, false); !errors.Is(err, gateway.ErrStore) {
			t.Errorf("while the store can do nothing, the answer is %v", err)
		}
		l.mediaDown(speech(2))
		l.client.media.Expect(speech(2))

		close(store.hangs)
		if err := r.ReportListening(call, l.ID, tmgi, false); err != nil || store.doubts.Load() != 2 {
			t.Errorf("the answer is %v, after %d doubts", err, store.doubts.Load())
		}
	})
}
