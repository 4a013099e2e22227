package bench

import (
	"context"
	"fmt"
)

// controllingRole measures the gateway as the floor control server. Only the talkers' packets
// arrive, and the gateway makes the copies.
func (b *bench) controllingRole(ctx context.Context) error {
	c, err := b.compare(ctx, workload{groups: b.Legs / usualListeners, listeners: usualListeners, ownFloor: true}, sockets, fastpath)
	if err != nil {
		return err
	}
	t := newTable(fmt.Sprintf("The controlling role: one talker, %d listeners and %d legs on unicast in each group", c.onBearer(), c.listeners-c.onBearer()),
		"System", "In/s", "Out/s", "Loss", "µs a packet in (range)", "µs a packet out", "p99 µs at half the rate", "Memory")
	for _, e := range c.entries {
		costOut := e.near.median(func(r result) float64 { return r.cpu.Seconds() * 1e6 / float64(r.packets) })
		t.add(e.kind.String(), thousands(e.near.median(result.rate)), thousands(e.near.median(result.outRate)), e.near.loss(),
			e.near.spread(result.cost), fmt.Sprintf("%.2f", costOut), e.common.latency(0.99), e.near.memory())
	}
	t.write(b.Report)
	return nil
}
