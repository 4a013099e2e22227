package sip

import (
	"container/heap"
	"context"
	"crypto/sha256"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/mbms"
)

const (
	notePrefix = "sip/"
	tick       = 20 * time.Millisecond
	maxSending = 1024 // users at once
	// A failure is retried after this pause, which then doubles, until this many have failed.
	firstRetry, maxFailures = time.Second, 9
	// remembered is how long after its last leg a user is still kept up to date.
	remembered = time.Hour
)

// announce keeps every user's knowledge of bearers up to date, until ctx ends. What a user
// is told is worked out when its turn comes, so changes that overtake each other cost nothing.
func (s *Service) announce(ctx context.Context) {
	var sending sync.WaitGroup
	defer s.save()
	defer sending.Wait()
	ticker, sweeper := time.NewTicker(tick), time.NewTicker(time.Minute)
	defer ticker.Stop()
	defer sweeper.Stop()
	room, pace, paid := make(chan struct{}, maxSending), time.Second/time.Duration(s.cfg.Rate), time.Now()
	for {
		select {
		case <-ctx.Done():
			return
		case <-sweeper.C:
			s.users.forgetIdle(time.Now().Add(-remembered))
		case <-ticker.C:
		}
		s.followBearers()
		if earliest := time.Now().Add(-tick); paid.Before(earliest) {
			paid = earliest
		}
		for len(room) < maxSending && paid.Before(time.Now()) {
			d := s.nextDelivery()
			if d == nil {
				break
			}
			room <- struct{}{}
			paid = paid.Add(pace * time.Duration(len(d.messages)))
			sending.Go(func() {
				s.deliver(ctx, d)
				<-room
			})
		}
		s.save()
	}
}

// save has a lock of its own, so that an older record cannot overtake a newer.
func (s *Service) save() {
	s.saving.Lock()
	defer s.saving.Unlock()
	for id, coded := range s.users.takeUnsaved() {
		s.gateway.Keep(notePrefix+id, coded)
	}
}

// followBearers wakes every user when the bearers have changed, or the gateway has
// forgotten who hears one.
func (s *Service) followBearers() {
	bearers, forgotten := slices.Concat(s.gateway.BearerConfigs()), s.gateway.ReportsForgotten()
	if slices.Equal(bearers, s.bearers) && forgotten == s.forgotten {
		return
	}
	var catalogue []entry
	var first netip.AddrPort
	for _, b := range slices.SortedFunc(slices.Values(bearers), func(a, b *mbms.BearerConfig) int { return strings.Compare(a.TMGI.String(), b.TMGI.String()) }) {
		if why := s.cfg.Dialect.unannounceable(b, first); why == "" {
			catalogue, first = append(catalogue, entry{b.TMGI, b.Name, b.GeneralPurpose, b.Link.TTL, b.QCI, b.Areas, b.Frequency, b.MSCCK.ID}), b.GeneralPurpose
		} else if !slices.Contains(s.bearers, b) {
			s.log.Warn("a bearer is not announced", "tmgi", b.TMGI, "reason", why)
		}
	}
	s.users.mu.Lock()
	defer s.users.mu.Unlock()
	if again := forgotten != s.forgotten; again || !reflect.DeepEqual(catalogue, s.catalogue) {
		for _, u := range s.users.byID {
			u.again = u.again || again
			s.users.wake(u)
		}
	}
	s.bearers, s.forgotten, s.catalogue = bearers, forgotten, catalogue
}

// A delivery is the messages that bring one user up to date.
type delivery struct {
	*user
	to       string
	messages [][]part
	bearers  []told
	digest   string
}

// dueTo returns the bearers that a user is to know of, and a digest of what it is told of them.
func (s *Service) dueTo(u *user) (bearers []entry, digest string) {
	for _, b := range s.catalogue {
		if !u.Withdrawn && (u.Only == nil || slices.Contains(u.Only, b.TMGI.String()) || slices.Contains(u.Only, b.Name)) {
			bearers = append(bearers, b)
		}
	}
	if len(bearers) == 0 {
		return nil, ""
	}
	sum := sha256.Sum256(fmt.Append(nil, bearers, s.cfg.Dialect, s.cfg.Codec, s.cfg.Identity, u.MIKEY))
	return bearers, fmt.Sprintf("%x", sum[:8])
}

// nextDelivery returns nil if nobody is due, or if it has looked at many who need nothing.
func (s *Service) nextDelivery() *delivery {
	t := &s.users
	t.mu.Lock()
	defer t.mu.Unlock()
	for looked := 0; looked < 1000 && len(t.waiting) > 0 && !t.waiting[0].dueAt.After(time.Now()); looked++ {
		u := heap.Pop(&t.waiting).(*user)
		bearers, digest := s.dueTo(u)
		d := &delivery{user: u, to: u.PublicIdentity, digest: digest}
		var cancelled []entry
		for _, b := range bearers {
			d.bearers = append(d.bearers, told{b.TMGI, b.GeneralPurpose})
		}
		mayKnow := slices.Clone(d.bearers)
		for _, old := range u.Told {
			if !slices.ContainsFunc(bearers, func(b entry) bool { return b.TMGI == old.TMGI }) {
				cancelled, mayKnow = append(cancelled, entry{TMGI: old.TMGI, GeneralPurpose: old.GeneralPurpose, TTL: 1}), append(mayKnow, old)
			}
		}
		again := u.again
		if u.again = false; len(cancelled) == 0 && (digest == "" || digest == u.Digest && !again) {
			continue
		}
		// A message whose answer is lost may have arrived all the same.
		u.Told, u.Digest, u.sending, t.unsaved[u.id] = mayKnow[:min(len(mayKnow), 2*gateway.MaxBearers)], "", true, true
		d.messages = s.cfg.compose(u, bearers, cancelled)
		return d
	}
	return nil
}

func (s *Service) deliver(ctx context.Context, d *delivery) {
	var err error
	for i := 0; i < len(d.messages) && err == nil; i++ {
		err = s.send(ctx, d.to, d.messages[i])
	}
	if failures := s.users.conclude(d, err); ctx.Err() == nil && (failures == 1 || failures == maxFailures) {
		s.log.Warn("an announcement has failed", "user", d.id, "attempts", failures, "of", maxFailures, "reason", err)
	}
}

// conclude returns how many deliveries to the user have failed in a row.
func (t *users) conclude(d *delivery, err error) (failures int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	d.sending, d.fault = false, ""
	if err == nil {
		d.Told, d.Digest, d.failures, t.unsaved[d.id] = d.bearers, d.digest, 0, true
		t.schedule(d.user, 0) // for what has changed meanwhile
		return 0
	}
	d.fault = err.Error()
	if d.failures++; d.failures < maxFailures {
		t.schedule(d.user, firstRetry<<(d.failures-1))
	}
	return d.failures
}
