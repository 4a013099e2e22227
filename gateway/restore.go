package gateway

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"mbmsgw/mbms"
)

// freshFor is how long after the last save its listeners and talkers are still
// believed. Reports that came meanwhile were lost, so after that all begin on unicast.
const freshFor = 30 * time.Second

// A restoration is stored state on its way back into a gateway that is opening.
type restoration struct {
	State
	fresh bool
	// changed is the bearers that clients knew by other endpoints.
	changed map[mbms.TMGI]bool
	legs    map[string][]string // by session
}

// NotRestored returns what Open could not bring back from the store as it was,
// because the configuration or the host has changed.
func (g *Gateway) NotRestored() []error { return g.notRestored }

func (g *Gateway) lost(what string, err error) {
	g.notRestored = append(g.notRestored, fmt.Errorf("%s: %w", what, err))
}

// load reads the store, and keeps for their owners the ports that it names. It
// returns the shared media port of each worker's faces, or 0.
func (g *Gateway) load() (r restoration, shared map[int][peers]uint16, err error) {
	if g.cfg.Store == nil {
		return r, nil, nil
	}
	var age time.Duration
	if r.State, age, err = g.cfg.Store.Load(); err != nil {
		return r, nil, err
	}
	r.fresh, r.legs, shared = age < freshFor, map[string][]string{}, map[int][peers]uint16{}
	inUse := map[netip.AddrPort]bool{}
	note := func(worker int, p Peer, at Placement) {
		inUse[at.Local] = true
		if ports := shared[worker]; at.Shared {
			ports[p] = at.Local.Port()
			shared[worker] = ports
		}
	}
	for _, s := range r.Sessions {
		// A session cannot leave the worker whose ports it shares.
		g.cfg.Workers = min(max(g.cfg.Workers, s.Worker+1), MaxWorkers)
		note(s.Worker, Controlling, s.Upstream)
	}
	for key, l := range r.Legs {
		r.legs[key.Session] = append(r.legs[key.Session], key.Leg)
		for p, at := range l.Sides {
			if s := r.Sessions[key.Session]; s != nil {
				note(s.Worker, Peer(p), at)
			}
		}
	}
	for _, ports := range g.ports {
		ports.Spare(inUse)
	}
	return r, shared, nil
}

// restoreBearers returns the bearers of the Config, and then those that had been added.
func (g *Gateway) restoreBearers(r restoration) []bearerSlot {
	wanted := configured(g.cfg.Bearers)
	for _, b := range slices.SortedFunc(maps.Values(r.Bearers), func(a, b *mbms.BearerConfig) int { return cmp.Compare(a.TMGI.String(), b.TMGI.String()) }) {
		_, unkeyed := g.cfg.whole("mscck", b.MSCCK)
		err := cmp.Or(clash(wanted, b), unkeyed)
		if len(wanted) == MaxBearers {
			err = fmt.Errorf("there are %d others", MaxBearers)
		}
		if err != nil {
			g.lost("bearer "+b.TMGI.String(), err)
			g.unsaved.Bearers[b.TMGI] = nil
		} else {
			wanted = append(wanted, bearerSlot{cfg: b, added: true})
		}
	}
	return wanted
}

// restore brings the state back. Whatever it cannot is noted, and then deleted.
func (g *Gateway) restore(r restoration) {
	for key, value := range r.Notes {
		g.setNote(key, value)
		delete(g.unsaved.Notes, key)
	}
	r.changed = g.noteBearers()
	g.restoreOwedUnmaps()
	for user, heard := range r.Hears {
		for _, tmgi := range heard {
			if bearer, err := g.findBearer(tmgi, "", ErrNotFound); err == nil && !r.changed[tmgi] {
				g.hears[user] = append(g.hears[user], bearer)
			}
		}
		if len(g.hears[user]) != len(heard) {
			g.unsaved.Hears[user] = nil
		}
	}
	for i, slot := range g.slots() {
		g.suspended[i] = r.Suspended[slot.cfg.TMGI]
	}
	g.closeBearers()

	// Until a conversation has its subchannel back, no packet may start another there.
	sessions := make([][]string, len(g.workers))
	for _, id := range slices.Sorted(maps.Keys(r.Sessions)) {
		w := min(max(r.Sessions[id].Worker, 0), len(g.workers)-1)
		sessions[w] = append(sessions[w], id)
	}
	for i, w := range g.workers {
		for _, id := range sessions[i] {
			g.restoreSession(r, w, id)
		}
	}
}

