package sip

import (
	"fmt"
	"strings"

	"mbmsgw/gateway"
)

// This file is what the API may ask.

// Announcement is how a user's knowledge of bearers stands, as the API shows it.
type Announcement struct {
	PublicIdentity string   `json:"public_identity"`
	Only           []string `json:"bearers,omitempty"`
	// Delivered says that the client has accepted all that it is to know.
	Delivered bool   `json:"delivered"`
	Fault     string `json:"fault,omitempty"`
}

// Announce keeps a user told of bearers, with or without a leg: of all, or of those with
// these TMGIs or names. It sends the announcement even if the user has had it.
func (s *Service) Announce(id, publicIdentity string, only []string, mikey []byte) error {
	for key, uri := range map[string]string{"uri": id, "public_identity": publicIdentity} {
		if _, err := headerURI(uri); (err != nil || len(uri) > gateway.MaxURI || strings.ToValidUTF8(uri, "") != uri) && uri != "" {
			return &gateway.Error{Kind: gateway.ErrInvalid, Field: key, Message: fmt.Sprintf("%.80q is not a URI of up to %d bytes: write it as in sip:name@example.org", uri, gateway.MaxURI)}
		}
	}
	return s.change(func(t *users) error {
		u := t.bind(id, publicIdentity)
		if u == nil {
			return &gateway.Error{Kind: gateway.ErrFull, Message: fmt.Sprintf("bearers are announced to the limit of %d users: raise limits.users, and restart", t.limit)}
		}
		u.Requested, u.Only, u.MIKEY, u.Withdrawn, u.again, t.unsaved[id] = true, only, mikey, false, true, true
		t.wake(u)
		return nil
	})
}

// Withdraw cancels a user's bearers, until its next first leg.
func (s *Service) Withdraw(id string) error {
	return s.change(func(t *users) error {
		u := t.byID[id]
		if u == nil {
			return notAnnounced(id)
		}
		u.Requested, u.Only, u.Withdrawn, t.unsaved[id] = false, nil, true, true
		t.wake(u)
		return nil
	})
}

func (s *Service) change(f func(*users) error) error {
	s.users.mu.Lock()
	err := f(&s.users)
	s.users.mu.Unlock()
	s.save()
	s.gateway.Flush()
	return err
}

// Announcement returns a user's.
func (s *Service) Announcement(id string) (Announcement, error) {
	s.users.mu.Lock()
	defer s.users.mu.Unlock()
	u := s.users.byID[id]
	if u == nil {
		return Announcement{}, notAnnounced(id)
	}
	bearers, digest := s.dueTo(u)
	return Announcement{u.PublicIdentity, u.Only, !u.again && digest == u.Digest && len(bearers) == len(u.Told), u.fault}, nil
}

func notAnnounced(id string) error {
	return &gateway.Error{Kind: gateway.ErrNotFound, Message: fmt.Sprintf("nothing is announced to %.255q: give that user a leg, or PUT this path", id)}
}

// Users returns how many users are kept up to date, and how many of them are waiting for that.
func (s *Service) Users() (known, waiting int) {
	s.users.mu.Lock()
	defer s.users.mu.Unlock()
	return len(s.users.byID), len(s.users.waiting)
}
