package store

import (
	"context"
	"errors"
	"time"

	"mbmsgw/gateway"
)

// Move copies a stopped gateway's state into an empty store, and returns that state. It leaves out
// the conversations and their listeners, since no gateway has been receiving the clients' reports.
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

// InUse waits to see whether a gateway is saving the state, as even an idle gateway does. It must
// not be called while Follow is running.
func (m *Mirror) InUse(ctx context.Context) (bool, error) {
	before := m.heartbeatRevision
	if before == 0 {
		return false, nil
	}
	time.Sleep(rivalTimeout)
	err := m.reload(ctx)
	return m.heartbeatRevision != before, err
}
