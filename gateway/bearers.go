package gateway

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/mbms"
)

// This file has the requests about bearers. bearerset.go carries out a change to which bearers there are.

// A bearerSlot is a bearer in the directory. Its index is the bearer's number at the workers
// and in the fast path. The slot of a bearer that has been removed may go to another.
type bearerSlot struct {
	*mbms.Pool
	cfg   *mbms.BearerConfig // as it was last given; it is never changed
	mscck mbms.Key           // the whole key that cfg has, or names
	// added says that it has come from PutBearer, and not from the Config.
	added, removed, suspended bool
	// takenBefore is what the fast path has counted for the slot's former bearers.
	takenBefore takenByKernel
}

func (g *Gateway) slots() []bearerSlot { return *g.bearers.Load() }

// findBearer returns the index of a bearer that has not been removed, or -1.
func findBearer(slots []bearerSlot, tmgi mbms.TMGI) int {
	return slices.IndexFunc(slots, func(s bearerSlot) bool { return !s.removed && s.cfg.TMGI == tmgi })
}

func noBearer(kind error, field string, tmgi mbms.TMGI) error {
	return refuse(kind, field, "there is no bearer %q: use the TMGI of one that /v1/bearers lists", tmgi)
}

// withBearers runs a request that changes bearers, while no other does.
func (g *Gateway) withBearers(request func() error) error {
	return g.whileOpen(func() error {
		g.changingBearers.Lock()
		defer g.changingBearers.Unlock()
		return request()
	})
}

// withBearer is withBearers for a request about one of them, which is given its index.
func (g *Gateway) withBearer(tmgi mbms.TMGI, request func(int) error) error {
	return g.withBearers(func() error {
		i := findBearer(g.slots(), tmgi)
		if i < 0 {
			return noBearer(ErrNotFound, "", tmgi)
		}
		return request(i)
	})
}

// BearerConfigs returns the bearers as they were last given, without waiting for
// anything. The caller must not change them. Each time that a bearer is given, it has
// another pointer.
func (g *Gateway) BearerConfigs() (configured, added []*mbms.BearerConfig) {
	for _, s := range g.slots() {
		if s.added && !s.removed {
			added = append(added, s.cfg)
		} else if !s.removed {
			configured = append(configured, s.cfg)
		}
	}
	return configured, added
}

// PutBearer adds a bearer to those of the Config, or changes one that it has added, as
// Reload would. If its Link has a Name but no Index, the bearer is down until SetLink. A bearer
// with a name does not wait for the store.
func (g *Gateway) PutBearer(bearer mbms.BearerConfig) (created bool, err error) {
	bearer = bearer.ForDialect(g.config().ClientDialect)
	err = g.withBearers(func() error {
		others := g.present(func(s bearerSlot) bool { return !s.added || s.cfg.TMGI != bearer.TMGI })
		if err := cmp.Or(checkApart(others, &bearer), g.config().checkKey("mscck", bearer.MSCCK)); err != nil {
			return err
		}
		isNew := findBearer(g.slots(), bearer.TMGI) < 0
		if err := g.setBearers(g.config(), append(others, bearerSlot{cfg: &bearer, added: true})); err != nil {
			return err
		}
		created = isNew
		if created || bearer.Link.Name == "" {
			_ = g.setLink(findBearer(g.slots(), bearer.TMGI), bearer.Link, created) // it shows as down, and SetLink gives the reason
		}
		return nil
	})
	if err == nil && bearer.Name == "" {
		err = g.savedOrUndone(created, func() error { return g.DeleteBearer(bearer.TMGI) })
	}
	return created && err == nil, err
}

// DeleteBearer removes a bearer that PutBearer has added. Its listeners are on
// unicast at once. It does not wait for the store: Flush does.
func (g *Gateway) DeleteBearer(tmgi mbms.TMGI) error {
	return g.withBearer(tmgi, func(i int) error {
		if !g.slots()[i].added {
			return refuse(ErrConflict, "", "bearer %s is in the configuration: remove it there, and reload", tmgi)
		}
		return g.setBearers(g.config(), g.present(func(s bearerSlot) bool { return s.cfg.TMGI != tmgi }))
	})
}

// SuspendBearer moves every conversation on a bearer to unicast and starts no
// new one there, or ends that state. It is the answer to a report that the
// radio network is about to suspend the bearer (TS 24.379 clause 14.2.3).
func (g *Gateway) SuspendBearer(tmgi mbms.TMGI, suspended bool) error {
	return g.savedIfPossible(g.withBearer(tmgi, func(i int) error {
		slots := slices.Clone(g.slots())
		slots[i].suspended = suspended
		g.journal.note(func(changes State) { changes.Suspended[tmgi] = suspended })
		g.tellWorkers(slots)
		g.bearers.Store(&slots)
		return nil
	}))
}

// Drain does what SuspendBearer does for all bearers, as before the gateway is taken out
// of service. It does not outlast a restart.
func (g *Gateway) Drain(draining bool) error {
	return g.savedIfPossible(g.withBearers(func() error {
		g.draining.Store(draining)
		g.tellWorkers(g.slots())
		return nil
	}))
}

// tellWorkers gives every worker the bearers' settings.
func (g *Gateway) tellWorkers(slots []bearerSlot) {
	settings := make([]worker.BearerSettings, len(slots))
	for i, s := range slots {
		if !s.removed {
			settings[i] = worker.BearerSettings{Present: true, Name: s.cfg.Name, MSCCK: s.mscck, Closed: s.suspended || g.draining.Load()}
		}
	}
	g.eachWorker(func(_ int, w *worker.Worker) { w.SetBearers(settings) })
}

// SetLink tells the gateway that a bearer's interface has gone down, or is up and may
// be another than before. While it is down, conversations keep their subchannels
// and listeners, but all are served by unicast; no Unmap Group To Bearer could
// reach them. They go back to the bearer by themselves.
//
// If the interface cannot be sent on, SetLink fails, and the interface counts as down.
func (g *Gateway) SetLink(tmgi mbms.TMGI, link mbms.Link) error {
	return g.withBearer(tmgi, func(i int) error { return g.setLink(i, link, false) })
}

func (g *Gateway) setLink(bearer int, link mbms.Link, isNew bool) error {
	errs := make([]error, len(g.workers))
	if link.Down || !link.Tunnel.IsValid() {
		g.eachWorker(func(i int, w *worker.Worker) { _, errs[i] = w.SetLink(bearer, link, isNew) })
		return cmp.Or(errs...)
	}
	// A firewall may pin the tunnel's source, so each worker sends from the endpoint that the first has got.
	for i, w := range g.workers {
		var local netip.AddrPort
		local, errs[i] = w.SetLink(bearer, link, isNew)
		link.TunnelSource = cmp.Or(local, link.TunnelSource)
	}
	return cmp.Or(errs...)
}

// openBearers gives a gateway that is opening its bearers, and their interfaces.
func (g *Gateway) openBearers(wanted []bearerSlot) error {
	if err := g.setBearers(g.config(), wanted); err != nil {
		return err
	}
	for i, slot := range g.slots() {
		if err := g.setLink(i, slot.cfg.Link, true); err != nil && !slot.added {
			return invalid(fmt.Sprintf("bearers[%d].interface", i), "%v", err)
		}
	}
	return nil
}
