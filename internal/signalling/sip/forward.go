package sip

import (
	"context"
	"slices"
	"sync"
	"time"

	"mbmsgw/internal/signalling/sip/agent"
	"mbmsgw/internal/state/cluster"
)

const (
	// forwardedHeader marks a report that another pair of the cluster has forwarded. The value
	// "vouched" means that some pair has verified that the sender is the user whom the report
	// names.
	forwardedHeader, unchecked, vouched = "Mbmsgw-Passed", "unchecked", "vouched"
	forwardTimeout                      = 2 * time.Second
)

func (s *Service) isForwarded(request *agent.Message) bool {
	return request.Get(forwardedHeader) != "" && s.cluster.IsPeer(request.Source.Addr())
}

// share applies a report on this host and forwards it to every other pair, because the user may
// have legs on any pair, now or later.
func (s *Service) share(request *agent.Message, r report, asserted []string) (ReportOutcome, error) {
	if s.isForwarded(request) {
		return s.apply(r, asserted, request.Get(forwardedHeader) == vouched)
	}
	outcome, err := s.apply(r, asserted, false)
	others := slices.DeleteFunc(s.cluster.Others(), func(h cluster.Host) bool { return !h.SIP.IsValid() })
	refusers, lost := s.forward(request, others, unchecked)
	if len(refusers) < len(others) && lost == nil && outcome != Applied { // another pair knows the user
		if outcome == Forbidden && r.user != "" {
			_, _ = s.apply(r, asserted, true) // remember the report, though the user has no call here
		}
		outcome, err = Applied, nil
	}
	if outcome != Forbidden && lost == nil && r.user != "" && (r.generalPurpose || r.suspended != nil) {
		_, lost = s.forward(request, refusers, vouched)
	}
	if lost != nil {
		return Unmatched, lost
	}
	return outcome, err
}

// forward sends a report to other pairs. It returns those that do not know the user, and an error
// if any pair has not answered.
func (s *Service) forward(request *agent.Message, others []cluster.Host, mark string) (refusers []cluster.Host, lost error) {
	ctx, cancel := context.WithTimeout(context.Background(), forwardTimeout)
	defer cancel()
	passed := s.request(s.cfg.Identity, request.Body, agent.Header{Name: "Content-Type", Value: request.Get("Content-Type")}, agent.Header{Name: forwardedHeader, Value: mark})
	for _, identity := range assertedIn(request) {
		passed.Headers = append(passed.Headers, agent.Header{Name: assertedIdentity, Value: "<" + identity + ">"})
	}
	var mu sync.Mutex
	var passing sync.WaitGroup
	for _, other := range others {
		passing.Go(func() {
			// A request over UDP is retransmitted until it is answered, so it survives a takeover
			// in the other pair.
			response, err := s.agent.Do(ctx, passed, other.SIP, true)
			mu.Lock()
			defer mu.Unlock()
			if err != nil || response.Status == statusUnavailable {
				lost = errUnshared
			} else if !isSuccess(response) {
				refusers = append(refusers, other)
			}
		})
	}
	passing.Wait()
	return refusers, lost
}
