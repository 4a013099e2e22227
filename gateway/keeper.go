package gateway

import (
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"mbmsgw/mbms"
)

const (
	// saveEvery is how often what packets and timers have changed is saved.
	saveEvery = 250 * time.Millisecond
	// How long a request waits for the store: one that is refused without it, and
	// one that is in force either way.
	storePatience, briefPatience = 5 * time.Second, 250 * time.Millisecond
)

// A keeper is the goroutine that talks to the Store. A change takes effect first
// and is noted as unsaved; the keeper then saves all that is unsaved in one
// transaction. No lock is held while the disk works, so a slow or full one holds
// up neither packets nor the fall back to unicast.
type keeper struct {
	store         Store
	asks          chan chan<- error
	urged         chan struct{} // by a worker, which never waits for it
	stop, stopped chan struct{}
	fault         atomic.Pointer[error] // of the last save
}

func newKeeper(store Store) *keeper {
	return &keeper{store: store, asks: make(chan chan<- error), urged: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{})}
}

func (k *keeper) isFailing() bool {
	fault := k.fault.Load()
	return fault != nil && *fault != nil
}

// SubchannelsChanged implements mbms.Observer. The session is saved at once, so that a
// successor knows of every subchannel that clients have been told to join.
func (s *session) SubchannelsChanged() (saving bool) {
	w := s.worker
	if w.keeper == nil || w.keeper.isFailing() { // then the next survey finds the change
		return false
	}
	if !s.isUnsaved {
		s.isUnsaved, s.nextUnsaved, w.unsaved = true, w.unsaved, s
		w.hasUnsaved.Store(true)
		select {
		case w.keeper.urged <- struct{}{}:
		default:
		}
	}
	return true
}

// A collected is a session whose conversations wait for a save, and its machine's
// count of changes when that began.
type collected struct {
	*session
	changes uint64
}

// tellSaved lets their Map Group To Bearer messages go.
func (g *Gateway) tellSaved(waiting [][]collected) {
	for i, sessions := range waiting {
		if len(sessions) > 0 {
			// Workers outlast the keeper, and no lock is needed for what only they touch.
			g.workers[i].do(func() {
				for _, s := range sessions {
					s.machine.Saved(s.changes)
				}
			})
		}
	}
}

// touch notes changes as unsaved. The caller holds g.mu. Only keys matter here:
// the values are read when they are saved.
func (g *Gateway) touch(note func(unsaved State)) {
	if g.keeper != nil {
		note(g.unsaved)
	}
}

func (g *Gateway) touchSession(id string) {
	g.touch(func(u State) { u.Sessions[id], u.Activity[id] = nil, nil })
}

func (g *Gateway) touchLeg(l *leg) {
	g.touch(func(u State) { u.Legs[LegKey{l.session.id, l.id}], u.Activity[l.session.id] = nil, nil })
}

func (g *Gateway) touchActivity(s *session) { g.touch(func(u State) { u.Activity[s.id] = nil }) }

// saved waits until all changes so far are durable. The caller does not hold g.mu.
func (g *Gateway) saved(patience time.Duration) error {
	if g.keeper == nil {
		return nil
	}
	answer, timeout := make(chan error, 1), time.NewTimer(patience)
	defer timeout.Stop()
	for asks := g.keeper.asks; ; asks = nil {
		select {
		case asks <- answer:
		case err := <-answer:
			return err
		case <-g.keeper.stopped:
			return ErrClosed
		case <-timeout.C:
			return errors.New("the store does not answer")
		}
	}
}

// savedOrUndone is for a request that creates something: it is taken back if it
// cannot be stored. Any other stays in force, since running calls come first.
func (g *Gateway) savedOrUndone(undo func() error) error {
	err := g.saved(storePatience)
	switch {
	case err == nil:
		return nil
	case undo == nil:
		return refuse(ErrStore, "", "the change is in force, but would not survive a restart: %v: it is saved as soon as the store works again", err)
	}
	_ = undo() // it fails only if somebody else has deleted it already
	return refuse(ErrStore, "", "nothing has been created, since it cannot be stored: %v: try again when the store works", err)
}

// savedIfPossible is for what puts clients on unicast, which is never refused. A
// store that fails withdraws all its records of listeners instead.
func (g *Gateway) savedIfPossible(err error) error {
	if err == nil {
		_ = g.saved(briefPatience)
	}
	return err
}

