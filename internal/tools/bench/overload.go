package bench

import (
	"context"
	"fmt"
)

// overload offers twice the sustainable media load, with floor control mixed in.
func (b *bench) overload(ctx context.Context) error {
	t := newTable("Overload, all rounds together", "System", "Legs are", "Offered", "Sent", "Lost by the link", "Media overflow", "Floor overflow",
		"Floor copies read", "Answered", "In no counter")
	for _, c := range []struct {
		kind    kind
		unicast bool
	}{{sockets, false}, {fastpath, false}, {sockets, true}} {
		if len(b.chosen(c.kind)) == 0 {
			continue
		}
		s := workload{groups: b.Legs / usualListeners, listeners: usualListeners, unicast: c.unicast, batched: true}
		highest, _, err := b.highestRate(ctx, c.kind, s)
		if err != nil {
			return err
		}
		var rounds series
		err = b.with(ctx, c.kind, s, s.groups, func(r *run) (err error) {
			for i := 0; i < b.Rounds && err == nil; i++ {
				err = b.measure(ctx, "overload", r, &rounds, load{rate: 2 * highest, duration: b.Duration, floorEvery: 4 * largestBatch})
			}
			return err
		})
		if err != nil {
			return err
		}
		// The gateway answers a listener's floor control copy with a Floor Ack, and relays any
		// other.
		legs, answered := "listeners", func(r result) int { return r.acks }
		if c.unicast {
			legs, answered = "on unicast", func(r result) int { return r.floorPackets }
		}
		t.add(c.kind.String(), legs, fmt.Sprintf("%.1f × %s", rounds.median(result.rate)/highest, thousands(highest)),
			rounds.sum(func(r result) int { return r.copies + r.floorCopies }),
			rounds.sum(func(r result) int { return r.copies + r.floorCopies - r.arrived }),
			rounds.sum(func(r result) int { return r.gatewayCounts.overflowed }), rounds.sum(func(r result) int { return r.gatewayCounts.floorOverflowed }),
			rounds.sum(func(r result) int { return r.gatewayCounts.floorCopies }), rounds.sum(answered), rounds.sum(result.uncounted))
	}
	t.write(b.Report)
	return nil
}

// uncounted is how many of the packets that reached the gateway's host neither
// came out nor are in one of its drop counters.
func (r result) uncounted() int {
	return r.arrived - r.gatewayCounts.dropped - r.packets - r.floorPackets
}
