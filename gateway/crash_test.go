package gateway_test

import (
	"errors"
	"net/netip"
	"sync/atomic"
	"testing"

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
	for name, leg := range map[string]func(*gateway.LegSpec){"always listening": alwaysListening, "with reports": func(*gateway.LegSpec) {}} {
		t.Run(name, func(t *testing.T) {
			if !testenv.Isolated(t) {
				return
			}
			store := newMemory()
			r := newRig(t, store.use, func(c *gateway.Config) {
				c.MBMS.T16, c.Bearers[0].Subchannels.Groups = 0, netip.MustParsePrefix("239.10.1.0/31")
			})
			l := r.leg("a", leg)
			store.with(func() { store.fault = errors.New("no space left on device") })
			l.mediaDown(speech(1))
			r.general.Next()

			_ = r.Close() // It cannot save.
			store.fault = nil
			var err error
			r.Gateway, err = gateway.Open(r.cfg)
			r.must(err)
			r.floor.ExpectNoMore()
			r.startAnotherGroup("next")
			r.floor.Expect(unmap())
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
