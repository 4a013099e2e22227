package config

import (
	"errors"
	"fmt"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/shape"
	"mbmsgw/internal/config/strict"
)

// maxListed bounds the sessions of a file, and the legs of each.
const maxListed = 100_000

// A Session is one that the gateway has from the start.
type Session struct {
	ID string
	gateway.SessionSpec
	Legs []Leg
}

// A Leg is a leg of such a session.
type Leg struct {
	ID string
	gateway.LegSpec
}

func readSessions(v strict.Value) (sessions []Session) {
	sessionIDs := ids{}
	for _, item := range v.Items(maxListed) {
		s := Session{ID: sessionIDs.read(item), SessionSpec: shape.Session(item)}
		legIDs := ids{}
		for _, leg := range item.Get("legs").Items(maxListed) {
			s.Legs = append(s.Legs, Leg{ID: legIDs.read(leg), LegSpec: shape.Leg(leg)})
		}
		sessions = append(sessions, s)
	}
	return sessions
}

// ids holds the line of each id in a list. The gateway would take a second use
// of one for a change to the first.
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

// CreateSessions gives the file's sessions and legs to a gateway, and reports
// each refusal with its line. It stops once the gateway is full.
func (c *Config) CreateSessions(g *gateway.Gateway) error {
	var refusals []error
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
