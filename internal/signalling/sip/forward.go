package sip

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	sipmsg "github.com/emiago/sipgo/sip"

	"mbmsgw/internal/state/cluster"
)

const (
	// forwardedHeader marks a report that another pair of the cluster has forwarded. The value
	// "vouched" means that some pair has verified that the sender is the user whom the report
	// names.
	forwardedHeader, unchecked, vouched = "Mbmsgw-Passed", "unchecked", "vouched"
	forwardTimeout                      = 2 * time.Second
)

// share applies a report on this host and forwards it to every other pair, because the user may
// have legs on any pair, now or later.
func (s *Service) share(request *sipmsg.Request, r report, asserted []string) (ReportOutcome, error) {
	source, _ := netip.ParseAddrPort(request.Source())
	if mark := request.GetHeader(forwardedHeader); mark != nil && s.cluster.IsPeer(source.Addr().Unmap()) {
		return s.apply(r, asserted, mark.Value() == vouched)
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
func (s *Service) forward(request *sipmsg.Request, others []cluster.Host, mark string) (refusers []cluster.Host, lost error) {
	ctx, cancel := context.WithTimeout(context.Background(), forwardTimeout)
	defer cancel()
	var mu sync.Mutex
	var passing sync.WaitGroup
	for _, other := range others {
		passing.Go(func() {
			passed := sipmsg.NewRequest(sipmsg.MESSAGE, s.identity)
			for _, header := range append(request.GetHeaders("P-Asserted-Identity"), request.ContentType(), sipmsg.NewHeader(forwardedHeader, mark)) {
				passed.AppendHeader(sipmsg.NewHeader(header.Name(), header.Value()))
			}
			passed.SetBody(request.Body())
			// A request over UDP is retransmitted until it is answered, so it survives a takeover
			// in the other pair.
			response, err := s.do(ctx, passed, other.SIP, true)
			mu.Lock()
			defer mu.Unlock()
			if err != nil || response.StatusCode == sipmsg.StatusServiceUnavailable {
				lost = errUnshared
			} else if !response.IsSuccess() {
				refusers = append(refusers, other)
			}
		})
	}
	passing.Wait()
	return refusers, lost
}
