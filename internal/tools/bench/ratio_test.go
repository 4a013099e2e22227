package bench

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

// costs returns rounds that cost so many microseconds a copy.
func costs(microseconds ...time.Duration) (s series) {
	for _, cost := range microseconds {
		s = append(s, result{cpu: cost * time.Microsecond, sent: sent{copies: 1}})
	}
	return s
}

func TestRoundsWithASlowPeerAreLeftOutAndNamed(t *testing.T) {
	// The peer is slow in most rounds, and the gateway in the last.
	gateway, peer := costs(4, 4, 4, 4, 32), costs(16, 24, 23, 22, 16)
	usual := costMetric.usual(peer)
	r := costMetric.ratio(gateway, peer, usual).inverse()
	if !slices.Equal(r.values, []float64{0.5, 4}) || !slices.Equal(r.slow, []int{2, 3, 4}) {
		t.Errorf("the ratio is %#v", r)
	}
	var s summary
	s.flagSlow("peer", costMetric, peer, usual)
	s.addRatio("faster", goal{bound: 2, atLeast: true}, r, gateway, peer)
	s.addRatio("slower", goal{bound: 2}, r, gateway, peer)
	s.addRatio("unmeasured", goal{bound: 2}, costMetric.ratio(gateway, peer, 1), gateway, peer)
	s.addWorst("worst", goal{bound: 10}, gateway, result.cost)
	var report strings.Builder
	s.write(&report)
	for _, want := range []string{
		"| faster | 2.25 (0.50–4.00) | ≥ 2 | met | 2 of 5 |",
		"| slower | 2.25 (0.50–4.00) | ≤ 2 | missed |",
		"| unmeasured | no round counts | ≤ 2 | unknown | 0 of 5 |",
		"| worst | 4 (4–32) | ≤ 10 in every round | missed |",
		"peer, round 3: its cost was 23.00 µs, against its usual 16.00.",
	} {
		if !strings.Contains(report.String(), want) {
			t.Errorf("%q is not in:\n%s", want, &report)
		}
	}
}

func TestAPeerThatIsSlowThroughoutOneComparisonGivesNoRatio(t *testing.T) {
	var all []comparison
	for _, peer := range []series{costs(15, 16, 15), costs(22, 22, 23), costs(16, 16, 15)} {
		all = append(all, comparison{entries: []*entry{{kind: rtpengine, near: peer}, {kind: sockets, near: costs(2, 2, 2)}}})
	}
	shareUsualCost(all, rtpengine)
	for i, want := range []int{3, 0, 3} {
		if r := all[i].of(sockets).costAgainst(all[i].of(rtpengine)); len(r.values) != want {
			t.Errorf("comparison %d: %s rounds count", i, r.rounds())
		}
	}
}

func TestSystemsInTheKernelShareOneRate(t *testing.T) {
	c := comparison{entries: []*entry{{kind: rtpengine, highest: 50}, {kind: sockets, highest: 300}, {kind: kernelNAT, highest: 100}, {kind: fastpath, highest: 200}}}
	for i, want := range []float64{50, 300, 100, 100} {
		if got := c.costRate(c.entries[i]); got != nearHighest*want {
			t.Errorf("%s is measured at %g", c.entries[i].kind, got)
		}
	}
}

func TestTheSearchFindsTheLimitOfTheSystemOrOfTheSender(t *testing.T) {
	const senderLimit = 200_000
	for _, capacity := range []float64{30_000, 150_000, 500_000} {
		s := newSearch(lowestRate)
		for try := 0; !s.done(); try++ {
			rate := min(s.try, senderLimit)
			res := result{sent: sent{copies: int(rate), elapsed: time.Second}, loss: max(1-capacity/rate, 0)}
			if try%3 == 0 {
				res.loss = max(res.loss, 0.01) // The machine has stalled.
			}
			s.record(res)
		}
		if want := min(capacity, senderLimit); math.Abs(s.low/want-1) > resolution-1 || s.limitedBySender != (capacity > senderLimit) {
			t.Errorf("capacity %g: found %+v", capacity, s)
		}
	}
}
