package hunt

import (
	"maps"
	"reflect"
	"sync"
	"time"

	"mbmsgw/gateway"
)

// A store is a gateway.Store that is a little slow, and can lose what a killed gateway had yet to save.
type store struct {
	sync.Mutex
	state        gateway.State
	age, latency time.Duration
	dead         bool
}

func newStore() *store { return &store{state: gateway.NewState()} }

func (s *store) Load() (gateway.State, time.Duration, error) {
	s.dead = false
	return s.state, s.age, nil
}

func (s *store) Save(changes gateway.State) error {
	if !changes.IsEmpty() {
		time.Sleep(s.latency)
	}
	s.Lock()
	defer s.Unlock()
	if !s.dead {
		apply(s.state.Sessions, changes.Sessions)
		apply(s.state.Legs, changes.Legs)
		apply(s.state.Activity, changes.Activity)
		apply(s.state.Hears, changes.Hears)
		apply(s.state.Suspended, changes.Suspended)
		apply(s.state.Notes, changes.Notes)
	}
	return nil
}

func apply[K comparable, V any](to, changes map[K]V) {
	maps.Copy(to, changes)
	maps.DeleteFunc(to, func(_ K, v V) bool { return reflect.ValueOf(v).IsZero() })
}
