package gateway

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// This file gives keys to sides, sessions and bearers (clause 13). What packets meet is in guard.go.

// formerKeyLife is how long a key that has been replaced is still accepted.
const formerKeyLife = 30 * time.Second

// SideKeys protect a side's floor control and RTCP. We send under Key, and also accept Next.
// A change is without loss if the new key is first given as Next, then to the peer, then as Key.
type SideKeys struct {
	Key  mbms.Key `json:",omitzero"`
	Next mbms.Key `json:",omitzero"`
}

func (k SideKeys) validate(side string) error {
	switch {
	case k.Next.IsSet() && !k.Key.IsSet():
		return invalid(side+".next_key", "is for a side that has a key: give key")
	case k.Next.ID == k.Key.ID && k.Next != k.Key:
		return invalid(side+".next_key", "has the id of key: give it its own")
	}
	return nil
}

// checkAlike refuses a leg on which what arrives protected would leave in clear.
func (s LegSpec) checkAlike() error {
	for p, remote := range [peers]unicast.Endpoints{s.Controlling, s.Client} {
		if p := Peer(p); s.Keys[p.Other()].Key.IsSet() && !s.Keys[p].Key.IsSet() && remote != (unicast.Endpoints{}) {
			return invalid(p.String()+".key", "is missing, while the %s side has one: what arrives protected never leaves in clear, so give both sides a key", p.Other())
		}
	}
	return nil
}

// checkLikeFellows does the same where any side's messages may reach any other: if floor
// control is our own, or goes under a MuSiK. but is the leg that has that side, or nil.
func (s *session) checkLikeFellows(field string, keys SideKeys, but *leg) error {
	for l := range s.allLegs {
		if l == but {
			continue
		}
		if l.isKeyed() != keys.Key.IsSet() {
			return refuse(ErrConflict, field+".key", "in this role, or with a musik, all of a session's legs have keys, or none: what arrives protected never leaves in clear")
		}
		break
	}
	return nil
}

// checkUnmixed refuses a MuSiK under which a leg in clear could speak to those that are not.
func (s *session) checkUnmixed(musik mbms.Key) error {
	if musik.IsSet() && slices.ContainsFunc(s.legs, func(l *leg) bool { return l.isKeyed() != s.legs[0].isKeyed() }) {
		return refuse(ErrConflict, "musik", "is for a session whose legs all have keys, or none: give the others theirs first")
	}
	return nil
}

func (l *leg) isKeyed() bool { return l.guards != [peers]*guard{} }

// whole returns a key as it is, or the one of Config.Keys that it stands for.
func (c *Config) whole(field string, key mbms.Key) (mbms.Key, error) {
	if !key.IsSet() || key.IsWhole() {
		return key, nil
	}
	if listed, ok := c.Keys[key.ID]; ok {
		return listed, nil
	}
	return key, invalid(field, "%s is not in key_file: add it there and reload, or give key and rand too", key)
}

// checkKeys refuses ids that stand for no key.
func (c *Config) checkKeys(fields map[string]mbms.Key) (err error) {
	for field, key := range fields {
		_, missing := c.whole(field, key)
		err = cmp.Or(err, missing)
	}
	return err
}

func (c *Config) checkMSCCKs() error {
	fields := map[string]mbms.Key{}
	for i, b := range c.Bearers {
		fields[fmt.Sprintf("bearers[%d].mscck", i)] = b.MSCCK
	}
	return c.checkKeys(fields)
}

func (s LegSpec) keys() map[string]mbms.Key {
	if s.Keys == [peers]SideKeys{} {
		return nil
	}
	return map[string]mbms.Key{
		"controlling.key": s.Keys[Controlling].Key, "controlling.next_key": s.Keys[Controlling].Next,
		"client.key": s.Keys[Client].Key, "client.next_key": s.Keys[Client].Next,
	}
}

func (s SessionSpec) keys() map[string]mbms.Key {
	return map[string]mbms.Key{"controlling.key": s.ControllingKeys.Key, "controlling.next_key": s.ControllingKeys.Next, "musik": s.MuSiK}
}

// reserve returns once the keys can be sent under, which for a new one takes the store.
// The caller does not hold g.mu.
func (g *Gateway) reserve(keys map[string]mbms.Key, permanent bool) error {
	waiting := false
	for field, given := range keys {
		if !given.IsSet() {
			continue
		}
		g.mu.Lock()
		key, err := g.cfg.whole(field, given)
		g.mu.Unlock()
		if err != nil {
			return err
		}
		_, ready := g.ledger.Acquire(key)
		defer g.ledger.Release(key)
		waiting = waiting || !ready
	}
	if !waiting || permanent {
		return nil
	}
	if err := g.saved(storePatience); err != nil {
		return refuse(ErrStore, "", "nothing has changed, since a new key's indices cannot be reserved: %v", err)
	}
	return nil
}

