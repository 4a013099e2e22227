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
	recordPrefix = "sip/"
	tick         = 20 * time.Millisecond
	maxSending   = 1024 // users at once
	// A failed delivery is retried after firstRetry. The pause doubles with each failure, and the
	// announcer gives up after maxFailures in a row.
	firstRetry, maxFailures = time.Second, 9
	// remembered is how long after its last leg a user is still kept up to date.
	remembered = time.Hour
)

// announce keeps every user's knowledge of bearers up to date, until ctx ends. A user's messages
// are composed only when the user reaches the head of the queue, so several changes in quick
// succession cost one announcement.
func (s *Service) announce(ctx context.Context) {
	var sending sync.WaitGroup
	defer s.save()
	defer sending.Wait()
	ticker, sweeper := time.NewTicker(tick), time.NewTicker(time.Minute)
	defer ticker.Stop()
	defer sweeper.Stop()
	room, pace, nextSendAt := make(chan struct{}, maxSending), time.Second/time.Duration(s.cfg.Rate), time.Now()
	for {
		select {
		case <-ctx.Done():
			return
		case <-sweeper.C:
			s.users.forgetIdle(time.Now().Add(-remembered))
		case <-ticker.C:
		}
		s.followBearers()
		if earliest := time.Now().Add(-tick); nextSendAt.Before(earliest) {
			nextSendAt = earliest
		}
		for len(room) < maxSending && nextSendAt.Before(time.Now()) {
			d := s.nextDelivery()
			if d == nil {
				break
			}
			room <- struct{}{}
			nextSendAt = nextSendAt.Add(pace * time.Duration(len(d.messages)))
			sending.Go(func() {
				s.deliver(ctx, d)
				<-room
			})
		}
		s.save()
	}
}

// save hands the changed records to the gateway's store. It holds s.saving throughout, so that an
// older version of a record cannot overwrite a newer one.
func (s *Service) save() {
	s.saving.Lock()
	defer s.saving.Unlock()
	for id, coded := range s.users.takeUnsaved() {
		s.gateway.Keep(recordPrefix+id, coded)
	}
}

// followBearers rebuilds the catalogue, and wakes every user, when the bearers have changed or the
// gateway has discarded its listening reports. Only the announce goroutine calls it.
func (s *Service) followBearers() {
	bearers, forgotten := slices.Concat(s.gateway.BearerConfigs()), s.gateway.ReportsForgotten()
	if slices.Equal(bearers, s.bearers) && forgotten == s.forgotten {
		return
	}
	var catalogue [dialects][]entry
	for d := range dialects {
		var first netip.AddrPort
		for _, b := range slices.SortedFunc(slices.Values(bearers), func(a, b *mbms.BearerConfig) int { return strings.Compare(a.TMGI.String(), b.TMGI.String()) }) {
			if why := d.unannounceable(b, first); why == "" {
				catalogue[d], first = append(catalogue[d], entry{b.TMGI, b.Name, b.GeneralPurpose, b.Link.TTL, b.QCI, b.Areas, b.Frequency, b.MSCCK.ID}), b.GeneralPurpose
			} else if !slices.Contains(s.bearers, b) && (d == s.cfg.Dialect || b.Dialect == mbms.MCOPClient) {
				s.log.Warn("a bearer is not announced", "tmgi", b.TMGI, "reason", why)
			}
		}
	}
	s.users.mu.Lock()
	defer s.users.mu.Unlock()
	if again := forgotten != s.forgotten; again || !reflect.DeepEqual(catalogue, s.catalogue) {
		for _, u := range s.users.byID.All() {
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
	bearers  []announcedBearer
	digest   string
}

// dueTo returns the bearers that a user should know of, and a digest of their announcement. The
// caller holds users.mu.
func (s *Service) dueTo(u *user) (bearers []entry, digest string) {
	for _, b := range s.catalogue[s.cfg.dialectOf(u)] {
		if !u.Withdrawn && (u.Only == nil || slices.Contains(u.Only, b.TMGI.String()) || slices.Contains(u.Only, b.Name)) {
			bearers = append(bearers, b)
		}
	}
	if len(bearers) == 0 {
		return nil, ""
	}
	sum := sha256.Sum256(fmt.Append(nil, bearers, s.cfg.dialectOf(u), s.cfg.Codec, s.cfg.Identity, u.MIKEY))
	return bearers, fmt.Sprintf("%x", sum[:8])
}

// nextDelivery returns the messages for the next user who needs any. It returns nil if no user is
// due, or after checking 1000 users who need nothing, so as not to hold the lock for long.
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
			d.bearers = append(d.bearers, announcedBearer{b.TMGI, b.GeneralPurpose})
		}
		mayKnow := slices.Clone(d.bearers)
		for _, old := range u.Announced {
			if !slices.ContainsFunc(bearers, func(b entry) bool { return b.TMGI == old.TMGI }) {
				cancelled, mayKnow = append(cancelled, entry{TMGI: old.TMGI, GeneralPurpose: old.GeneralPurpose, TTL: 1}), append(mayKnow, old)
			}
		}
		again := u.again
		u.again = false
		if len(cancelled) == 0 && (digest == "" || digest == u.Digest && !again) {
			continue
		}
		// A message may arrive even though its response is lost, so from now on the client may
		// know of both the old bearers and the new.
		u.Announced, u.Digest, u.sending, t.unsaved[u.id] = mayKnow[:min(len(mayKnow), 2*gateway.MaxBearers)], "", true, true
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

// conclude records a delivery's result and schedules the user's next check. It returns how many
// deliveries to the user have failed in a row.
func (t *users) conclude(d *delivery, err error) (failures int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	d.sending, d.fault = false, ""
	if err == nil {
		d.Announced, d.Digest, d.failures, t.unsaved[d.id] = d.bearers, d.digest, 0, true
		t.schedule(d.user, 0) // something may have changed during the delivery
		return 0
	}
	d.fault = err.Error()
	d.failures++
	if d.failures < maxFailures {
		t.schedule(d.user, firstRetry<<(d.failures-1))
	}
	return d.failures
}
