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
	// passedHeader marks a report that another pair has passed on. With the value vouched,
	// some pair has found its sender to be the user that it names.
	passedHeader, unchecked, vouched = "Mbmsgw-Passed", "unchecked", "vouched"
	passPatience                     = 2 * time.Second
)

// share takes a report here, and has every other pair take it: the user's legs may be on any,
// and its next on another.
func (s *Service) share(request *sipmsg.Request, r report, asserted []string) (ReportOutcome, error) {
	source, _ := netip.ParseAddrPort(request.Source())
	if mark := request.GetHeader(passedHeader); mark != nil && s.cluster.IsPeer(source.Addr().Unmap()) {
		return s.take(r, asserted, mark.Value() == vouched)
	}
	outcome, err := s.take(r, asserted, false)
	others := slices.DeleteFunc(s.cluster.Others(), func(h cluster.Host) bool { return !h.SIP.IsValid() })
	refusers, lost := s.pass(request, others, unchecked)
	if len(refusers) < len(others) && lost == nil && outcome != Applied { // one of them knows the user
		if outcome == Forbidden && r.user != "" {
			_, _ = s.take(r, asserted, true) // none of the user's calls is here
		}
		outcome, err = Applied, nil
	}
	if outcome != Forbidden && lost == nil && r.user != "" && (r.generalPurpose || r.suspended != nil) {
		_, lost = s.pass(request, refusers, vouched)
	}
	if lost != nil {
		return Unmatched, lost
	}
	return outcome, err
}

// pass returns the pairs that do not know the user, and an error if any has not answered.
func (s *Service) pass(request *sipmsg.Request, others []cluster.Host, mark string) (refusers []cluster.Host, lost error) {
	ctx, cancel := context.WithTimeout(context.Background(), passPatience)
	defer cancel()
	var mu sync.Mutex
	var passing sync.WaitGroup
	for _, other := range others {
		passing.Go(func() {
			passed := sipmsg.NewRequest(sipmsg.MESSAGE, s.identity)
			for _, header := range append(request.GetHeaders("P-Asserted-Identity"), request.ContentType(), sipmsg.NewHeader(passedHeader, mark)) {
				passed.AppendHeader(sipmsg.NewHeader(header.Name(), header.Value()))
			}
			passed.SetBody(request.Body())
			// UDP is repeated until it is answered, and so outlasts the other pair's takeover.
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
