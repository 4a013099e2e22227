package bench

import (
	"context"
	"fmt"
	"math"
	"slices"
)

const (
	usualListeners = 20
	// Cost is measured at nearHighest of a system's highest rate, since wake-ups dominate at low
	// rates. Latency is measured for all systems at commonShare of the slowest one's highest rate.
	nearHighest = 0.9
	commonShare = 0.5
)

// An entry is one system's figures for one workload.
type entry struct {
	kind            kind
	highest         float64
	limitedBySender bool
	near, common    series
	usualCost       float64 // near the highest rate
}

// A comparison is the figures of several systems for one workload, from the same rounds.
type comparison struct {
	workload
	entries []*entry
}

func (c comparison) title() string {
	switch {
	case c.unicast:
		return "All legs on unicast"
	case c.onePort:
		return "Every leg from one port"
	default:
		return fmt.Sprintf("%d listeners a group", c.listeners)
	}
}

// of returns a system's entry, or nil if it was not measured.
func (c comparison) of(k kind) *entry {
	if i := slices.IndexFunc(c.entries, func(e *entry) bool { return e.kind == k }); i >= 0 {
		return c.entries[i]
	}
	return nil
}

// costRate returns the rate at which a system's cost is measured. The systems that work in the
// kernel share one rate: their cost for a copy falls as the rate rises, and what limits them is
// usually the sender.
func (c comparison) costRate(e *entry) float64 {
	inKernel := func(k kind) bool { return k == kernelNAT || k == fastpath || k == dropAll }
	highest := e.highest
	for _, other := range c.entries {
		if inKernel(e.kind) && inKernel(other.kind) {
			highest = min(highest, other.highest)
		}
	}
	return nearHighest * highest
}

// costAgainst returns the ratio of this system's cost to a peer's.
func (e *entry) costAgainst(peer *entry) ratio {
	return costMetric.ratio(e.near, peer.near, peer.usualCost)
}

// compare measures the chosen ones of some systems side by side. Each round starts every system
// afresh, one after the other.
func (b *bench) compare(ctx context.Context, s workload, among ...kind) (c comparison, err error) {
	c.workload = s
	slowest := math.Inf(1)
	for _, k := range b.chosen(among...) {
		e := &entry{kind: k}
		if e.highest, e.limitedBySender, err = b.highestRate(ctx, k, s); err != nil {
			return c, err
		}
		c.entries, slowest = append(c.entries, e), min(slowest, e.highest)
	}
	for round := range b.Rounds {
		for _, e := range inTurn(round, c.entries) {
			err := b.with(ctx, e.kind, s, s.groups, func(r *run) error {
				if e.kind != dropAll {
					if err := b.measure(ctx, "latency", r, &e.common, load{rate: commonShare * slowest, duration: b.Duration}); err != nil {
						return err
					}
				}
				return b.measure(ctx, "cost", r, &e.near, load{rate: c.costRate(e), duration: b.Duration})
			})
			if err != nil {
				return c, err
			}
		}
	}
	for _, e := range c.entries {
		e.usualCost = costMetric.usual(e.near)
	}
	return c, nil
}

// inTurn reverses the order in every other round, so that a drift in the machine's speed favours no
// system.
func inTurn[T any](round int, systems []T) []T {
	systems = slices.Clone(systems)
	if round%2 == 1 {
		slices.Reverse(systems)
	}
	return systems
}

func (b *bench) cost(ctx context.Context) error {
	var all []comparison
	for _, listeners := range b.Listeners {
		c, err := b.compare(ctx, workload{groups: b.Legs / listeners, listeners: listeners}, rtpengine, sockets, kernelNAT, fastpath, dropAll)
		if err != nil {
			return err
		}
		all = append(all, c)
	}
	shareUsualCost(all, rtpengine)
	b.reportComparisons("", all...)
	for _, c := range all {
		if c.listeners != usualListeners {
			continue
		}
		if ours, peer := c.of(fastpath), c.of(dropAll); ours != nil && peer != nil {
			b.summary.addRatio(c.title()+": the fast path's cost over drop-all's", listenersAgainstDropAll, ours.costAgainst(peer), ours.near, peer.near)
		}
		b.judgeLatency(c)
	}
	b.plotted = append(b.plotted, all...)
	return nil
}

