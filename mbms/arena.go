package mbms

import (
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An arena holds one filter for each subchannel of a bearer, outside the Go
// heap. A conversation therefore starts without allocating, and costs only the
// page or two that its talkers touch; on the heap, every filter's 25 kB would
// count towards the garbage collector's goal.
type arena struct {
	memory []byte
	stride int
}

func newArena(filters int) (arena, error) {
	page := os.Getpagesize()
	stride := (int(unsafe.Sizeof(filter{})) + page - 1) / page * page
	memory, err := unix.Mmap(-1, 0, filters*stride, unix.PROT_READ|unix.PROT_WRITE,
		unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
	if err != nil {
		return arena{}, fmt.Errorf("reserve memory for %d subchannels: %w", filters, err)
	}
	_ = unix.Madvise(memory, unix.MADV_NOHUGEPAGE) // a kernel without huge pages refuses
	return arena{memory, stride}, nil
}

func (a arena) filter(i int) *filter {
	return (*filter)(unsafe.Pointer(&a.memory[i*a.stride]))
}

// empty resets a filter, and gives its pages back to the system.
func (a arena) empty(i int) {
	pages := a.memory[i*a.stride : (i+1)*a.stride]
	if unix.Madvise(pages, unix.MADV_DONTNEED) != nil { // locked memory
		clear(pages)
	}
}

func (a arena) close() error { return unix.Munmap(a.memory) }
