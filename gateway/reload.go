package gateway

import (
	"slices"

	"mbmsgw/mbms"
)

// Reload takes Bearers, BearerNames, Keys, MBMS (but not its SSRC), FloorTimers, Limits and
// ExpireAfter from cfg, and ignores the rest. If it fails, nothing has changed.
//
// Timers that are running keep their deadlines, and nothing is deleted to meet a
// lower limit. A bearer that differs only in its Link or Service is left alone. One
// that differs otherwise, or has gone, loses its conversations: their listeners are
// paged, and are on unicast from the next packet. A new or changed bearer's link
// is down until SetLink. Bearers from PutBearer stay, unless cfg has their TMGI, or they
// have a name and cfg has their subchannels.
func (g *Gateway) Reload(cfg Config) error {
	cfg = cfg.WithDefaults()
	return g.locked(func() error {
		listed := configured(cfg.Bearers)
		wanted := slices.Clone(listed)
		for _, b := range g.present(func(s bearerSlot) bool { return s.added }) {
			switch err := clash(listed, b.cfg); {
			case err == nil:
				wanted = append(wanted, b)
			case b.cfg.Name == "" && !cfg.hasBearer(b.cfg.TMGI):
				return invalid("bearers", "%v, or delete %s through the API", err, b.cfg.TMGI)
			}
		}
		if err := cfg.checkMSCCKs(); err != nil {
			return err
		}
		before := g.cfg.Keys
		g.cfg.Keys = cfg.Keys
		if err := g.setBearers(wanted); err != nil {
			g.cfg.Keys = before
			return err
		}
		g.cfg.takeReloadable(&cfg)
		g.noteBearers()
		for _, w := range g.workers {
			w.do(w.reconfigure)
		}
		return nil
	})
}

func (w *worker) reconfigure() {
	w.takeSettings()
	for s := range w.sessions {
		if s.floor != nil {
			s.floor.Configure(s.spec.floorSettings(w.cfg.FloorTimers))
		}
	}
}

// withdrawBearer ends a bearer's conversations, and closes its sockets.
func (g *Gateway) withdrawBearer(i int) {
	for _, w := range g.workers {
		w.do(func() {
			b := w.bearers[i]
			b.Suspended = true
			for s := range w.sessions {
				s.machine.Vacate(b.Bearer)
			}
			b.StopAnnouncing()
			w.linkDown(b, b.sender.Link())
		})
	}
}

// forgetReports is for a withdrawn bearer whose general purpose subchannel is no
// longer the one that its users reported hearing.
func (g *Gateway) forgetReports(bearer int) {
	g.forgotten.Add(1)
	for user, heard := range g.hears {
		if slices.Contains(heard, bearer) {
			setList(g.hears, user, without(heard, bearer))
			g.touch(func(u State) { u.Hears[user] = nil })
		}
	}
	for _, w := range g.workers {
		w.do(func() {
			for s := range w.sessions {
				for _, l := range s.legs {
					s.machine.GeneralPurpose(&l.mbms, w.bearers[bearer].Bearer, false)
				}
			}
		})
	}
}

// installBearer gives a pool to a bearer that has been withdrawn, or is the next.
func (g *Gateway) installBearer(i int, slot *bearerSlot) {
	if i == len(g.suspended) {
		g.suspended = append(g.suspended, false)
	}
	if g.cfg.Fastpath != nil {
		g.cfg.Fastpath.Reserve(i, slot.cfg.Subchannels.Len())
	}
	for _, w := range g.workers {
		w.do(func() {
			if i == len(w.bearers) {
				w.addBearer(slot.Pool)
			}
			b := w.bearers[i]
			b.SetPool(slot.Pool)
			w.linkDown(b, slot.cfg.Link)
			if w.index == 0 {
				b.Announce(&w.wheel)
			}
		})
	}
}

func (w *worker) linkDown(b *workerBearer, link mbms.Link) {
	link.Down = true
	_ = w.setLink(b, link) // it opens nothing, so it cannot fail
}
