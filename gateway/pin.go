package gateway

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// MaxCPU is the highest CPU that a worker can be pinned to.
const MaxCPU = 1023

// pin ties the calling goroutine to a thread, and the thread to a CPU. The thread
// is not given back: it ends with the goroutine.
func pin(cpu int) error {
	runtime.LockOSThread()
	var set unix.CPUSet
	set.Set(cpu)
	return unix.SchedSetaffinity(0, &set)
}
