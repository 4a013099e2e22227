package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"time"
)

// Options say what is measured, and for how long.
type Options struct {
	// The paths of the two programs.
	Gateway, Rtpengine string
	// Baseline is the path of another build of the gateway. If it is set, the two builds are
	// compared in place of the scenarios.
	Baseline string
	// Scenarios selects some of the names that the function Scenarios returns.
	Scenarios []string
	// Systems selects some of the names that the function Systems returns. Each scenario measures
	// those of them that it applies to.
	Systems   []string
	Listeners []int // the group sizes of the "cost" scenario
	Legs      int   // in every scenario but "scale"
	ScaleLegs int
	Rounds    int
	// ScaleRounds limits the rounds of the "scale" scenario, which are by far the longest.
	ScaleRounds int
	Duration    time.Duration // of one measurement
	// HighestRate, in copies a second, is taken as every system's highest rate. If it is 0, each
	// system's own is searched for.
	HighestRate float64
	// The load runs on one CPU, and the system under test on another.
	LoadCPU, TestCPU int

	Report   io.Writer // gets Markdown tables
	Progress io.Writer
	Plot     io.Writer // gets an SVG of the "cost" and "unicast" scenarios; it may be nil
}

var scenarios = []struct {
	name string
	run  func(*bench, context.Context) error
}{
	{"cost", (*bench).cost},
	{"unicast", (*bench).allOnUnicast},
	{"bearer-loss", (*bench).bearerLoss},
	{"controlling", (*bench).controllingRole},
	{"one-port", (*bench).onePort},
	{"scale", (*bench).scale},
	{"protection", (*bench).protection},
	{"overload", (*bench).overload},
}

// Scenarios returns the names of all that can be measured.
func Scenarios() (names []string) {
	for _, s := range scenarios {
		names = append(names, s.name)
	}
	return names
}

// The limits on Options, which keep every load bounded.
const (
	maxLegs          = 4000 // rtpengine needs four descriptors for each
	maxScaleLegs     = 200_000
	maxRounds        = 25
	maxDuration      = time.Minute
	minRate, maxRate = 1000, 10_000_000
)

func (o *Options) validate() error {
	for _, name := range o.Scenarios {
		if !slices.Contains(Scenarios(), name) {
			return fmt.Errorf("there is no scenario %q: use some of %v", name, Scenarios())
		}
	}
	for _, name := range o.Systems {
		if !slices.Contains(Systems(), name) {
			return fmt.Errorf("there is no system %q: use some of %v", name, Systems())
		}
	}
	switch {
	case o.Legs < usualListeners || o.Legs > maxLegs:
		return fmt.Errorf("%d legs are out of range: use %d to %d", o.Legs, usualListeners, maxLegs)
	case slices.ContainsFunc(o.Listeners, func(n int) bool { return n < 1 || n > o.Legs }):
		return fmt.Errorf("%v listeners are out of range: use 1 to the number of legs", o.Listeners)
	case o.ScaleLegs < 10*usualListeners || o.ScaleLegs > maxScaleLegs:
		return fmt.Errorf("%d legs at scale are out of range: use %d to %d", o.ScaleLegs, 10*usualListeners, maxScaleLegs)
	case o.Rounds < 1 || o.Rounds > maxRounds:
		return fmt.Errorf("%d rounds are out of range: use 1 to %d", o.Rounds, maxRounds)
	case o.ScaleRounds < 1 || o.ScaleRounds > maxRounds:
		return fmt.Errorf("%d rounds at scale are out of range: use 1 to %d", o.ScaleRounds, maxRounds)
	case o.HighestRate != 0 && !(o.HighestRate >= minRate && o.HighestRate <= maxRate):
		return fmt.Errorf("a highest rate of %g is out of range: use %d to %d, or 0 to search for it", o.HighestRate, minRate, maxRate)
	case o.Duration < time.Millisecond || o.Duration > maxDuration:
		return fmt.Errorf("a duration of %s is out of range: use 1ms to %s", o.Duration, maxDuration)
	case o.LoadCPU == o.TestCPU || min(o.LoadCPU, o.TestCPU) < 0:
		return errors.New("the load and the system under test need a CPU each")
	case os.Geteuid() != 0:
		return errors.New("network namespaces and XDP need root")
	}
	return nil
}

type bench struct {
	Options
	// drainTimeout is how long a trial waits for packets that it knows to be missing.
	drainTimeout              time.Duration
	runs, repeated, disturbed int
	summary                   summary
	plotted                   []comparison
}

// chosen returns those of some systems that the options select.
func (b *bench) chosen(among ...kind) []kind {
	return slices.DeleteFunc(slices.Clone(among), func(k kind) bool { return !slices.Contains(b.Systems, kinds[k].name) })
}

// Run measures the scenarios. It moves the whole calling process to LoadCPU.
func Run(ctx context.Context, o Options) error {
	if err := o.validate(); err != nil {
		return err
	}
	runtime.GOMAXPROCS(2) // so that the sender and the API's client do not wait 10 ms for each other
	for _, thread := range threadsOf(os.Getpid()) {
		if err := pin(thread, o.LoadCPU); err != nil {
			return err
		}
	}
	b := &bench{Options: o}
	if o.Baseline != "" {
		if err := b.againstBaseline(ctx); err != nil {
			return fmt.Errorf("baseline: %w", err)
		}
	}
	for _, s := range scenarios {
		if o.Baseline == "" && slices.Contains(o.Scenarios, s.name) {
			start := time.Now()
			if err := s.run(b, ctx); err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
			fmt.Fprintf(o.Progress, "%s took %s\n", s.name, time.Since(start).Round(time.Second))
		}
	}
	if b.runs == 0 {
		return fmt.Errorf("none of the systems %v takes part in what was chosen: add sockets or fastpath", o.Systems)
	}
	b.summary.write(o.Report)
	fmt.Fprintf(o.Report, "%d runs. %d more were thrown away because the hypervisor took over 1 %% of the CPUs' time; %d such had to stand.\n",
		b.runs, b.repeated, b.disturbed)
	if o.Plot != nil && len(b.plotted) > 0 {
		return plot(o.Plot, b.plotted)
	}
	return nil
}

// measure adds a trial to a series.
func (b *bench) measure(ctx context.Context, what string, r *run, into *series, l load) error {
	res, err := r.trial(ctx, l)
	r.keep(into, res)
	b.note(what, r.kind, r.sender.workload, res)
	return err
}

func (b *bench) note(what string, k kind, s workload, r result) {
	fmt.Fprintf(b.Progress, "%-10s %-10s %6d legs, %3d a group: %7.0f copies/s, %7.3f %% lost, %5.2f µs a copy, p99 %5.0f µs\n",
		what, k, s.legs(), s.listeners, r.rate(), 100*r.loss, r.cost(), r.latency(0.99))
}
