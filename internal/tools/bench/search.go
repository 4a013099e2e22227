package bench

import (
	"context"
	"fmt"
	"math"
	"time"
)

const (
	maxLoss    = 0.001  // the share of copies that may be lost at a rate that counts as sustained
	lowestRate = 10_000 // deliveries a second
	resolution = 1.05
	// maxMedianLatency, in microseconds, detects a queue that keeps growing. Deep buffers can
	// otherwise hide overload for the length of a trial.
	maxMedianLatency = 5000
	// A short stall of the machine cannot explain this much loss or median latency, so such a rate gets
	// no second try.
	hopelessLoss, hopelessLatency = 0.1, 5 * maxMedianLatency
	longestTry                    = 500 * time.Millisecond
)

// A search bisects towards the highest rate that a system sustains. Its first try is as fast as the
// sender can go. A rate fails only if it fails twice, since a virtual machine stalls now and then.
type search struct {
	low, high, try  float64
	failedOnce      bool
	limitedBySender bool
}

func newSearch(lowest float64) *search {
	return &search{low: lowest, high: math.Inf(1), try: math.Inf(1)}
}

func (s *search) done() bool { return s.limitedBySender || s.high/s.low <= resolution }

// record takes the result of offering the rate s.try, and chooses the next rate.
func (s *search) record(res result) {
	switch {
	case !res.sustained() && !s.failedOnce && !res.hopeless():
		s.failedOnce = true
		return
	case !res.sustained():
		s.high = min(s.try, res.rate())
	case res.rate()*resolution < s.try:
		s.low, s.limitedBySender = res.rate(), true
	default:
		s.low = s.try
	}
	s.try, s.failedOnce = math.Sqrt(s.low*s.high), false
}

// highestRate finds the most copies a second that a system sustains, or that the sender can offer
// if that is less.
func (b *bench) highestRate(ctx context.Context, k kind, s workload) (rate float64, limitedBySender bool, err error) {
	if b.HighestRate > 0 {
		return b.HighestRate, false, nil
	}
	lowest := lowestRate / float64(s.deliveriesPerCopy())
	found := newSearch(lowest)
	for !found.done() {
		err := b.once(ctx, &run{kind: k}, s, s.groups, func(r *run) error {
			for !found.done() && ctx.Err() == nil {
				res, err := r.trial(ctx, load{rate: found.try, duration: min(b.Duration, longestTry)})
				if err != nil {
					return err
				}
				b.note("search", k, s, res)
				found.record(res)
				// rtpengine does not recover from overload, and the fast path passes every copy for a
				// while after it, so those two are started afresh.
				if !res.sustained() && (k == rtpengine || k == fastpath) {
					break
				}
			}
			return nil
		})
		if err != nil {
			return 0, false, err
		}
	}
	if found.low == lowest {
		return 0, false, fmt.Errorf("%s has sustained none of the rates tried: is the machine idle?", k)
	}
	return found.low, found.limitedBySender, nil
}

func (r result) hopeless() bool { return r.loss > hopelessLoss || r.latency(0.5) > hopelessLatency }

func (r result) sustained() bool {
	return r.loss < maxLoss && (r.packets == 0 || r.latency(0.5) < maxMedianLatency)
}
