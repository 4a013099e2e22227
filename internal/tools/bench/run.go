package bench

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// A run is one system, freshly started on a rig of its own, with a sender and a receiver for it.
// So nothing that a system does to its host can affect another run.
type run struct {
	*rig
	kind         kind
	system       system
	sender       *sender
	receiver     *receiver
	kernel       []int // threads
	drainTimeout time.Duration

	disturbed bool     // by the hypervisor
	results   []func() // each adds one result to its series, if the run is accepted
}

// attempts is the most times that a run is made, if the hypervisor keeps disturbing it.
const attempts = 4

// with starts a system, sets up its first groups, calls f and stops the system. If the hypervisor
// took CPU time meanwhile, it discards the results, good or bad, and repeats the run.
func (b *bench) with(ctx context.Context, k kind, s workload, groups int, f func(*run) error) error {
	for attempt := 1; ; attempt++ {
		r := &run{kind: k}
		if err := b.once(ctx, r, s, groups, f); err != nil {
			return err
		}
		if r.disturbed && attempt < attempts {
			b.repeated++
			fmt.Fprintln(b.Progress, "the hypervisor took CPU time: again")
			continue
		}
		b.runs++
		if r.disturbed {
			b.disturbed++
		}
		for _, keep := range r.results {
			keep()
		}
		return nil
	}
}

// keep arranges for a result to be added to a series, unless the run is discarded.
func (r *run) keep(into *series, res result) {
	r.results = append(r.results, func() { *into = append(*into, res) })
}

func (b *bench) once(ctx context.Context, r *run, s workload, groups int, f func(*run) error) (err error) {
	r.drainTimeout = b.drainTimeout
	if r.rig, err = newRig(b.LoadCPU, b.TestCPU); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.close()) }()
	switch r.kind {
	case rtpengine:
		r.system, err = startRtpengine(ctx, r.rig, s, b.Rtpengine)
	case kernelNAT:
		r.system, err = startNAT(ctx, r.rig, s)
	case dropAll:
		r.system, err = startDropper(r.rig, s)
	default:
		r.system, err = startGateway(ctx, r.rig, s, b.Gateway, r.kind == fastpath)
	}
	if err != nil {
		return fmt.Errorf("start %s: %w", r.kind, err)
	}
	defer func() { err = errors.Join(err, r.system.stop()) }()
	if r.kernel, err = r.pinKernelThreads(); err != nil {
		return err
	}
	if r.sender, err = newSender(r.rig, s); err != nil {
		return err
	}
	defer r.sender.close()
	if r.receiver, err = newReceiver(r.rig, s); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.receiver.close()) }()

	targets, err := r.addGroups(0, groups)
	if err == nil {
		err = r.warmUp(ctx, targets)
	}
	if err == nil {
		err = f(r)
	}
	return errors.Join(err, ctx.Err())
}

func (r *run) addGroups(from, to int) (all []target, err error) {
	for group := from; group < to; group++ {
		targets, err := r.system.addGroup(group)
		if err != nil {
			return nil, err
		}
		all = append(all, targets...)
	}
	return all, nil
}

// warmUp adds legs to the sender, and has every group talk for a few packets.
func (r *run) warmUp(ctx context.Context, targets []target) error {
	r.sender.addTargets(targets)
	const packets = 4
	rate := max(30_000/float64(r.sender.deliveriesPerCopy()), float64(len(r.sender.media)))
	defer func(before bool) { r.disturbed = before }(r.disturbed)
	// The load ends by count, so that a slow sender also reaches every leg.
	last := len(r.sender.media)/r.sender.copiesPerPacket() - 1
	enough := r.sender.packets[last] + packets
	res, err := r.trial(ctx, load{rate: rate, duration: maxDuration, done: func() bool { return r.sender.packets[last] >= enough }})
	if err != nil {
		return err
	}
	if res.loss == 1 {
		return fmt.Errorf("%s has delivered none of %d copies", r.kind, res.copies)
	}
	return nil
}
