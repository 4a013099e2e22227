package bench

import (
	"os"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/testenv"
)

func TestAKernelTableIsCountedOnce(t *testing.T) {
	testenv.Root(t)
	const size = 8 << 20
	table, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 8, MaxEntries: size / 8, Flags: unix.BPF_F_MMAPABLE})
	if err != nil {
		testenv.Lacking(t, "needs BPF maps: %v", err)
	}
	defer table.Close()
	again, err := table.Clone()
	if err != nil {
		t.Fatal(err)
	}
	defer again.Close()
	if got, err := bpfMapBytes(os.Getpid()); err != nil || got < size || got >= 2*size {
		t.Errorf("a table of %d bytes counts as %d; error %v", size, got, err)
	}

	half, err := unix.Mmap(table.FD(), 0, size/2, unix.PROT_READ, unix.MAP_SHARED|unix.MAP_POPULATE)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Munmap(half) }()
	smaps, err := os.ReadFile("/proc/self/smaps")
	if got := residentBPFMapBytes(string(smaps)); err != nil || got != size/2 {
		t.Errorf("%d bytes of the table are mapped, but %d count as resident; error %v", size/2, got, err)
	}
}
