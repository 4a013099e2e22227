package gateway

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/mbms"
)

// This file puts the stored state back in the directory of a gateway that is opening. No
// other goroutine uses the gateway yet, and its workers have not started.

// freshFor is how long after the last save its listeners and talkers are still
// believed. Reports that came meanwhile were lost, so after that all begin on unicast.
const freshFor = 30 * time.Second

// A restoration is stored state on its way back.
type restoration struct {
	State
	belief worker.Belief
	// These have the ids of each session's legs, and of those that its Activity is wrong about.
	legs, outdatedLegs map[string][]string
	// workers is how many the sessions need, since none can leave the worker whose ports it shares.
	workers     int
	sharedPorts map[int][peers]uint16 // by worker
}

// NotRestored returns what Open could not bring back from the store as it was,
// because the configuration or the host has changed.
func (g *Gateway) NotRestored() []error { return g.notRestored }

func (g *Gateway) reportLoss(what string, err error) {
	g.notRestored = append(g.notRestored, fmt.Errorf("%s: %w", what, err))
}

// load reads the store, and keeps for their owners the ports that it names.
func (g *Gateway) load() (r *restoration, err error) {
	r = &restoration{legs: map[string][]string{}, outdatedLegs: map[string][]string{}, sharedPorts: map[int][peers]uint16{}}
	if g.journal == nil {
		return r, nil
	}
	var age time.Duration
	if r.State, age, err = g.config().Store.Load(); err != nil {
		return nil, err
	}
	r.belief.Fresh = age < freshFor
	inUse := map[netip.AddrPort]bool{}
	note := func(workerIndex int, p Peer, at Placement) {
		inUse[at.Local] = true
		if ports := r.sharedPorts[workerIndex]; at.Shared {
			ports[p] = at.Local.Port()
			r.sharedPorts[workerIndex] = ports
		}
	}
	for _, s := range r.Sessions {
		r.workers = min(max(r.workers, s.Worker+1), MaxWorkers)
		note(s.Worker, Controlling, s.Upstream)
	}
	for key, l := range r.Legs {
		r.legs[key.Session] = append(r.legs[key.Session], key.Leg)
		if s := r.Sessions[key.Session]; s != nil {
			note(s.Worker, Controlling, l.Sides[Controlling])
			note(s.Worker, Client, l.Sides[Client])
		}
	}
	for _, ports := range g.ports {
		ports.Spare(inUse)
	}
	return r, nil
}

// restoreBearers returns the bearers of the Config, and then those that had been added.
func (g *Gateway) restoreBearers(r *restoration) []bearerSlot {
	wanted := slotsOf(g.config().Bearers)
	for _, b := range slices.SortedFunc(maps.Values(r.Bearers), func(a, b *mbms.BearerConfig) int { return cmp.Compare(a.TMGI.String(), b.TMGI.String()) }) {
		b = new(b.ForDialect(g.config().ClientDialect))
		err := cmp.Or(checkApart(wanted, b), g.config().checkKey("mscck", b.MSCCK))
		if len(wanted) == MaxBearers {
			err = fmt.Errorf("there are %d others", MaxBearers)
		}
		if err != nil {
			g.reportLoss("bearer "+b.TMGI.String(), err)
			g.journal.note(func(changes State) { changes.Bearers[b.TMGI] = nil })
		} else {
			wanted = append(wanted, bearerSlot{cfg: b, added: true})
		}
	}
	for i := range wanted {
		wanted[i].suspended = r.Suspended[wanted[i].cfg.TMGI]
	}
	return wanted
}

// restore brings back all but the bearers. Whatever it cannot is reported, and then deleted.
func (g *Gateway) restore(r *restoration) {
	for key, value := range r.Notes {
		g.restoreRecord(r, key, value)
	}
	r.belief.ChangedBearers = g.recordBearers()
	g.restoreSuspects(r)
	g.recordRanges()
	for user, heard := range r.Hears {
		believed := slices.DeleteFunc(slices.Clone(heard), func(tmgi mbms.TMGI) bool { return findBearer(g.slots(), tmgi) < 0 || r.belief.ChangedBearers[tmgi] })
		switch {
		case g.hears.Spelling(user) != user: // An earlier release took the two spellings for two users.
			other, _ := g.hears.Get(user)
			g.setHears(user, slices.Concat(other, slices.DeleteFunc(believed, func(tmgi mbms.TMGI) bool { return slices.Contains(other, tmgi) })))
			g.journal.note(func(changes State) { changes.Hears[user] = nil })
		case len(believed) == len(heard) && len(heard) > 0:
			g.hears.Set(user, believed)
		default:
			g.setHears(user, believed)
		}
	}
	for id := range r.Activity { // a worker may have recorded it just before its session was
		if r.Sessions[id] == nil {
			g.journal.SetActivity(id, nil, nil)
		}
	}
	g.restoreDebts(r)
	// Until a conversation has its subchannel back, no packet may start another there.
	for _, id := range slices.Sorted(maps.Keys(r.Sessions)) {
		if err := g.restoreSession(r, id); err != nil {
			g.reportLoss(fmt.Sprintf("session %q", id), err)
			g.forgetHome(id)
			g.oweFor(r, id, func(ConversationRecord) bool { return true })
			g.journal.note(func(changes State) {
				changes.Sessions[id], changes.Activity[id] = nil, nil
				for _, leg := range r.legs[id] {
					changes.Legs[LegKey{id, leg}] = nil
				}
			})
		}
	}
}

