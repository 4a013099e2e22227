package bench

import (
	"context"
	"fmt"
	"slices"
	"time"

	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
)

// These keys are used for every leg and session of a protected workload. Each system is started
// afresh, so it never sees an SRTCP index twice.
var spk, musik = protect.NewKey(wire.SPK), protect.NewKey(wire.MuSiK)

// key returns a key as the API takes it, or null if the workload is not protected.
func (s workload) key(k wire.Key) string {
	if !s.protected {
		return "null"
	}
	secret, rand, _ := k.Material()
	return fmt.Sprintf(`{"id": %q, "key": "%x", "rand": "%x"}`, k.ID.String(), secret, rand)
}

// protection compares calls with and without SRTCP, at the same rates.
func (b *bench) protection(ctx context.Context) error {
	const speechRate, floorRate = 150_000, 30_000
	t := newTable("Protection", "System", "Floor control", "µs an RTP copy (range)", "Loss", "µs a floor copy (range)", "Floor copies", "Acknowledged", "Memory")
	for _, k := range b.chosen(sockets, fastpath) {
		var speech, floor [2]series
		for round := range 2 * b.Rounds {
			s := workload{groups: b.Legs / usualListeners, listeners: usualListeners, protected: round%2 == 1}
			err := b.with(ctx, k, s, s.groups, func(r *run) error {
				if err := b.measure(ctx, "protection", r, &speech[round%2], load{rate: speechRate, duration: b.Duration}); err != nil {
					return err
				}
				res, err := r.trial(ctx, load{rate: floorRate, duration: b.Duration, onlyFloor: true})
				r.keep(&floor[round%2], res)
				return err
			})
			if err != nil {
				return err
			}
		}
		for i, name := range []string{"in clear", "SRTCP"} {
			t.add(k.String(), name, speech[i].spread(result.cost), speech[i].loss(), floor[i].spread(result.floorCost),
				floor[i].sum(func(r result) int { return r.floorCopies }), floor[i].sum(func(r result) int { return r.acks }), floor[i].memory())
		}
	}
	t.write(b.Report)
	return nil
}

// floorCost is the CPU time for each floor control copy, in microseconds.
func (r result) floorCost() float64 {
	return float64(r.cpu) / float64(time.Microsecond) / float64(r.floorCopies)
}

// spread returns the median, and the range.
func (s series) spread(of func(result) float64) string {
	return fmt.Sprintf("%.2f (%.2f–%.2f)", s.median(of), slices.Min(s.values(of)), slices.Max(s.values(of)))
}
