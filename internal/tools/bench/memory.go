package bench

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// memoryOf returns a process's peak resident memory in bytes, with its BPF maps if it has any.
func memoryOf(pid int, hasMaps bool) (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	peak := numberAfter(string(status), "VmHWM:") << 10
	if !hasMaps {
		return peak, nil
	}
	tables, tablesErr := bpfMapBytes(pid)
	smaps, smapsErr := os.ReadFile(fmt.Sprintf("/proc/%d/smaps", pid))
	// The part of a map that the process has mapped is already in its resident memory.
	return peak + tables - residentBPFMapBytes(string(smaps)), errors.Join(tablesErr, smapsErr)
}

// bpfMapBytes returns the kernel's memory for all the BPF maps that a process holds open.
func bpfMapBytes(pid int) (total int64, err error) {
	dir := fmt.Sprintf("/proc/%d/fdinfo", pid)
	descriptors, err := os.ReadDir(dir)
	counted := map[int64]bool{}
	for _, descriptor := range descriptors {
		info, _ := os.ReadFile(filepath.Join(dir, descriptor.Name())) // A descriptor that has been closed holds nothing.
		if id := numberAfter(string(info), "\nmap_id:"); id != 0 && !counted[id] {
			counted[id] = true
			total += numberAfter(string(info), "\nmemlock:")
		}
	}
	return total, err
}

// residentBPFMapBytes sums the resident parts of the BPF maps in a process's smaps file.
func residentBPFMapBytes(smaps string) (total int64) {
	for _, mapping := range strings.Split(smaps, "anon_inode:bpf-map")[1:] {
		total += numberAfter(mapping, "\nRss:") << 10
	}
	return total
}

// numberAfter returns the number that follows the first occurrence of a label, or 0 if there is none.
func numberAfter(text, label string) (n int64) {
	_, value, _ := strings.Cut(text, label)
	_, _ = fmt.Sscan(value, &n) // A failure leaves n at 0.
	return n
}
