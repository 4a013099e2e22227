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
	in, inErr := kernelThread("napi/" + r.in + "-*")
	out, outErr := kernelThread("napi/" + r.out + "-*")
	softirq, softirqErr := kernelThread(fmt.Sprint("ksoftirqd/", r.testCPU))
	if err := errors.Join(inErr, outErr, softirqErr); err != nil {
		return nil, err
	}
	// The receiver must not wait for the sender, with which it shares a CPU.
	realTime := unix.SchedSetAttr(out, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1}, 0)
	return []int{in, softirq}, errors.Join(realTime, pin(in, r.testCPU), pin(out, r.loadCPU))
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

// peakMemory returns a process's peak resident memory, in bytes.
func peakMemory(pid int) (int64, error) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	_, value, _ := strings.Cut(string(text), "VmHWM:")
	var kibibytes int64
	_, err = fmt.Sscan(value, &kibibytes)
	return kibibytes << 10, err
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
