package bench

import (
	"fmt"
	"slices"
)

// A metric is a figure of a result, of which less is better.
type metric struct {
	name string
	of   func(result) float64
	// tolerance is how many times its usual figure a peer may have before it counts as unusually
	// slow.
	tolerance float64
}

var (
	costMetric = metric{"cost", result.cost, 1.25}
	// A tail varies much more than a mean does.
	tailMetric = metric{"p99 latency", func(r result) float64 { return r.latency(0.99) }, 2}
)

// usual returns the lower quartile of a series. Unlike the median, it stays put when most rounds
// are slow.
func (m metric) usual(s series) float64 { return s.values(m.of)[(len(s)-1)/4] }

// A ratio compares the gateway with a peer, round by round.
type ratio struct {
	values []float64 // These are sorted, and there is one for each round that counts.
	slow   []int     // These rounds, counted from 1, are left out.
}

// ratio divides the gateway's figure by the peer's in each round. It leaves out the rounds in which
// the peer was unusually slow, which would flatter the gateway, but never one for the gateway's
// slowness.
func (m metric) ratio(gateway, peer series, usual float64) (r ratio) {
	for round := range gateway {
		if theirs := m.of(peer[round]); theirs > m.tolerance*usual {
			r.slow = append(r.slow, round+1)
		} else {
			r.values = append(r.values, m.of(gateway[round])/theirs)
		}
	}
	slices.Sort(r.values)
	return r
}

// inverse turns a ratio of costs into a ratio of copies per CPU-second.
func (r ratio) inverse() ratio {
	inverse := ratio{slow: r.slow}
	for _, value := range slices.Backward(r.values) {
		inverse.values = append(inverse.values, 1/value)
	}
	return inverse
}

// String returns the median, and the range.
func (r ratio) String() string {
	if len(r.values) == 0 {
		return "no round counts"
	}
	return fmt.Sprintf("%.2f (%.2f–%.2f)", median(r.values), r.values[0], r.values[len(r.values)-1])
}

// rounds says how many rounds count.
func (r ratio) rounds() string {
	return fmt.Sprintf("%d of %d", len(r.values), len(r.values)+len(r.slow))
}
