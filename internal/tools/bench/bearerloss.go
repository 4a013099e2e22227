package bench

import (
	"context"
	"fmt"
	"time"
)

// failoverShare is the part of a system's highest rate on unicast at which it loses its bearer. It
// leaves room for the work of moving the legs.
const failoverShare = 0.6

// A bearerLoss is one system's figures around the loss of its bearer, all at one rate.
type bearerLoss struct {
	kind                  kind
	rate                  float64
	before, during, after series
}

func (b *bench) bearerLoss(ctx context.Context) error {
	s := workload{groups: b.Legs / usualListeners, listeners: usualListeners}
	onUnicast := s
	onUnicast.unicast = true
	var all []*bearerLoss
	for _, k := range b.chosen(sockets, fastpath) {
		highest, _, err := b.highestRate(ctx, k, onUnicast)
		if err != nil {
			return err
		}
		all = append(all, &bearerLoss{kind: k, rate: failoverShare * highest})
	}
	for round := range b.Rounds {
		for _, f := range inTurn(round, all) {
			if err := b.measureBearerLoss(ctx, s, f); err != nil {
				return err
			}
		}
	}
	b.reportBearerLoss(all)
	return nil
}

// measureBearerLoss adds one round to f.
func (b *bench) measureBearerLoss(ctx context.Context, s workload, f *bearerLoss) error {
	return b.with(ctx, f.kind, s, s.groups, func(r *run) error {
		steady := load{rate: f.rate, duration: b.Duration}
		if err := b.measure(ctx, "before", r, &f.before, steady); err != nil {
			return err
		}
		during, err := r.loseBearer(ctx, f.rate)
		if err != nil {
			return err
		}
		b.note("failover", f.kind, s, during)
		if err := b.measure(ctx, "after", r, &f.after, steady); err != nil {
			return err
		}
		// Counting last gives a packet that was only late the time to arrive.
		during.failover.count(r.sender.log, r.receiver, during.firstUnicast)
		r.keep(&f.during, during)
		return nil
	})
}

func (b *bench) reportBearerLoss(all []*bearerLoss) {
	t := newTable("Losing the bearer, with packets counted once for each listener", "System", "In/s", "µs a copy before (range)", "µs a copy after (range)", "After over before (range)",
		"ms until unicast (range)", "Lost before detection, all rounds", "Lost after it", "Heard both ways", "Repeated by unicast", "Loss on unicast (worst round)")
	for _, f := range all {
		usual := costMetric.usual(f.before)
		rise := costMetric.ratio(f.after, f.before, usual)
		b.summary.flagSlow(fmt.Sprintf("Losing the bearer, %s before the loss", f.kind), costMetric, f.before, usual)
		t.add(f.kind.String(), thousands(f.after.median(result.rate)), f.before.spread(result.cost), f.after.spread(result.cost), rise.String(),
			f.during.spread(func(r result) float64 { return float64(r.failover.delay) / float64(time.Millisecond) }),
			f.during.sum(func(r result) int { return r.failover.lostBefore }), f.during.sum(func(r result) int { return r.failover.lostAfter }),
			f.during.sum(func(r result) int { return r.failover.heardBothWays }), f.during.sum(func(r result) int { return r.repeated }),
			f.after.worstLoss())
		if f.kind == fastpath {
			b.summary.addRatio("Losing the bearer: the fast path's cost after over before", costAfterBearerLoss, rise, f.before, f.after)
		}
		b.summary.addWorst(fmt.Sprintf("Losing the bearer: packets lost after detection, %s", f.kind), lostAfterDetection, f.during,
			func(r result) float64 { return float64(r.failover.lostAfter) })
	}
	t.write(b.Report)
}
