package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"mbmsgw/mbms"
)

// This file changes which bearers there are: those of the Config, and those that
// PutBearer adds.

// A bearerSlot is a bearer's place in every list by bearer. The place of one that has
// been removed may go to another, so an index holds only while Gateway.mu is.
type bearerSlot struct {
	*mbms.Pool
	cfg            *mbms.BearerConfig // as last given; it is never changed
	added, removed bool
	// discardedBefore is what the fast path has counted for others in this place.
	discardedBefore Tally
}

func (g *Gateway) slots() []bearerSlot { return *g.bearers.Load() }

// PutBearer adds a bearer to those of the Config, or changes one that it has added, as
// Reload would. If the link has a Name but no Index, it is down until SetLink. A bearer
// with a name does not wait for the store.
func (g *Gateway) PutBearer(cfg mbms.BearerConfig) (created bool, err error) {
	err = g.locked(func() error {
		wanted := g.present(func(s bearerSlot) bool { return !s.added || s.cfg.TMGI != cfg.TMGI })
		_, unkeyed := g.cfg.whole("mscck", cfg.MSCCK)
		if err := cmp.Or(clash(wanted, &cfg), unkeyed); err != nil {
			return err
		}
		_, missing := g.findBearer(cfg.TMGI, "", ErrNotFound)
		if err := g.setBearers(append(wanted, bearerSlot{cfg: &cfg, added: true})); err != nil {
			return err
		}
		created = missing != nil
		if i, _ := g.findBearer(cfg.TMGI, "", nil); created || cfg.Link.Name == "" {
			_ = g.setLink(i, cfg.Link) // it shows as down, and SetLink gives the reason
			if created {
				g.trustLink(i)
			}
		}
		return nil
	})
	if err == nil && cfg.Name == "" {
		err = g.savedOrUndone(undoIf(created, func() error { return g.locked(func() error { return g.deleteBearer(cfg.TMGI) }) }))
	}
	return created && err == nil, err
}

// DeleteBearer removes a bearer that PutBearer has added. Its listeners are on
// unicast at once. It does not wait for the store: Flush does.
func (g *Gateway) DeleteBearer(tmgi mbms.TMGI) error {
	return g.locked(func() error { return g.deleteBearer(tmgi) })
}

