package bench

import (
	"context"
	"fmt"
)

const (
	usualListeners = 20
	// Cost is measured at nearHighest of each system's own highest rate, since wake-ups dominate
	// at low rates. Latency is measured for all systems at commonShare of rtpengine's highest
	// rate.
	nearHighest = 0.9
	commonShare = 0.5
)

// An entry is one system's figures for one workload.
type entry struct {
	kind            kind
	highest         float64
	limitedBySender bool
	near, common    series
}

// compare measures systems side by side. Each round starts every system afresh, one after the
// other. The first kind must be rtpengine.
func (b *bench) compare(ctx context.Context, s workload, kinds ...kind) (entries []entry, err error) {
	entries = make([]entry, len(kinds))
	for i, k := range kinds {
		e := &entries[i]
		e.kind = k
		if e.highest, e.limitedBySender, err = b.highestRate(ctx, k, s); err != nil {
			return nil, err
		}
	}
	for range b.Rounds {
		for i := range entries {
			e := &entries[i]
			err := b.with(ctx, e.kind, s, s.groups, func(r *run) error {
				if e.kind != dropAll {
					if err := b.measure(ctx, "latency", r, &e.common, load{rate: commonShare * entries[0].highest, duration: b.Duration}); err != nil {
						return err
					}
				}
				return b.measure(ctx, "cost", r, &e.near, load{rate: nearHighest * e.highest, duration: b.Duration})
			})
			if err != nil {
				return nil, err
			}
		}
	}
	return entries, nil
}

func (b *bench) cost(ctx context.Context) error {
	var results [][]entry
	for _, listeners := range b.Listeners {
		entries, err := b.compare(ctx, workload{groups: b.Legs / listeners, listeners: listeners}, rtpengine, sockets, fastpath, dropAll)
		if err != nil {
			return err
		}
		results = append(results, entries)
	}
	b.reportComparison("", b.Listeners, results)
	if b.Plot != nil {
		return plot(b.Plot, b.Listeners, results)
	}
	return nil
}

func (b *bench) onePort(ctx context.Context) error {
	entries, err := b.compare(ctx, workload{groups: b.Legs / usualListeners, listeners: usualListeners, onePort: true}, rtpengine, sockets, fastpath)
	if err == nil {
		b.reportComparison(", every leg from one port", []int{usualListeners}, [][]entry{entries})
	}
	return err
}

func (b *bench) reportComparison(subtitle string, listeners []int, results [][]entry) {
	cost := newTable("Cost"+subtitle, "Listeners", "System", "Highest rate", "In/s", "Out/s", "Loss", "µs a copy (range)", "× rtpengine", "Whole CPU: µs (×)", "Memory")
	latency := newTable("Latency"+subtitle, "Listeners", "System", "In/s", "Loss", "µs a copy", "p50 µs", "p99 µs", "p99.9 µs")
	for i, entries := range results {
		for _, e := range entries {
			highest := thousands(e.highest)
			if e.limitedBySender {
				highest = "≥ " + highest
			}
			out := e.near.median(func(r result) float64 { return float64(r.packets) / r.elapsed.Seconds() })
			cost.add(fmt.Sprint(listeners[i]), e.kind.String(), highest, thousands(e.near.median(result.rate)), thousands(out), e.near.loss(),
				e.near.spread(result.cost),
				fmt.Sprintf("%.1f", entries[0].near.median(result.cost)/e.near.median(result.cost)),
				fmt.Sprintf("%.2f (%.1f)", e.near.median(result.wholeCost), entries[0].near.median(result.wholeCost)/e.near.median(result.wholeCost)), e.near.memory())
			if c := e.common; c != nil {
				latency.add(fmt.Sprint(listeners[i]), e.kind.String(), thousands(c.median(result.rate)), c.loss(),
					fmt.Sprintf("%.2f", c.median(result.cost)), c.latency(0.5), c.latency(0.99), c.latency(0.999))
			}
		}
	}
	cost.write(b.Report)
	latency.write(b.Report)
}
