package bench

import (
	"io"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"mbmsgw/internal/testenv"
)

// newTestBench returns a bench that can run every system. Its trials wait for late packets.
func newTestBench(t *testing.T) *bench {
	t.Helper()
	needRig(t)
	testenv.Program(t, "nft")
	b := &bench{Options: Options{Rtpengine: testenv.Program(t, "rtpengine"), Gateway: filepath.Join(t.TempDir(), "mbmsgw"), TestCPU: 1, Progress: io.Discard}}
	b.drainTimeout = testenv.Patience
	if out, err := exec.Command("go", "build", "-o", b.Gateway, "mbmsgw/cmd/mbmsgw").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return b
}

func needRig(t *testing.T) {
	t.Helper()
	testenv.Root(t)
	if runtime.NumCPU() < 2 {
		testenv.Lacking(t, "needs two CPUs")
	}
	r, err := newRig(0, 1)
	if err != nil {
		testenv.Lacking(t, "needs the rig: %v", err)
	}
	if err := r.close(); err != nil {
		t.Fatal(err)
	}
}

// This holds the rig to its counts at a trickle. It says nothing of speed.
func TestEverySystemIsCountedRightly(t *testing.T) {
	b := newTestBench(t)
	for _, test := range []struct {
		kind         kind
		workload     workload
		copiesForOne int // how many copies in make one packet out
	}{
		{rtpengine, workload{}, 1},
		{rtpengine, workload{onePort: true}, 1},
		{kernelNAT, workload{}, 1},
		{kernelNAT, workload{onePort: true}, 1},
		{fastpath, workload{unicast: true}, 1},
		{sockets, workload{}, 5},
		{sockets, workload{unicast: true, batched: true}, 1},
		{fastpath, workload{}, 5},
		{fastpath, workload{protected: true}, 5},
		{fastpath, workload{onePort: true}, 5},
	} {
		s := test.workload
		s.groups, s.listeners = 4, 5
		err := b.with(t.Context(), test.kind, s, s.groups, func(r *run) error {
			l := load{rate: 2000, duration: 100 * time.Millisecond}
			if test.kind.isGateway() {
				l.floorEvery = largestBatch
			}
			res, err := r.trial(t.Context(), l)
			if res.copies == 0 || res.loss != 0 || res.packets*test.copiesForOne != res.copies || res.cpu <= 0 || (res.memory <= 0) != (test.kind == kernelNAT) || res.latency(0) <= 0 {
				t.Errorf("%s, %+v: %d copies gave %d packets; loss %g, CPU %s, memory %d", test.kind, s, res.copies, res.packets, res.loss, res.cpu, res.memory)
			}
			if test.kind.isGateway() && (res.uncounted() != 0 || res.acks+res.floorPackets < res.floorCopies) {
				t.Errorf("%s, %+v: %d packets in no counter; %d floor copies, %d acknowledged", test.kind, s, res.uncounted(), res.floorCopies, res.acks)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestTheControllingRoleReachesListenersAndUnicastLegs(t *testing.T) {
	b := newTestBench(t)
	s := workload{groups: 3, listeners: 8, ownFloor: true}
	for _, k := range []kind{sockets, fastpath} {
		err := b.with(t.Context(), k, s, s.groups, func(r *run) error {
			res, err := r.trial(t.Context(), load{rate: 500, duration: 100 * time.Millisecond})
			// Each packet goes once on the bearer, and to two legs by unicast.
			if res.copies == 0 || res.loss != 0 || res.arrived != res.copies || res.packets != 3*res.copies || res.deliveries != 8*res.copies {
				t.Errorf("%s: %d of %d packets arrived, and gave %d packets and %d deliveries", k, res.arrived, res.copies, res.packets, res.deliveries)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestTwoBuildsAreComparedRoundByRound(t *testing.T) {
	// The machine's speed drifts by more than the builds differ.
	low, median, high := costRatios(costs(4, 8, 16, 32, 64), costs(8, 10, 16, 48, 32))
	if low != 1 || median != 1.25 || high != 1.5 {
		t.Errorf("the quartiles are %g, %g and %g", low, median, high)
	}
}

func TestAStreamKnowsItsRepeats(t *testing.T) {
	var s stream
	for i, step := range []struct {
		packet uint32
		fresh  bool
	}{{0, true}, {0, false}, {5, true}, {3, true}, {3, false}, {5, false}, {200, true}, {199, true}} {
		if s.add(step.packet) != step.fresh {
			t.Errorf("step %d: packet %d, fresh %t", i, step.packet, !step.fresh)
		}
	}
}
