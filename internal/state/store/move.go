package store

import (
	"context"
	"errors"
	"time"

	"mbmsgw/gateway"
)

// Move copies a stopped gateway's state into a store that is empty, and returns it. The
// listeners are left out, since nobody has been taking their reports.
func Move(from, to gateway.Store) (gateway.State, error) {
	state, _, err := from.Load()
	there, _, thereErr := to.Load()
	if err = errors.Join(err, thereErr); err != nil {
		return state, err
	}
	if !there.IsEmpty() {
		return state, errors.New("the destination holds state already: remove that first, or choose another")
	}
	for id, a := range state.Activity {
		quiet := *a
		quiet.Conversations, quiet.Floor = nil, gateway.FloorRecord{Sequence: a.Floor.Sequence}
		state.Activity[id] = &quiet
	}
	return state, to.Save(state)
}

// InUse waits to see whether a gateway is saving, as even an idle one does. The Mirror must not be following.
func (m *Mirror) InUse(ctx context.Context) (bool, error) {
	before := m.pulseRevision
	if before == 0 {
		return false, nil
	}
	time.Sleep(rivalPatience)
	err := m.reload(ctx)
	return m.pulseRevision != before, err
}