func (g *Gateway) restoreRecord(r *restoration, key string, value json.RawMessage) {
	if ids, ok := strings.CutPrefix(key, outdatedRecord); ok {
		session, leg, _ := strings.Cut(ids, " ")
		r.outdatedLegs[session] = append(r.outdatedLegs[session], leg)
		g.journal.note(func(changes State) { changes.Notes[key] = nil }) // every session's Activity is recorded anew
		return
	}
	if user, ok := strings.CutPrefix(key, musikRecord); ok && g.musikUsers.Spelling(user) != user {
		// Of two spellings of a user one record stays. For a key that it lacks, floor control goes by unicast.
		g.journal.note(func(changes State) { changes.Notes[key] = nil })
		return
	}
	name, isOwed := strings.CutPrefix(key, unmapRecord)
	if !isOwed {
		g.enterRecord(key, value)
		return
	}
	g.journal.owedUnmaps[key] = value // the next save deletes it, unless its bearer still owes it
	var owed debts
	if tmgi, err := mbms.ParseTMGI(name); err == nil && json.Unmarshal(value, &owed) == nil {
		g.owe(tmgi, owed)
	}
}

func (g *Gateway) restoreSession(r *restoration, id string) error {
	cfg, record, what := g.config(), r.Sessions[id], fmt.Sprintf("session %q", id)
	if _, err := g.checkPins(cfg, record.Spec); err != nil { // the pin stays, for when the bearer is back
		g.reportLoss(what, err)
	}
	if err := cmp.Or(record.Spec.validate(id, cfg), cfg.checkKeys(record.Spec.keys())); err != nil {
		return err
	}
	s := &session{id: id, workerIndex: min(max(record.Worker, 0), len(g.workers)-1)}
	settings := record.Spec.settings(cfg)
	if settings.Upstream != nil {
		settings.Upstream.FormerPort = record.Upstream.Local.Port()
	}
	g.sessionsOn[s.workerIndex]++
	status, err := g.configure(s, record.Spec, settings)
	if err != nil {
		return err
	}
	g.addEntry(s)
	if now := s.record(status); now.Upstream.Local != record.Upstream.Local {
		g.reportLoss(what, portMoved(record.Upstream, now.Upstream))
		g.journal.note(func(changes State) { changes.Sessions[id] = now })
	}

	slices.Sort(r.legs[id])
	for _, leg := range r.legs[id] {
		key := LegKey{id, leg}
		if now, err := g.restoreLeg(s, leg, r.Legs[key]); err != nil {
			g.reportLoss(fmt.Sprintf("leg %q of %s", leg, what), err)
			g.journal.note(func(changes State) { changes.Legs[key] = now })
		}
	}
	if activity := r.Activity[id]; activity != nil {
		belief := r.belief
		belief.OutdatedLegs = r.outdatedLegs[id]
		s.onWorker.Resume(activity, belief)
	}
	return nil
}

// restoreLeg does not hold a leg to the limits, since a lower limit must not end a call. With
// an error it returns the leg's new record if it has come back on other ports, and otherwise nil.
func (g *Gateway) restoreLeg(s *session, id string, stored *LegRecord) (*LegRecord, error) {
	cfg, spec := g.config(), stored.Spec
	spec.Dialect = spec.Dialect.Or(cfg.ClientDialect)
	if err := cmp.Or(spec.validate(id, cfg), spec.fits(s.spec.Role), cfg.checkKeys(spec.keys())); err != nil {
		return nil, err
	}
	settings := spec.settings(cfg)
	for p, at := range stored.Sides {
		settings.Sides[p].FormerPort = at.Local.Port()
	}
	onWorker, status, err := s.onWorker.RestoreLeg(id, g.user(spec.User), settings, stored.Reference)
	if err != nil {
		return nil, refuseForPorts(err)
	}
	l := &leg{id: id, session: s, onWorker: onWorker}
	g.legs++
	g.enterLeg(l, spec)
	record := l.record(status)
	for p, now := range record.Sides {
		if now.Local != stored.Sides[p].Local {
			return record, portMoved(stored.Sides[p], now)
		}
	}
	return nil, nil
}

func portMoved(from, to Placement) error {
	return fmt.Errorf("%s is not to be had, so its peer must be told to send to %s", from.Local, to.Local)
}
