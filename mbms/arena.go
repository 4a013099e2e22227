package mbms

import (
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A subchannelMemory records what has been sent on one subchannel. It must hold no pointers,
// because the garbage collector does not scan an arena.
type subchannelMemory struct {
	floorLog floorLog
	sent     filter
	held     heldPackets
}

// An arena holds the memory of each subchannel of a bearer, outside the Go heap.
// A conversation therefore starts without allocating, and costs only the page or
// two that its talkers touch; on the heap, every subchannel's 40 kB would count
// towards the garbage collector's goal.
type arena struct {
	memory []byte
	stride int
}

func newArena(subchannels int) (arena, error) {
	page := os.Getpagesize()
	stride := (int(unsafe.Sizeof(subchannelMemory{})) + page - 1) / page * page
	memory, err := unix.Mmap(-1, 0, subchannels*stride, unix.PROT_READ|unix.PROT_WRITE,
		unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
	if err != nil {
		return arena{}, fmt.Errorf("reserve memory for %d subchannels: %w", subchannels, err)
	}
	_ = unix.Madvise(memory, unix.MADV_NOHUGEPAGE) // This fails harmlessly on a kernel without huge pages.
	return arena{memory, stride}, nil
}

func (a arena) of(i int) *subchannelMemory {
	return (*subchannelMemory)(unsafe.Pointer(&a.memory[i*a.stride]))
}

// empty resets one subchannel's memory, and gives its pages back to the system.
func (a arena) empty(i int) {
	pages := a.memory[i*a.stride : (i+1)*a.stride]
	err := unix.Madvise(pages, unix.MADV_DONTNEED)
	if err != nil { // The kernel refuses if the memory is locked.
		clear(pages)
	}
}

func (a arena) close() error { return unix.Munmap(a.memory) }
