package bench

import (
	"context"
	"fmt"
	"math"
)

const (
	maxLoss    = 0.001 // the share of copies that may be lost at a rate that counts as sustained
	lowestRate = 10_000
	resolution = 1.04
	// maxMedianLatency, in microseconds, detects a queue that keeps growing. Deep buffers can
	// otherwise hide overload for the length of a trial.
	maxMedianLatency = 5000
)

// highestRate finds the most copies a second that a system sustains, or that the
// sender can offer if that is less. A rate fails only if it fails twice, since a
// virtual machine stalls now and then. Every try starts the system afresh:
// rtpengine does not recover from overload.
func (b *bench) highestRate(ctx context.Context, k kind, s workload) (rate float64, limitedBySender bool, err error) {
	low, high := float64(lowestRate), math.Inf(1)
	for try := high; high/low > resolution; try = math.Sqrt(low * high) {
		res := result{loss: 1}
		for attempt := 0; attempt < 2 && !res.sustained(); attempt++ {
			err := b.with(ctx, k, s, s.groups, func(r *run) (err error) {
				res, err = r.trial(ctx, load{rate: try, duration: b.Duration})
				return err
			})
			if err != nil {
				return 0, false, err
			}
			b.note("search", k, s, res)
		}
		switch {
		case !res.sustained():
			high = min(try, res.rate())
		case res.rate()*resolution < try:
			return res.rate(), true, nil
		default:
			low = try
		}
	}
	if low == lowestRate {
		return 0, false, fmt.Errorf("%s has sustained none of the rates tried: is the machine idle?", k)
	}
	return low, false, nil
}

func (r result) sustained() bool {
	return r.loss < maxLoss && (r.packets == 0 || r.latency(0.5) < maxMedianLatency)
}
