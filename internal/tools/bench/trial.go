package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"
)

// A result is the measurements of one trial.
type result struct {
	sent
	received
	gatewayCounts gatewayCounts // set only if the system is a gateway
	arrived       int           // packets that reached the host under test
	acks          int
	cpu, busy     time.Duration // of the system's threads, and of its whole CPU
	memory        int64
	failover      failover // set only if the bearer was lost
	// loss is the share of the copies that the system did not receive, or that did not reach their
	// listener. A copy that a gateway loses counts even if it was a duplicate that nobody needed.
	loss float64
}

func (r result) rate() float64 { return float64(r.copies) / r.elapsed.Seconds() }

// outRate is the RTP packets that came out in a second.
func (r result) outRate() float64 { return float64(r.packets) / r.elapsed.Seconds() }

// cost is the CPU time for each copy that was not lost, in microseconds.
func (r result) cost() float64 {
	return float64(r.cpu) / float64(time.Microsecond) / (float64(r.copies) * (1 - r.loss))
}

// wholeCost is like cost, but counts all the busy time of the CPU under test.
func (r result) wholeCost() float64 { return r.cost() * float64(r.busy) / float64(r.cpu) }

// latency returns a quantile, in microseconds.
func (r result) latency(q float64) float64 {
	if len(r.latencies) == 0 {
		return math.NaN()
	}
	return float64(r.latencies[int(q*float64(len(r.latencies)-1))]) / float64(time.Microsecond)
}

// readings are the counts that a trial takes before and after.
type readings struct {
	gatewayCounts gatewayCounts
	arrived       int
}

func (r *run) read() (n readings, err error) {
	if g, ok := r.system.(*gateway); ok {
		n.gatewayCounts, err = g.gatewayCounts()
	}
	in, linkErr := linkOn(r.test, r.in.test)
	if linkErr == nil {
		n.arrived = int(in.Statistics.RxPackets)
	}
	return n, errors.Join(err, linkErr)
}

func (r *run) trial(ctx context.Context, l load) (res result, err error) {
	before, err := r.read()
	if err != nil {
		return res, err
	}
	threads := func() []int { return append(threadsOf(r.system.pid()), r.kernel...) }
	cpuBefore, beforeErr := cpuTime(threads())
	timesBefore, timesErr := r.cpuTimes()
	res.sent, err = r.sender.run(ctx, l, r.receiver.poll)
	res.received = r.receiver.drain(res.copies*r.sender.deliveriesPerCopy(), r.drainTimeout)
	times, timesAfterErr := r.cpuTimes()
	cpuAfter, afterErr := cpuTime(threads())
	after, readErr := r.read()
	if err := errors.Join(beforeErr, timesErr, err, timesAfterErr, afterErr, readErr); err != nil {
		return res, err
	}

	r.disturbed = r.disturbed || times.stolen-timesBefore.stolen > max(res.elapsed/100, 20*time.Millisecond)
	slices.Sort(res.latencies)
	res.cpu, res.busy, res.acks = cpuAfter-cpuBefore, times.busy-timesBefore.busy, r.sender.acks()
	res.gatewayCounts, res.arrived = after.gatewayCounts.minus(before.gatewayCounts), after.arrived-before.arrived
	through := res.deliveries / r.sender.deliveriesPerCopy()
	switch r.kind {
	case dropAll:
		through = res.arrived
	case sockets, fastpath:
		through = min(through, res.gatewayCounts.copies)
	}
	res.loss = max(1-float64(through)/float64(res.copies), 0)
	if res.wrong > 0 || res.repeated > 0 && !l.mayRepeat {
		return res, fmt.Errorf("%s: %d packets came out damaged or misdirected, and %d repeated", r.kind, res.wrong, res.repeated)
	}
	if pid := r.system.pid(); pid != 0 {
		res.memory, err = memoryOf(pid, r.kind == fastpath)
	}
	return res, err
}
