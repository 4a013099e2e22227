package gateway

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"mbmsgw/gateway/internal/saver"
	"mbmsgw/internal/protect"
	"mbmsgw/mbms"
)

// How long a request waits for the store: one that is refused without it, and one that is
// applied either way.
const storePatience, briefPatience = 5 * time.Second, 250 * time.Millisecond

// A journal is the changes that have been applied and not yet stored. Requests and workers
// write to it, and the saver empties it. A nil journal discards all that it is given.
type journal struct {
	store     Store
	ledger    *protect.Ledger
	debts     func() map[mbms.TMGI]debts
	lastFault atomic.Pointer[error] // the result of the last save

	mu      sync.Mutex
	changes State
	// owedUnmaps is the records of lost Unmap Group To Bearer messages, as last noted.
	owedUnmaps map[string]json.RawMessage
}

func newJournal(store Store, ledger *protect.Ledger, debts func() map[mbms.TMGI]debts) *journal {
	return &journal{store: store, ledger: ledger, debts: debts, changes: NewState(), owedUnmaps: map[string]json.RawMessage{}}
}

// note lets f add to the changes. All that it adds is saved in one transaction.
func (j *journal) note(f func(changes State)) {
	if j != nil {
		j.mu.Lock()
		defer j.mu.Unlock()
		f(j.changes)
	}
}

// SetActivity implements worker.Journal.
func (j *journal) SetActivity(session string, activity *Activity, outdatedLegs []string) {
	j.note(func(changes State) {
		changes.Activity[session] = activity
		for _, leg := range outdatedLegs {
			changes.Notes[outdatedKey(session, leg)] = nil
		}
	})
}

// OutdateLeg implements worker.Journal.
func (j *journal) OutdateLeg(session, leg string) {
	j.note(func(changes State) { changes.Notes[outdatedKey(session, leg)] = json.RawMessage("true") })
}

// outdatedKey relies on an id having no spaces.
func outdatedKey(session, leg string) string { return outdatedRecord + session + " " + leg }

// IsFailing implements worker.Journal.
func (j *journal) IsFailing() bool { return j.fault() != nil }

// fault returns why the last save failed, or nil.
func (j *journal) fault() error {
	if j == nil || j.lastFault.Load() == nil {
		return nil
	}
	return *j.lastFault.Load()
}

// Save implements saver.Journal.
func (j *journal) Save() error {
	j.mu.Lock()
	j.noteOwedUnmaps()
	changes := j.changes
	j.changes = NewState()
	j.mu.Unlock()

	changes.Keys = j.ledger.Unsaved()
	err := j.store.Save(changes)
	if err == nil {
		j.ledger.Saved(changes.Keys)
	} else {
		j.takeBack(changes)
	}
	j.lastFault.Store(&err)
	return err
}

// Doubt implements saver.Journal.
func (j *journal) Doubt() error {
	if store, ok := j.store.(interface{ Doubt() error }); ok {
		return store.Doubt()
	}
	return nil
}

// takeBack keeps changes that could not be saved, but for those that later ones have replaced.
func (j *journal) takeBack(failed State) {
	j.mu.Lock()
	defer j.mu.Unlock()
	maps.Copy(failed.Sessions, j.changes.Sessions)
	maps.Copy(failed.Legs, j.changes.Legs)
	maps.Copy(failed.Activity, j.changes.Activity)
	maps.Copy(failed.Hears, j.changes.Hears)
	maps.Copy(failed.Suspended, j.changes.Suspended)
	maps.Copy(failed.Bearers, j.changes.Bearers)
	maps.Copy(failed.Notes, j.changes.Notes)
	j.changes = failed // the ledger keeps its own
}

// noteOwedUnmaps notes the groups that have yet to be told to leave a subchannel. It is
// called with j.mu held, so that a debt is saved no later than the deletion that caused it.
func (j *journal) noteOwedUnmaps() {
	owed := map[string]json.RawMessage{}
	for tmgi, groups := range j.debts() {
		owed[unmapRecord+tmgi.String()], _ = json.Marshal(groups) // it has nothing that could fail
	}
	for _, records := range []map[string]json.RawMessage{owed, j.owedUnmaps} {
		for key := range records {
			if !bytes.Equal(owed[key], j.owedUnmaps[key]) {
				j.changes.Notes[key] = owed[key]
			}
		}
	}
	j.owedUnmaps = owed
}

// awaitStore waits until all changes so far are durable. The caller holds no lock.
func (g *Gateway) awaitStore(patience time.Duration) error {
	if g.saver == nil {
		return nil
	}
	err := g.saver.Wait(patience)
	if errors.Is(err, saver.ErrStopped) {
		return ErrClosed
	}
	return err
}

// saved ends a request that stays applied even if it cannot be stored, since running calls come first.
func (g *Gateway) saved() error {
	if err := g.awaitStore(storePatience); err != nil {
		return refuse(ErrStore, "", "the change is in force, but would not survive a restart: %v: it is saved as soon as the store works again", err)
	}
	return nil
}

// savedOrUndone ends a request that may have created something. That is taken back if it cannot be stored.
func (g *Gateway) savedOrUndone(created bool, undo func() error) error {
	if !created {
		return g.saved()
	}
	if err := g.awaitStore(storePatience); err != nil {
		_ = undo() // it fails only if somebody else has deleted the thing already
		return refuse(ErrStore, "", "nothing has been created, since it cannot be stored: %v: try again when the store works", err)
	}
	return nil
}

// savedIfPossible ends a request that puts clients on unicast, which is never refused. A
// store that fails or is slow withdraws all its records of listeners instead. If it cannot even
// do that, the caller is told, so that it makes the request again.
func (g *Gateway) savedIfPossible(err error) error {
	if err == nil && g.saver != nil && errors.Is(g.saver.WaitOrDoubt(briefPatience), saver.ErrTimeout) {
		return refuse(ErrStore, "", "the change is in force, but would not survive a restart: %v: repeat the request", saver.ErrTimeout)
	}
	return err
}

// Flush waits a moment for all changes so far to be stored.
func (g *Gateway) Flush() { _ = g.savedIfPossible(nil) }
