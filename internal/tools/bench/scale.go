package bench

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	packetsPerSecond = 50 // of one talker
	setUpLimit       = 5 * time.Minute
)

// scale compares a tenth of ScaleLegs with all of them, in one process and at one
// rate. The first groups talk while the rest are set up.
func (b *bench) scale(ctx context.Context) error {
	all := workload{groups: b.ScaleLegs / usualListeners, listeners: usualListeners}
	type figures struct {
		rate                     float64
		few, many, quiet, during series
	}
	byKind := map[kind]*figures{}
	for _, k := range b.chosen(sockets, fastpath) {
		highest, _, err := b.highestRate(ctx, k, workload{groups: all.groups / 10, listeners: usualListeners})
		if err != nil {
			return err
		}
		byKind[k] = &figures{rate: 0.75 * highest} // this leaves room for the larger number of legs to cost more
	}
	for range min(b.Rounds, b.ScaleRounds) {
		for _, k := range b.chosen(sockets, fastpath) {
			f, talking := byKind[k], max(all.groups/100, 1)
			err := b.with(ctx, k, all, all.groups/10, func(r *run) error {
				heavy := load{rate: f.rate, duration: b.Duration}
				if err := b.measure(ctx, "a tenth", r, &f.few, heavy); err != nil {
					return err
				}

				everyone := r.sender.media
				r.sender.media = everyone[:talking*usualListeners]
				speech := load{rate: float64(len(r.sender.media) * packetsPerSecond), duration: b.Duration}
				if err := b.measure(ctx, "quiet", r, &f.quiet, speech); err != nil {
					return err
				}
				during, targets, err := r.talkWhileAdding(ctx, speech, all.groups/10, all.groups)
				r.keep(&f.during, during)
				r.sender.media = everyone
				b.note("set-up", k, all, during)
				if err == nil {
					err = r.warmUp(ctx, targets)
				}
				if err != nil {
					return err
				}
				return b.measure(ctx, "all", r, &f.many, heavy)
			})
			if err != nil {
				return err
			}
		}
	}

	size := newTable("Scale", "System", "Legs", "In/s", "Loss", "µs a copy", "Ratio", "Memory")
	setUp := newTable("Calls during set-up", "System", "Legs set up a second", "In/s", "Loss (worst round)", "p50 µs", "p99 µs", "p99.9 µs")
	for _, k := range b.chosen(sockets, fastpath) {
		f := byKind[k]
		for i, s := range []series{f.few, f.many} {
			size.add(k.String(), thousands(float64([]int{all.groups / 10, all.groups}[i]*usualListeners)), thousands(s.median(result.rate)), s.loss(),
				fmt.Sprintf("%.2f", s.median(result.cost)), fmt.Sprintf("%.2f", s.median(result.cost)/f.few.median(result.cost)), s.memory())
		}
		if b.ScaleLegs == legsOfMemoryGoal {
			b.summary.addWorst(fmt.Sprintf("%s legs: MB with kernel tables, %s", thousands(legsOfMemoryGoal), k), megabytesAtScale, f.many,
				func(r result) float64 { return float64(r.memory) / 1e6 })
		}
		added := float64((all.groups - all.groups/10) * usualListeners)
		for i, s := range []series{f.quiet, f.during} {
			pace := float64(i) * added / s.median(func(r result) float64 { return r.elapsed.Seconds() })
			setUp.add(k.String(), thousands(pace), thousands(s.median(result.rate)), s.worstLoss(), s.latency(0.5), s.latency(0.99), s.latency(0.999))
		}
	}
	size.write(b.Report)
	setUp.write(b.Report)
	return nil
}

// talkWhileAdding keeps up a load for as long as it takes to set up more groups.
func (r *run) talkWhileAdding(ctx context.Context, l load, from, to int) (result, []target, error) {
	adding, done := context.WithCancel(ctx)
	var targets []target
	added := make(chan error, 1)
	go func() {
		defer done()
		var err error
		targets, err = r.addGroups(from, to)
		added <- err
	}()
	l.duration = setUpLimit
	res, err := r.trial(adding, l)
	err = errors.Join(err, <-added)
	return res, targets, err
}
