package testenv

import (
	"runtime"
	"strings"
	"testing"
)

// ExpectNoAllocation finds every allocation that a worker makes for a packet or a timer,
// so a slice that grows ever more seldom is caught too. It needs a process of its own, as from Isolated.
func ExpectNoAllocation(t *testing.T, times int, f func()) {
	t.Helper()
	runtime.MemProfileRate = 1
	before := allocationsOfWorkers()
	for range times {
		f()
	}
	for stack, n := range allocationsOfWorkers() {
		if n > before[stack] {
			t.Errorf("%d allocations in %d runs, at%s", n-before[stack], times, stack)
		}
	}
}

// allocationsOfWorkers counts them by call stack. It leaves out requests, and the runtime's
// own, as when it starts a thread.
func allocationsOfWorkers() map[string]int64 {
	for range 3 { // the profile is up to two collections behind
		runtime.GC()
	}
	records := make([]runtime.MemProfileRecord, 1<<14)
	n, _ := runtime.MemProfile(records, true)
	counts := map[string]int64{}
	for _, record := range records[:n] {
		var stack string
		for frames, more := runtime.CallersFrames(record.Stack()), true; more; {
			var frame runtime.Frame
			frame, more = frames.Next()
			stack += "\n" + frame.Function
		}
		if strings.Contains(stack, "(*Worker).iterate") {
			counts[stack] += record.AllocObjects
		}
	}
	return counts
}