// A workerKey is a key in use on a worker.
type workerKey struct {
	*protect.Cipher
	account *protect.Account
}

// rekey returns the worker's use of a key, or nil for none, and ends another such use.
// The key has passed checkKeys, or else is that of the old use.
func (w *worker) rekey(old *workerKey, given mbms.Key) (k *workerKey) {
	key, err := w.cfg.whole("", given)
	if err != nil {
		return old
	}
	if k = w.keys[key]; k == nil && key.IsSet() {
		k = &workerKey{Cipher: protect.NewCipher(key)}
		k.account, _ = w.ledger.Acquire(key)
		w.keys[key] = k
	}
	if k != nil {
		k.Users++
	}
	if old != nil {
		if old.Users--; old.Users == 0 {
			w.ledger.Release(old.Key())
			delete(w.keys, old.Key())
		}
	}
	return k
}

// setKeys gives a side its keys, or takes them away. What it has received is remembered throughout.
func (l *leg) setKeys(p Peer, keys SideKeys) {
	w, g := l.session.worker, cmp.Or(l.guards[p], new(guard))
	if keys == (SideKeys{}) && l.guards[p] == nil {
		return
	}
	if g.given.Key.ID != keys.Key.ID {
		var former mbms.Key
		if g.current != nil && keys.Key.IsSet() {
			former = g.current.Key()
		}
		g.former, g.formerUntil = w.rekey(g.former, former), w.wheel.Now().Add(formerKeyLife)
	}
	before := g.current
	g.given, g.current, g.next = keys, w.rekey(g.current, keys.Key), w.rekey(g.next, keys.Next)
	if before != nil && g.current != nil && before != g.current && before.Key().ID == keys.Key.ID { // new material, under the same id
		g.replay = protect.Replay{}
	}
	if l.guards[p] = g; g.current == nil {
		l.guards[p] = nil
	}
}

func (l *leg) keys() (keys [peers]SideKeys) {
	for p, g := range l.guards {
		if g != nil {
			keys[p] = g.given
		}
	}
	return keys
}

// setMuSiK gives a session the key for its floor control on bearers, or takes it away.
func (s *session) setMuSiK(key mbms.Key) {
	if s.musik = s.worker.rekey(s.musik, key); s.musik == nil {
		s.machine.SetSealer(nil)
	} else {
		s.machine.SetSealer(s)
	}
}

// SetMuSiK changes that much of a session's spec.
func (g *Gateway) SetMuSiK(id string, key mbms.Key) error {
	if err := g.reserve(map[string]mbms.Key{"musik": key}, false); err != nil {
		return err
	}
	return g.savedIfPossible(g.locked(func() (err error) {
		if s := g.sessions[id]; s != nil && s.spec.MuSiK != key {
			spec := s.spec
			spec.MuSiK = key
			_, _, err = g.putSession(id, spec)
		}
		return err
	}))
}

// chooseFloorWay keeps a leg's floor control on unicast if its client could not read it on
// the bearer, or if it would be in clear there and is not on the leg.
func (g *Gateway) chooseFloorWay(l *leg) {
	if musik := l.session.musik; musik != nil {
		l.mbms.FloorOnUnicast = !l.mbms.AlwaysListening && !slices.Contains(g.musiksOf(l.user), musik.Key().ID)
	} else {
		l.mbms.FloorOnUnicast = l.isKeyed()
	}
}

const (
	musikNote = "musik/"
	maxMuSiKs = 16 // of one user; the oldest gives way
)

func (g *Gateway) musiksOf(user string) (ids []wire.KeyID) {
	_ = json.Unmarshal(g.notes[musikNote+user], &ids) // without a note, there are none
	return ids
}

// ReportMuSiK says that a user's client has been given a MuSiK, or with id 0 that it has
// none. It holds for the user's present and future legs.
func (g *Gateway) ReportMuSiK(user string, id mbms.KeyID) error {
	if err := checkURI("user", user); err != nil {
		return err
	}
	return g.savedIfPossible(g.locked(func() error {
		var note json.RawMessage
		_, known := g.notes[musikNote+user]
		if ids := append(without(g.musiksOf(user), id), id); id != 0 {
			if !known && g.musikUsers >= g.cfg.Limits.Users {
				return refuse(ErrFull, "", "the gateway holds its limit of %d users with a MuSiK: raise limits.users", g.musikUsers)
			}
			note, _ = json.Marshal(ids[max(len(ids)-maxMuSiKs, 0):]) // it has nothing that could fail
		}
		g.setNote(musikNote+user, note)
		for _, l := range g.legsOf[user] {
			l.session.worker.do(func() { g.chooseFloorWay(l) })
		}
		return nil
	}))
}
