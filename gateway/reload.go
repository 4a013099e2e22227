package gateway

import (
	"errors"
	"fmt"
	"slices"

	"mbmsgw/mbms"
)

// Reload takes Bearers, MBMS (but not its SSRC), FloorTimers, Limits and
// ExpireAfter from cfg, and ignores the rest. If it fails, nothing has changed.
//
// Timers that are running keep their deadlines, and nothing is deleted to meet a
// lower limit. A bearer that differs only in its Link is left alone. One that
// differs otherwise, or has gone, loses its conversations: their listeners are
// paged, and are on unicast from the next packet. A new or changed bearer's link
// is down until SetLink.
func (g *Gateway) Reload(cfg Config) error {
	cfg = cfg.WithDefaults()
	return g.locked(func() error {
		before := g.slots()
		slots, err := planBearers(before, cfg.Bearers)
		if err != nil {
			return err
		}
		cfg.MBMS.SSRC = g.cfg.MBMS.SSRC
		g.cfg.MBMS, g.cfg.FloorTimers, g.cfg.Limits, g.cfg.ExpireAfter = cfg.MBMS, cfg.FloorTimers, cfg.Limits, cfg.ExpireAfter

		for i, slot := range slots {
			if i < len(before) && slot == before[i] {
				continue
			}
			if i < len(before) {
				g.withdrawBearer(i)
				if was, is := before[i].Config(), slot.Config(); slot.removed || is.GeneralPurpose != was.GeneralPurpose || is.Profile != was.Profile {
					g.forgetReports(i)
				}
			}
			if !slot.removed {
				g.installBearer(i, slot.Pool)
			}
			if i < len(before) && slot.Pool != before[i].Pool {
				_ = before[i].Close() // unmapping its own memory cannot fail
			}
		}
		g.bearers.Store(&slots)
		for _, w := range g.workers {
			w.do(func() { g.reconfigure(w) })
		}
		g.closeBearers()
		return nil
	})
}

func (g *Gateway) reconfigure(w *worker) {
	w.takeSettings()
	for s := range w.sessions {
		g.applyPolicy(s)
		if s.floor != nil {
			s.floor.Configure(s.spec.floorSettings(w.cfg.FloorTimers))
		}
	}
}

// planBearers returns the slots that follow from a list of bearers. Those that are
// new, changed or back again have new pools.
func planBearers(before []bearerSlot, bearers []mbms.BearerConfig) (slots []bearerSlot, err error) {
	var made []*mbms.Pool
	defer func() {
		for i := 0; err != nil && i < len(made); i++ {
			err = errors.Join(err, made[i].Close())
		}
	}()
	for _, slot := range before {
		slots = append(slots, bearerSlot{slot.Pool, true})
	}
	for i, b := range bearers {
		at := slices.IndexFunc(slots, func(s bearerSlot) bool { return s.Config().TMGI == b.TMGI })
		switch {
		case at < 0 && len(slots) == MaxBearers:
			return nil, invalid("bearers", "with those that have been removed there would be more than %d: restart the gateway", MaxBearers)
		case at < 0:
			at, slots = len(slots), append(slots, bearerSlot{})
		case !slots[at].removed:
			return nil, invalid(fmt.Sprintf("bearers[%d].tmgi", i), "%s is listed twice: remove one", b.TMGI)
		case !before[at].removed && b.SameButForLink(before[at].Config()):
			slots[at] = before[at]
			continue
		}
		pool, err := mbms.NewPool(b)
		if err != nil {
			return nil, invalid(fmt.Sprintf("bearers[%d].subchannels.groups", i), "%v", err)
		}
		slots[at], made = bearerSlot{Pool: pool}, append(made, pool)
	}
	return slots, nil
}

// withdrawBearer ends a bearer's conversations, and closes its sockets.
func (g *Gateway) withdrawBearer(i int) {
	for _, w := range g.workers {
		w.do(func() {
			b := w.bearers[i]
			b.Suspended = true
			w.recall(w.listeners(func(other *mbms.Bearer) bool { return other == b.Bearer })...)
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
func (g *Gateway) installBearer(i int, pool *mbms.Pool) {
	if i == len(g.suspended) {
		g.suspended = append(g.suspended, false)
	}
	if g.cfg.Fastpath != nil {
		g.cfg.Fastpath.Reserve(i, pool.Config().Subchannels.Len())
	}
	for _, w := range g.workers {
		w.do(func() {
			if i == len(w.bearers) {
				w.addBearer(pool)
			}
			b := w.bearers[i]
			b.SetPool(pool)
			w.linkDown(b, pool.Config().Link)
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
