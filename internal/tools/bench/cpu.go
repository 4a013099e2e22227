package bench

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

func pin(thread, cpu int) error {
	var set unix.CPUSet
	set.Set(cpu)
	if err := unix.SchedSetaffinity(thread, &set); err != nil {
		return fmt.Errorf("pin thread %d to CPU %d: %w", thread, cpu, err)
	}
	return nil
}

func threadsOf(pid int) (threads []int) {
	entries, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid)) // a process that has exited has no threads
	for _, entry := range entries {
		if id, err := strconv.Atoi(entry.Name()); err == nil {
			threads = append(threads, id)
		}
	}
	return threads
}

// kernelThread finds a thread whose name matches a pattern.
func kernelThread(pattern string) (int, error) {
	files, _ := filepath.Glob("/proc/[0-9]*/comm") // the pattern is well formed
	for _, file := range files {
		name, _ := os.ReadFile(file) // a thread that has exited matches nothing
		if match, _ := filepath.Match(pattern, strings.TrimSpace(string(name))); match {
			return strconv.Atoi(filepath.Base(filepath.Dir(file)))
		}
	}
	return 0, fmt.Errorf("there is no kernel thread %s: run in the host's PID namespace, on Linux 5.18 or later", pattern)
}

// pinKernelThreads pins each veth link's NAPI thread to its receiver's CPU. It returns the kernel
// threads that work for the system under test.
func (r *rig) pinKernelThreads() ([]int, error) {
	for _, pair := range []vethPair{r.in, r.out, r.bearer} {
		thread, err := kernelThread("napi/" + pair.load + "-*")
		if err != nil {
			return nil, err
		}
		// The receiver must not wait for the sender, with which it shares a CPU.
		realTime := unix.SchedSetAttr(thread, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1}, 0)
		if err := errors.Join(realTime, pin(thread, r.loadCPU)); err != nil {
			return nil, err
		}
	}
	in, inErr := kernelThread("napi/" + r.in.test + "-*")
	softirq, softirqErr := kernelThread(fmt.Sprint("ksoftirqd/", r.testCPU))
	if err := errors.Join(inErr, softirqErr); err != nil {
		return nil, err
	}
	return []int{in, softirq}, pin(in, r.testCPU)
}

// cpuTime sums the time that threads have run, to the nanosecond. Softirq work
// is part of the time of whichever thread it runs on.
func cpuTime(threads []int) (total time.Duration, err error) {
	for _, id := range threads {
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/schedstat", id))
		var ran time.Duration
		if err == nil {
			_, err = fmt.Sscan(string(text), &ran)
		}
		if err != nil {
			return 0, fmt.Errorf("read the CPU time of thread %d: %w", id, err)
		}
		total += ran
	}
	return total, nil
}

// cpuTimes are from /proc/stat, in steps of 10 ms.
type cpuTimes struct {
	stolen time.Duration // from both of the rig's CPUs, by a hypervisor
	// busy is the time that the CPU under test has been neither idle nor stolen, from an arbitrary
	// start. Unlike the threads' own times, it includes interrupts and whatever else runs on that
	// CPU.
	busy time.Duration
}

func (r *rig) cpuTimes() (t cpuTimes, err error) {
	text, err := os.ReadFile("/proc/stat")
	t.busy = time.Duration(time.Now().UnixNano())
	for line := range strings.Lines(string(text)) {
		const unit = 10 * time.Millisecond
		var cpu int
		var other, idle, wait, stolen time.Duration
		if n, _ := fmt.Sscanf(line, "cpu%d %d %d %d %d %d %d %d %d", &cpu, &other, &other, &other, &idle, &wait, &other, &other, &stolen); n < 9 || line[3] == ' ' {
			continue
		}
		if cpu == r.loadCPU || cpu == r.testCPU {
			t.stolen += stolen * unit
		}
		if cpu == r.testCPU {
			t.busy -= (idle + wait + stolen) * unit
		}
	}
	return t, err
}
