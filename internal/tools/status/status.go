// Package status reads a running gateway's state through its API, and sets it out
// for an operator.
package status

import (
	"errors"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/signalling/remote"
	"mbmsgw/internal/state/cluster"
)

// Status is a gateway's state. Its JSON keys are those of the API.
type Status struct {
	Health string   `json:"status"`
	Faults []string `json:"faults,omitempty"`
	// Bearers and Sessions are nil for the standby host of a cluster's pair.
	Bearers  []schema.Bearer `json:"bearers"`
	Cluster  *cluster.Status `json:"cluster,omitempty"`
	MB2      *mb2.Status     `json:"mb2,omitempty"`
	Sessions []Call          `json:"sessions"`
	// Next is set if there are more sessions.
	Next string `json:"next,omitempty"`
}

// A Call is a session together with its legs.
type Call struct {
	schema.Session
	Members []schema.Leg `json:"members"`
}

// Read returns the status with the session whose id is only. If only is empty, the
// status has the first sessions, up to limit.
func Read(client *remote.Client, only string, limit int) (Status, error) {
	health, err := client.Health()
	s := Status{Health: health.Status, Faults: health.Faults}
	if err != nil {
		return s, err
	}
	s.Cluster, err = client.Cluster()
	if ignoreNotFound(err) != nil {
		return s, err
	}
	// A standby has nothing more to show, and its pair may have no active host.
	if s.Cluster != nil && !s.Cluster.Active && only == "" {
		return s, nil
	}
	s.Bearers, err = client.Bearers()
	if err != nil {
		return s, err
	}
	s.MB2, err = client.MB2()
	if ignoreNotFound(err) != nil {
		return s, err
	}
	page, err := readSessions(client, only, limit)
	if err != nil {
		return s, err
	}
	s.Sessions, s.Next = []Call{}, page.Next
	for _, session := range page.Sessions {
		legs, err := client.Legs(session.ID)
		if ignoreNotFound(err) != nil { // A session is not found if its call has just ended.
			return s, err
		}
		s.Sessions = append(s.Sessions, Call{session, legs})
	}
	return s, nil
}

func readSessions(client *remote.Client, only string, limit int) (schema.SessionPage, error) {
	if only == "" {
		return client.Sessions(limit)
	}
	session, err := client.Session(only)
	return schema.SessionPage{Sessions: []schema.Session{session}}, err
}

func ignoreNotFound(err error) error {
	if errors.Is(err, gateway.ErrNotFound) {
		return nil
	}
	return err
}