// shareUsualCost takes the usual cost of a peer from all of several comparisons, for a peer whose
// cost should be the same in each. That exposes a comparison in which it was slow throughout.
func shareUsualCost(all []comparison, peer kind) {
	var entries []*entry
	var rounds series
	for _, c := range all {
		if e := c.of(peer); e != nil {
			entries, rounds = append(entries, e), append(rounds, e.near...)
		}
	}
	for _, e := range entries {
		e.usualCost = costMetric.usual(rounds)
	}
}

func (b *bench) allOnUnicast(ctx context.Context) error {
	c, err := b.compare(ctx, workload{groups: b.Legs / usualListeners, listeners: usualListeners, unicast: true}, rtpengine, sockets, kernelNAT, fastpath)
	if err != nil {
		return err
	}
	b.reportComparisons(", all legs on unicast", c)
	judge := func(k, against kind, g goal) {
		if ours, peer := c.of(k), c.of(against); ours != nil && peer != nil {
			b.summary.addRatio(fmt.Sprintf("%s: copies per CPU-second, %s over %s", c.title(), k, against), g, ours.costAgainst(peer).inverse(), ours.near, peer.near)
		}
	}
	judge(fastpath, kernelNAT, unicastAgainstNAT)
	judge(sockets, rtpengine, unicastAgainstRtpengine)
	b.judgeLatency(c)
	b.plotted = append(b.plotted, c)
	return nil
}

func (b *bench) judgeLatency(c comparison) {
	ours, peer := c.of(fastpath), c.of(kernelNAT)
	if ours == nil || peer == nil {
		return
	}
	usual := tailMetric.usual(peer.common)
	b.summary.flagSlow(fmt.Sprintf("%s, %s", c.title(), peer.kind), tailMetric, peer.common, usual)
	b.summary.addRatio(c.title()+": p99 latency, fast path over kernel NAT", latencyAgainstNAT, tailMetric.ratio(ours.common, peer.common, usual), ours.common, peer.common)
}

func (b *bench) onePort(ctx context.Context) error {
	c, err := b.compare(ctx, workload{groups: b.Legs / usualListeners, listeners: usualListeners, onePort: true}, rtpengine, sockets, fastpath)
	if err == nil {
		b.reportComparisons(", every leg from one port", c)
	}
	return err
}

func (b *bench) reportComparisons(subtitle string, all ...comparison) {
	cost := newTable("Cost"+subtitle, "Listeners", "System", "Highest rate", "In/s", "Out/s", "Loss", "µs a copy (range)",
		"× rtpengine (range)", "× kernel NAT (range)", "Whole CPU: µs", "Memory")
	latency := newTable("Latency"+subtitle, "Listeners", "System", "In/s", "Loss", "µs a copy", "p50 µs", "p99 µs", "p99.9 µs")
	for _, c := range all {
		for _, e := range c.entries {
			if !e.kind.isGateway() {
				b.summary.flagSlow(fmt.Sprintf("%s, %s", c.title(), e.kind), costMetric, e.near, e.usualCost)
			}
			highest := thousands(e.highest)
			if e.limitedBySender {
				highest = "≥ " + highest
			} else if b.HighestRate > 0 {
				highest += ", as given"
			}
			times := func(k kind) string {
				if peer := c.of(k); peer != nil && peer != e {
					return e.costAgainst(peer).inverse().String()
				}
				return ""
			}
			cost.add(fmt.Sprint(c.onBearer()), e.kind.String(), highest, thousands(e.near.median(result.rate)), thousands(e.near.median(result.outRate)), e.near.loss(),
				e.near.spread(result.cost), times(rtpengine), times(kernelNAT), fmt.Sprintf("%.2f", e.near.median(result.wholeCost)), e.near.memory())
			if s := e.common; s != nil {
				latency.add(fmt.Sprint(c.onBearer()), e.kind.String(), thousands(s.median(result.rate)), s.loss(),
					fmt.Sprintf("%.2f", s.median(result.cost)), s.latency(0.5), s.latency(0.99), s.latency(0.999))
			}
		}
	}
	cost.write(b.Report)
	latency.write(b.Report)
}
