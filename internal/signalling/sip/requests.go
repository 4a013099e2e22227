package sip

import (
	"cmp"
	"fmt"

	"mbmsgw/gateway"
)

// This file has the methods that the HTTP API calls.

// Announcement is the state of the announcements to one user, as the API shows it.
type Announcement struct {
	PublicIdentity string   `json:"public_identity"`
	Only           []string `json:"bearers,omitempty"`
	// Delivered is true if the client has accepted the current announcement.
	Delivered bool   `json:"delivered"`
	Fault     string `json:"fault,omitempty"`
}

// Announce keeps a user informed of bearers, whether or not the user has a leg. If only is not
// nil, it selects the bearers by TMGI or name. The announcement is sent even if the user has had
// it before.
func (s *Service) Announce(id, publicIdentity string, only []string, mikey []byte) error {
	if err := cmp.Or(checkURI("uri", id), checkURI("public_identity", cmp.Or(publicIdentity, id))); err != nil {
		return err
	}
	return s.change(func(t *users) error {
		u := t.bind(id, publicIdentity)
		if u == nil {
			return &gateway.Error{Kind: gateway.ErrFull, Message: fmt.Sprintf("bearers are announced to the limit of %d users: raise limits.users, and restart", t.limit)}
		}
		u.Requested, u.Only, u.MIKEY, u.Withdrawn, u.again, t.unsaved[u.id] = true, only, mikey, false, true, true
		t.wake(u)
		return nil
	})
}

// Withdraw cancels all of a user's bearers. Announcements resume when the user next goes from no
// leg to one.
func (s *Service) Withdraw(id string) error {
	return s.change(func(t *users) error {
		u, _ := t.byID.Get(id)
		if u == nil {
			return notAnnounced(id)
		}
		u.Requested, u.Only, u.Withdrawn, t.unsaved[u.id] = false, nil, true, true
		t.wake(u)
		return nil
	})
}

// change calls f with the table locked, and then waits until the changed records are saved.
func (s *Service) change(f func(*users) error) error {
	s.users.mu.Lock()
	err := f(&s.users)
	s.users.mu.Unlock()
	s.save()
	s.gateway.Flush()
	return err
}

// Announcement returns the state of the announcements to the user with an MCPTT ID.
func (s *Service) Announcement(id string) (Announcement, error) {
	s.users.mu.Lock()
	defer s.users.mu.Unlock()
	u, _ := s.users.byID.Get(id)
	if u == nil {
		return Announcement{}, notAnnounced(id)
	}
	bearers, digest := s.dueTo(u)
	return Announcement{u.PublicIdentity, u.Only, !u.again && digest == u.Digest && len(bearers) == len(u.Announced), u.fault}, nil
}

func notAnnounced(id string) error {
	return &gateway.Error{Kind: gateway.ErrNotFound, Message: fmt.Sprintf("nothing is announced to %.255q: give that user a leg, or PUT this path", id)}
}

// Users returns how many users are kept up to date, and how many of them are in the queue.
func (s *Service) Users() (known, waiting int) {
	s.users.mu.Lock()
	defer s.users.mu.Unlock()
	return s.users.byID.Len(), len(s.users.waiting)
}
