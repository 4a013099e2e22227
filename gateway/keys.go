package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"mbmsgw/gateway/internal/keys"
	"mbmsgw/gateway/internal/worker"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// This file checks the keys of sides, sessions and bearers (clause 13), and readies them for use.

// SideKeys protect a side's floor control and RTCP. The gateway sends under Key, and also accepts
// Next. A change is without loss if the new key is first given as Next, then to the peer, then as Key.
type SideKeys struct {
	Key  mbms.Key `json:"Key,omitzero"`
	Next mbms.Key `json:"Next,omitzero"`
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

// checkKeyedLikeOthers is checkAlike for a session in which any side's messages may reach any other:
// one whose floor control is the gateway's own, or goes under a MuSiK. It compares a side with one of the session's
// others, since those are all alike. The side is that of the given leg, or else of a new one.
func (s *session) checkKeyedLikeOthers(field string, side SideKeys, of *leg) error {
	if other := slices.IndexFunc(s.legs, func(l *leg) bool { return l != of }); other >= 0 {
		return checkBothKeyed(field, side, s.legs[other].isKeyed())
	}
	if s.spec.Role == RoleNonControlling && field == "client" {
		return checkBothKeyed(field, side, s.spec.ControllingKeys.Key.IsSet())
	}
	return nil
}

func checkBothKeyed(field string, side SideKeys, othersKeyed bool) error {
	if side.Key.IsSet() != othersKeyed {
		return refuse(ErrConflict, field+".key", "in this role, or with a musik, all of a session's legs have keys, or none: what arrives protected never leaves in clear")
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

func (l *leg) isKeyed() bool { return l.options.Value().Keys != [peers]SideKeys{} }

// wholeKey returns a key that has passed checkKey: as it is, or the one of Config.Keys that it stands for.
func (c *Config) wholeKey(key mbms.Key) mbms.Key {
	whole, _ := keys.Ring(c.Keys).Whole(key)
	return whole
}

func (c *Config) sideSettings(remote unicast.Endpoints, given SideKeys, options SideOptions) worker.SideSettings {
	remote.Latch = remote.Latch || options.LatchFrom.IsValid()
	return worker.SideSettings{
		Remote: remote, Key: c.wholeKey(given.Key), NextKey: c.wholeKey(given.Next),
		LatchFrom: options.LatchFrom, Relatch: options.Relatch, FloorSSRC: options.FloorSSRC,
	}
}

// checkKey refuses an id that stands for no key.
func (c *Config) checkKey(field string, key mbms.Key) error {
	if _, ok := keys.Ring(c.Keys).Whole(key); !ok {
		return invalid(field, "%s is not in key_file: add it there and reload, or give key and rand too", key)
	}
	return nil
}

// checkKeys calls checkKey for each key. The map's keys are the names of the fields.
func (c *Config) checkKeys(fields map[string]mbms.Key) (err error) {
	for field, key := range fields {
		err = cmp.Or(err, c.checkKey(field, key))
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

// reserveIndices returns once the gateway may send under the keys. A new key must wait for a save.
func (g *Gateway) reserveIndices(cfg *Config, fields map[string]mbms.Key, permanent bool) error {
	if err := cfg.checkKeys(fields); err != nil {
		return err
	}
	waiting := false
	for _, given := range fields {
		if key := cfg.wholeKey(given); key.IsSet() {
			_, ready := g.ledger.Acquire(key)
			defer g.ledger.Release(key)
			waiting = waiting || !ready
		}
	}
	if !waiting || permanent {
		return nil
	}
	if err := g.awaitStore(storePatience); err != nil {
		return refuse(ErrStore, "", "nothing has changed, since a new key's indices cannot be reserved: %v", err)
	}
	return nil
}

// SetMuSiK changes the MuSiK in a session's spec, and nothing else. If there is no such
// session, it does nothing.
func (g *Gateway) SetMuSiK(id string, key mbms.Key) error {
	cfg := g.config()
	if err := g.reserveIndices(cfg, map[string]mbms.Key{"musik": key}, false); err != nil {
		return err
	}
	err := g.withSession(id, func(s *session) error {
		if s.spec.MuSiK == key {
			return nil
		}
		spec := s.spec
		spec.MuSiK = key
		_, err := g.putSession(cfg, s, spec)
		return err
	})
	if errors.Is(err, ErrNotFound) {
		return nil
	}
	return g.savedIfPossible(err)
}
