// Command mbmsbench measures mbmsgw beside rtpengine and kernel NAT, in network
// namespaces of its own. It needs root, nft, two CPUs and an otherwise idle machine.
package main

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"mbmsgw/internal/tools/bench"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "mbmsbench:", err)
		os.Exit(1)
	}
}

func run() error {
	o := bench.Options{Report: os.Stdout, Progress: os.Stderr}
	flag.StringVar(&o.Gateway, "mbmsgw", "", "the gateway's `binary`; by default it is built from this checkout")
	flag.StringVar(&o.Baseline, "baseline", "", "compare the cost of a copy with this other `binary` of the gateway, in place of the scenarios")
	flag.StringVar(&o.Rtpengine, "rtpengine", "rtpengine", "rtpengine's `binary`")
	scenarios := flag.String("scenarios", strings.Join(bench.Scenarios(), ","), "what to measure")
	systems := flag.String("systems", strings.Join(bench.Systems(), ","), "which systems to measure, in the scenarios that apply to them")
	listeners := flag.String("listeners", "5,20,100", "the group sizes of the cost scenario")
	flag.IntVar(&o.Legs, "legs", 2000, "legs in every scenario but scale")
	flag.IntVar(&o.ScaleLegs, "scale-legs", 100_000, "legs in the scale scenario")
	flag.IntVar(&o.Rounds, "rounds", 5, "interleaved rounds, of which medians are reported")
	flag.IntVar(&o.ScaleRounds, "scale-rounds", 1, "the most rounds of the scale scenario, which are by far the longest")
	flag.Float64Var(&o.HighestRate, "highest-rate", 0, "take this many `copies` a second as every system's highest rate, in place of searching for it")
	flag.DurationVar(&o.Duration, "duration", time.Second, "the length of one measurement")
	flag.IntVar(&o.LoadCPU, "load-cpu", 0, "the CPU of the sender and the receiver")
	flag.IntVar(&o.TestCPU, "test-cpu", 1, "the CPU of the system under test")
	plotFile := flag.String("plot", "", "write the plot of the cost and unicast scenarios to this SVG `file`")
	flag.Parse()
	if flag.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q: see --help", flag.Arg(0))
	}
	o.Scenarios, o.Systems = strings.Split(*scenarios, ","), strings.Split(*systems, ",")
	for text := range strings.SplitSeq(*listeners, ",") {
		n, err := strconv.Atoi(text)
		if err != nil {
			return fmt.Errorf("--listeners: %q is not a number", text)
		}
		o.Listeners = append(o.Listeners, n)
	}

	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	if o.Gateway == "" {
		dir, err := os.MkdirTemp("", "mbmsbench")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		o.Gateway = filepath.Join(dir, "mbmsgw")
		build := exec.CommandContext(ctx, "go", "build", "-o", o.Gateway, "mbmsgw/cmd/mbmsgw")
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
		if out, err := build.CombinedOutput(); err != nil {
			return fmt.Errorf("build the gateway: %w: run this in the checkout, or give --mbmsgw\n%s", err, out)
		}
	}

	var plot bytes.Buffer
	o.Plot = &plot
	if err := bench.Run(ctx, o); err != nil || *plotFile == "" || plot.Len() == 0 {
		return err
	}
	return os.WriteFile(*plotFile, plot.Bytes(), 0o644)
}
