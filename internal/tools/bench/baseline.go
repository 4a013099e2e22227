package bench

import (
	"context"
	"fmt"
	"slices"
)

// baselineShare is the part of the baseline's highest rate at which both builds are measured. It
// leaves room for a build that is slower.
const baselineShare = 0.75

// againstBaseline compares the gateway with another build of it, on each path and at one rate.
func (b *bench) againstBaseline(ctx context.Context) error {
	programs := [2]string{b.Baseline, b.Gateway}
	report := newTable("Against the baseline", "Listeners", "System", "In/s", "Loss (worst round)",
		"Baseline: µs a copy (range)", "This build: µs a copy (range)", "Ratio (quartiles)", "Baseline: memory", "This build: memory")
	for _, listeners := range b.Listeners {
		for _, k := range b.chosen(sockets, fastpath) {
			results, err := b.alternate(ctx, programs, k, workload{groups: b.Legs / listeners, listeners: listeners})
			if err != nil {
				return err
			}
			before, after := results[0], results[1]
			low, middle, high := costRatios(before, after)
			report.add(fmt.Sprint(listeners), k.String(), thousands(after.median(result.rate)), slices.Concat(before, after).worstLoss(),
				before.spread(result.cost), after.spread(result.cost), fmt.Sprintf("%.3f (%.3f–%.3f)", middle, low, high), before.memory(), after.memory())
		}
	}
	report.write(b.Report)
	return nil
}

// alternate measures two programs in each round. They take turns to go first, so that a drift in
// the machine's speed favours neither.
func (b *bench) alternate(ctx context.Context, programs [2]string, k kind, s workload) (results [2]series, err error) {
	defer func(program string) { b.Gateway = program }(b.Gateway)
	b.Gateway = programs[0]
	highest, _, err := b.highestRate(ctx, k, s)
	if err != nil {
		return results, err
	}
	for round := range b.Rounds {
		for _, i := range []int{round % 2, 1 - round%2} {
			b.Gateway = programs[i]
			err := b.with(ctx, k, s, s.groups, func(r *run) error {
				return b.measure(ctx, [2]string{"baseline", "this"}[i], r, &results[i], load{rate: baselineShare * highest, duration: b.Duration})
			})
			if err != nil {
				return results, err
			}
		}
	}
	return results, nil
}

// costRatios divides each round's cost by the baseline's in the same round, and returns the
// quartiles of those ratios.
func costRatios(baseline, build series) (low, middle, high float64) {
	ratios := make([]float64, len(build))
	for i := range build {
		ratios[i] = build[i].cost() / baseline[i].cost()
	}
	slices.Sort(ratios)
	last := len(ratios) - 1
	return ratios[last/4], median(ratios), ratios[last-last/4]
}