func (g *Gateway) keep() {
	k := g.keeper
	defer close(k.stopped)
	ticker := time.NewTicker(saveEvery)
	defer ticker.Stop()
	for {
		var waiting []chan<- error
		survey, last := true, false
		select {
		case answer := <-k.asks:
			waiting, survey = append(waiting, answer), false
		case <-k.urged:
			survey = false
		case <-ticker.C:
		case <-k.stop:
			last = true
		}
		for more := true; more; { // those who ask meanwhile share the transaction
			select {
			case answer := <-k.asks:
				waiting = append(waiting, answer)
			default:
				more = false
			}
		}
		err := g.save(survey)
		k.fault.Store(&err)
		for _, answer := range waiting {
			answer <- err
		}
		if last {
			return
		}
	}
}

// save writes what is unsaved. A survey looks for changed activity in all sessions.
func (g *Gateway) save(survey bool) error {
	changes, waiting := g.collect(survey)
	defer g.tellSaved(waiting)
	changes.Keys = g.ledger.Unsaved()
	err := g.keeper.store.Save(changes)
	if err == nil {
		g.ledger.Saved(changes.Keys)
	} else {
		g.mu.Lock()
		defer g.mu.Unlock()
		maps.Copy(g.unsaved.Sessions, changes.Sessions)
		maps.Copy(g.unsaved.Legs, changes.Legs)
		maps.Copy(g.unsaved.Activity, changes.Activity)
		maps.Copy(g.unsaved.Hears, changes.Hears)
		maps.Copy(g.unsaved.Suspended, changes.Suspended)
		maps.Copy(g.unsaved.Bearers, changes.Bearers)
		maps.Copy(g.unsaved.Notes, changes.Notes)
	}
	return err
}

// collect gives the unsaved keys their present values.
func (g *Gateway) collect(survey bool) (State, [][]collected) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.noteOwedUnmaps()
	changes := g.unsaved
	g.unsaved = NewState()
	for id := range changes.Sessions {
		if changes.Sessions[id] = nil; g.sessions[id] != nil {
			changes.Sessions[id] = g.sessions[id].record()
		}
	}
	for key := range changes.Legs {
		if changes.Legs[key] = nil; g.sessions[key.Session] != nil {
			if at, found := g.sessions[key.Session].search(key.Leg); found {
				changes.Legs[key] = g.sessions[key.Session].legs[at].record()
			}
		}
	}
	for user := range changes.Hears {
		var heard []mbms.TMGI
		for _, bearer := range g.hears[user] {
			heard = append(heard, g.slots()[bearer].cfg.TMGI)
		}
		changes.Hears[user] = heard
	}
	for tmgi := range changes.Suspended {
		bearer, _ := g.findBearer(tmgi, "", nil)
		changes.Suspended[tmgi] = bearer >= 0 && g.suspended[bearer]
	}
	for tmgi := range changes.Bearers {
		changes.Bearers[tmgi] = nil
		if i, err := g.findBearer(tmgi, "", nil); err == nil && g.slots()[i].added {
			changes.Bearers[tmgi] = g.slots()[i].cfg
		}
	}
	for key := range changes.Notes {
		changes.Notes[key] = g.notes[key]
	}
	return changes, g.collectActivity(changes.Activity, survey)
}

// collectActivity returns, by worker, the sessions whose subchannels have changed.
func (g *Gateway) collectActivity(into map[string]*Activity, survey bool) (waiting [][]collected) {
	waiting = make([][]collected, len(g.workers))
	asked := make([][]*session, len(g.workers))
	for _, id := range slices.Collect(maps.Keys(into)) {
		if into[id] = nil; g.sessions[id] != nil {
			s := g.sessions[id]
			asked[s.worker.index] = append(asked[s.worker.index], s)
		}
	}
	for i, w := range g.workers {
		if !survey && len(asked[i]) == 0 && !w.hasUnsaved.Load() {
			continue
		}
		w.do(func() {
			take := func(s *session) { into[s.id], s.savedVersion = s.activity(), s.version() }
			for _, s := range asked[i] {
				take(s)
			}
			w.hasUnsaved.Store(false)
			for s := w.unsaved; s != nil; s = w.unsaved {
				w.unsaved, s.nextUnsaved, s.isUnsaved = s.nextUnsaved, nil, false
				if g.sessions[s.id] == s {
					take(s)
					waiting[i] = append(waiting[i], collected{s, s.machine.Changes()})
				}
			}
			for s := range w.sessions {
				if !survey {
					break
				}
				if s.version() != s.savedVersion {
					take(s)
				}
			}
		})
	}
	return waiting
}
