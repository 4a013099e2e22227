package config

import (
	"errors"
	"fmt"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/uri"
)

// maxListed bounds the sessions of a file, and the legs of each.
const maxListed = 100_000

// A Session is a session that the file lists, and that the gateway creates when it starts.
type Session struct {
	ID string
	gateway.SessionSpec
	Legs []Leg
}

// A Leg is a leg of a Session.
type Leg struct {
	ID string
	gateway.LegSpec
}

func readSessions(v strict.Value) (sessions []Session) {
	sessionIDs := ids{}
	for _, item := range v.Items(maxListed) {
		s := Session{ID: sessionIDs.read(item), SessionSpec: schema.ReadSession(item)}
		s.Permanent = true
		legIDs := ids{}
		for _, leg := range item.Get("legs").Items(maxListed) {
			l := Leg{ID: legIDs.read(leg), LegSpec: schema.ReadLeg(leg)}
			l.Permanent = true
			s.Legs = append(s.Legs, l)
		}
		sessions = append(sessions, s)
	}
	return sessions
}

// ids holds the line of each id in a list. The gateway would take a repeated
// id for a change to the first item, so the file may not repeat an id.
type ids map[string]int

func (seen ids) read(item strict.Value) string {
	v := item.Require("id", "a name for it")
	id := v.Text()
	if line, repeated := seen[id]; repeated {
		v.Failf("%s is also the id on line %d: give each its own", strict.Quote(id), line)
	} else {
		seen[id] = v.Line()
	}
	return id
}

// deleteFormer deletes the stored sessions and legs that an earlier file listed, unless
// this file lists them with the same group and role, or the same user.
func (c *Config) deleteFormer(g *gateway.Gateway) error {
	listed := map[string]*Session{}
	for i := range c.Sessions {
		listed[c.Sessions[i].ID] = &c.Sessions[i]
	}
	return eachOf(g.Sessions, func(s gateway.Session) string { return s.ID }, func(old gateway.Session) error {
		s := listed[old.ID]
		switch {
		case !old.Permanent:
			return nil
		case s == nil || !uri.Equal(s.Group, old.Group) || s.Role != old.Role:
			return ignoreStore(g.DeleteSession(old.ID))
		}
		users := map[string]string{}
		for _, l := range s.Legs {
			users[l.ID] = l.User
		}
		legs := func(page gateway.Page) ([]gateway.Leg, bool, error) { return g.Legs(s.ID, page) }
		return eachOf(legs, func(l gateway.Leg) string { return l.ID }, func(l gateway.Leg) error {
			if l.Permanent && !uri.Equal(users[l.ID], l.User) {
				return ignoreStore(g.DeleteLeg(s.ID, l.ID))
			}
			return nil
		})
	})
}

// ignoreStore drops an error of the store, so that a gateway can start on a full disk.
// The deletion has been applied in memory all the same.
func ignoreStore(err error) error {
	if errors.Is(err, gateway.ErrStore) {
		return nil
	}
	return err
}

func eachOf[T any](list func(gateway.Page) ([]T, bool, error), id func(T) string, visit func(T) error) error {
	for page := (gateway.Page{}); ; {
		items, more, err := list(page)
		for _, item := range items {
			err, page.After = errors.Join(err, visit(item)), id(item)
		}
		if err != nil || !more {
			return err
		}
	}
}

// Check returns what would keep a gateway from starting with the file on any host.
func (c *Config) Check() error {
	limits, legs := c.Gateway.WithDefaults().Limits, 0
	refusals := []error{c.Locate("", c.Gateway.Check())}
	within := func(path string, n, limit int, key string) {
		if n > limit {
			refusals = append(refusals, c.Locate(path, fmt.Errorf("%d are more than the limit of %d: raise limits.%s", n, limit, key)))
		}
	}
	for i, b := range c.Gateway.Bearers {
		if c.Cluster != nil && b.Subchannels.Len() < c.Cluster.Pairs {
			refusals = append(refusals, c.Locate(fmt.Sprintf("bearers[%d].subchannels.groups", i), fmt.Errorf("are too few to share among %d pairs: widen them", c.Cluster.Pairs)))
		}
	}
	for _, b := range c.Declared {
		if _, listed := c.Gateway.Keys[b.MSCCK.ID]; b.MSCCK.IsSet() && !b.MSCCK.IsWhole() && !listed {
			refusals = append(refusals, c.Locate("key_file", fmt.Errorf("lacks %s, the mscck of bearer %s: add it", b.MSCCK, b.Name)))
		}
	}
	for i, s := range c.Sessions {
		path := fmt.Sprintf("sessions[%d]", i)
		refusals = append(refusals, c.Locate(path, c.Gateway.CheckSession(s.ID, s.SessionSpec)))
		for j, l := range s.Legs {
			refusals = append(refusals, c.Locate(fmt.Sprintf("%s.legs[%d]", path, j), c.Gateway.CheckLeg(l.ID, l.LegSpec, s.Role)))
		}
		within(path+".legs", len(s.Legs), limits.LegsPerSession, "legs_per_session")
		legs += len(s.Legs)
	}
	within("sessions", len(c.Sessions), limits.Sessions, "sessions")
	within("sessions", legs, limits.Legs, "legs")
	return errors.Join(refusals...)
}

// CreateSessions gives the file's sessions and legs to a gateway, and reports
// each refusal with its line. It stops once the gateway is full.
func (c *Config) CreateSessions(g *gateway.Gateway) error {
	refusals := []error{c.deleteFormer(g)}
	for i, s := range c.Sessions {
		path := fmt.Sprintf("sessions[%d]", i)
		_, _, err := g.PutSession(s.ID, s.SessionSpec)
		created := err == nil
		refusals = append(refusals, c.Locate(path, err))
		for j := 0; created && j < len(s.Legs) && !errors.Is(err, gateway.ErrFull); j++ {
			_, _, err = g.PutLeg(s.ID, s.Legs[j].ID, s.Legs[j].LegSpec)
			refusals = append(refusals, c.Locate(fmt.Sprintf("%s.legs[%d]", path, j), err))
		}
		if errors.Is(err, gateway.ErrFull) {
			break
		}
	}
	return errors.Join(refusals...)
}