func (g *Gateway) restoreSession(r restoration, w *worker, id string) {
	record, what := r.Sessions[id], fmt.Sprintf("session %q", id)
	g.unsaved.Activity[id] = nil
	spec := record.Spec
	if _, err := g.checkPins(spec); err != nil { // the pin stays, for when the bearer is back
		g.lost(what, err)
	}
	err := cmp.Or(spec.validate(id, &g.cfg), g.cfg.checkKeys(spec.keys()))
	s := g.newSession(id, spec, w)
	if err == nil {
		err = g.configure(s, spec, record.Upstream)
	}
	if err != nil {
		g.lost(what, err)
		g.touchSession(id)
		for _, leg := range r.legs[id] {
			g.unsaved.Legs[LegKey{id, leg}] = nil
		}
		return
	}
	if now := s.record().Upstream; now.Local != record.Upstream.Local {
		g.lost(what, moved(record.Upstream, now))
		g.touchSession(id)
	}

	slices.Sort(r.legs[id])
	for _, leg := range r.legs[id] {
		key := LegKey{id, leg}
		if err := g.restoreLeg(s, leg, r.Legs[key]); err != nil {
			g.lost(fmt.Sprintf("leg %q of %s", leg, what), err)
			g.unsaved.Legs[key] = nil
		}
	}
	if a := r.Activity[id]; a != nil {
		g.resume(s, a, r)
	}
}

func (g *Gateway) restoreLeg(s *session, id string, record *LegRecord) error {
	if err := g.cfg.CheckLeg(id, record.Spec, s.spec.Role); err != nil {
		return err
	}
	l, err := g.addLeg(s, len(s.legs), id, record.Spec, record.Sides)
	if err != nil {
		return err
	}
	if l.member != nil {
		l.member.SetReference(record.Reference)
	}
	for p, now := range l.record().Sides {
		if now.Local != record.Sides[p].Local {
			return moved(record.Sides[p], now)
		}
	}
	return nil
}

func moved(from, to Placement) error {
	return fmt.Errorf("%s is not to be had, so its peer must be told to send to %s", from.Local, to.Local)
}

// resume puts a session's call back as it stood.
func (g *Gateway) resume(s *session, a *Activity, r restoration) {
	find := func(id string) *leg {
		if at, found := s.search(id); found {
			return s.legs[at]
		}
		return nil
	}
	for _, latch := range a.Latches {
		if l := cmp.Or(find(latch.Leg), s.upstream); l != nil && l.id == latch.Leg && latch.Peer < peers {
			l.sides[latch.Peer].SetLatched(latch.Latched)
		}
	}
	if s.floor != nil {
		s.floor.Restore(a.Floor, r.fresh)
	}
	if a.HeldOnUnicast {
		s.machine.MoveToUnicast()
	}
	for _, c := range a.Conversations {
		bearer, err := g.findBearer(c.TMGI, "", ErrNotFound)
		if err != nil {
			continue
		}
		if !r.fresh || r.changed[c.TMGI] {
			s.machine.Abandon(s.worker.bearers[bearer].Bearer, c.Group)
			continue
		}
		var listeners []*mbms.Leg
		for _, id := range c.Listeners {
			if l := find(id); l != nil {
				listeners = append(listeners, &l.mbms)
			}
		}
		s.machine.Resume(s.worker.bearers[bearer].Bearer, c.Group, listeners)
	}
}
