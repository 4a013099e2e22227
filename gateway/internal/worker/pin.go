package worker

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// Pin ties a worker that has been started to a thread, and the thread to a CPU. The thread
// is not given back: it ends with the worker.
func (w *Worker) Pin(cpu int) (err error) {
	w.do(func() {
		runtime.LockOSThread()
		var set unix.CPUSet
		set.Set(cpu)
		err = unix.SchedSetaffinity(0, &set)
	})
	return err
}