func (g *Gateway) deleteBearer(tmgi mbms.TMGI) error {
	i, err := g.findBearer(tmgi, "", ErrNotFound)
	if err != nil {
		return err
	}
	if !g.slots()[i].added {
		return refuse(ErrConflict, "", "bearer %s is in the configuration: remove it there, and reload", tmgi)
	}
	return g.setBearers(g.present(func(s bearerSlot) bool { return s.cfg.TMGI != tmgi }))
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

// present returns the bearers that have not been removed, and pass a test.
func (g *Gateway) present(test func(bearerSlot) bool) []bearerSlot {
	return slices.DeleteFunc(slices.Clone(g.slots()), func(s bearerSlot) bool { return s.removed || !test(s) })
}

func configured(bearers []mbms.BearerConfig) (slots []bearerSlot) {
	for _, b := range bearers {
		slots = append(slots, bearerSlot{cfg: &b})
	}
	return slots
}

// clash refuses a bearer that clients could not tell from one of the others.
func clash(others []bearerSlot, b *mbms.BearerConfig) error {
	for _, other := range others {
		switch o := other.cfg; {
		case o.TMGI == b.TMGI && !other.added:
			return refuse(ErrConflict, "", "bearer %s is in the configuration: change it there, and reload", b.TMGI)
		case o.TMGI == b.TMGI || b.Name != "" && o.Name == b.Name:
			return refuse(ErrConflict, "", "there is a bearer %s already", o.TMGI)
		case o.Subchannels.Contains(b.GeneralPurpose) || b.Subchannels.Contains(o.GeneralPurpose) || b.Subchannels.SharedPort(o.Subchannels) != 0:
			return refuse(ErrConflict, "subchannels", "those of bearers %s and %s overlap, or hold the other's general_purpose: use other groups or ports", b.TMGI, o.TMGI)
		}
	}
	return nil
}

// setBearers makes these the bearers, or fails and changes nothing.
func (g *Gateway) setBearers(wanted []bearerSlot) error {
	before := g.slots()
	slots, err := planBearers(before, wanted, g.cfg.Place)
	if err != nil {
		return err
	}
	for i := range slots {
		was := bearerSlot{removed: true}
		if i < len(before) {
			was = before[i]
		}
		g.replaceBearer(i, was, &slots[i])
	}
	g.bearers.Store(&slots)
	for _, w := range g.workers {
		w.do(func() {
			for i, b := range w.bearers {
				var key mbms.Key
				if !slots[i].removed {
					key = slots[i].cfg.MSCCK
				}
				b.mscck = w.rekey(b.mscck, key)
			}
			for s := range w.sessions {
				g.applyPolicy(s)
			}
		})
	}
	g.closeBearers()
	return nil
}

// planBearers gives each wanted bearer a place. Those that are new, changed or back
// again have new pools.
func planBearers(before, wanted []bearerSlot, place Place) (slots []bearerSlot, err error) {
	var made []*mbms.Pool
	defer func() {
		for i := 0; err != nil && i < len(made); i++ {
			err = errors.Join(err, made[i].Close())
		}
	}()
	slots = slices.Clone(before)
	for i := range slots {
		slots[i].removed = true
	}
	named := func(tmgi mbms.TMGI) func(bearerSlot) bool {
		return func(s bearerSlot) bool { return s.cfg.TMGI == tmgi }
	}
	for i, b := range wanted {
		if slices.ContainsFunc(wanted[:i], named(b.cfg.TMGI)) {
			return nil, invalid(fmt.Sprintf("bearers[%d].tmgi", i), "%s is listed twice: remove one", b.cfg.TMGI)
		}
		at := slices.IndexFunc(slots, named(b.cfg.TMGI))
		if at >= 0 && !before[at].removed && b.cfg.SameSubchannels(*before[at].cfg) {
			b.Pool = before[at].Pool
		} else if b.Pool, err = mbms.NewPool(*b.cfg); err == nil {
			made = append(made, b.Pool)
			b.Share(place.Pair, max(place.Pairs, 1))
		} else {
			return nil, invalid(fmt.Sprintf("bearers[%d].subchannels.groups", i), "%v", err)
		}
		if at < 0 {
			at = slices.IndexFunc(slots, func(s bearerSlot) bool { return !slices.ContainsFunc(wanted, named(s.cfg.TMGI)) })
		}
		switch {
		case at >= 0:
			b.discardedBefore = slots[at].discardedBefore
			slots[at] = b
		case len(slots) == MaxBearers:
			return nil, refuse(ErrFull, "bearers", "the gateway holds its limit of %d bearers: remove one", MaxBearers)
		default:
			slots = append(slots, b)
		}
	}
	return slots, nil
}

// replaceBearer takes one place from what it was to what it is to be.
func (g *Gateway) replaceBearer(i int, was bearerSlot, is *bearerSlot) {
	for _, s := range []bearerSlot{was, *is} {
		if s.added && (was.cfg != is.cfg || was.removed != is.removed) {
			g.touch(func(u State) { u.Bearers[s.cfg.TMGI] = nil })
		}
	}
	is.SetCapacity(is.cfg.Service)
	if !was.removed && (is.removed || is.Pool != was.Pool) {
		g.withdrawBearer(i)
		if is.removed || is.cfg.TMGI != was.cfg.TMGI || is.cfg.GeneralPurpose != was.cfg.GeneralPurpose || is.cfg.Profile != was.cfg.Profile {
			g.forgetReports(i)
		}
	}
	if is.Pool == was.Pool {
		return
	}
	if was.Pool != nil && was.cfg.TMGI != is.cfg.TMGI {
		g.suspended[i] = false
		g.touch(func(u State) { u.Suspended[was.cfg.TMGI] = false })
		is.discardedBefore = g.resetCounts(i)
	}
	g.installBearer(i, is)
	if was.Pool != nil {
		_ = was.Close() // unmapping its own memory cannot fail
	}
}

// resetCounts returns the fast path's count, which cannot be reset.
func (g *Gateway) resetCounts(i int) (discarded Tally) {
	for _, w := range g.workers {
		w.do(func() {
			b := w.bearers[i]
			b.Counts, b.sender.Sent = mbms.Counts{}, [mbms.TrafficKinds]Tally{}
		})
	}
	if g.cfg.Fastpath != nil {
		discarded, _ = g.cfg.Fastpath.Discarded(i) // if it fails, so does Stats
	}
	return discarded
}
