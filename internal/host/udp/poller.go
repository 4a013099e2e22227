package udp

import (
	"encoding/binary"
	"errors"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxReady is the most sockets of one class, urgent or not, that a Wait reports. The
// kernel reports ready sockets round-robin, so none starves.
const maxReady = 64

// longestRawWait bounds, in milliseconds, a sleep under Poller.KeepProcessor.
const longestRawWait = 20

// rawWaitAfterEvent is for how many milliseconds after an event Poller.KeepProcessor applies. It
// outlasts the gaps between the few packets that a fast path leaves to a worker.
const rawWaitAfterEvent = 100

// A Poller waits for sockets to become readable, and identifies each by a value of type
// T that the caller chooses. Urgent sockets have their own epoll set inside the main
// set, so that they never queue behind a backlog of other sockets.
//
// One goroutine owns a Poller. Only Wake may be called by others.
type Poller[T any] struct {
	// KeepProcessor lets Wait sleep for short times without telling the Go scheduler.
	// Otherwise every sleep hands the goroutine's processor to another thread, and wakes
	// the runtime's monitor thread. Set it only if GOMAXPROCS leaves a processor for
	// other goroutines. The runtime's preemption signal ends such a sleep at once.
	KeepProcessor bool

	rawWaitLeft int     // in milliseconds
	all, urgent int     // epoll descriptors
	wake        int     // eventfd
	wakeCount   [8]byte // On the stack it would escape in a build with the race detector.
	owners      []T     // by descriptor
	events      [maxReady]unix.EpollEvent
	ready       [2][maxReady]T
}

// NewPoller returns a Poller with no sockets. The caller closes it.
func NewPoller[T any]() (*Poller[T], error) {
	p := new(Poller[T])
	var errs [3]error
	p.all, errs[0] = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	p.urgent, errs[1] = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	p.wake, errs[2] = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	err := errors.Join(errs[:]...)
	if err == nil {
		err = errors.Join(watch(p.all, p.urgent), watch(p.all, p.wake))
	}
	if err != nil {
		p.Close()
		return nil, os.NewSyscallError("epoll", err)
	}
	return p, nil
}

func watch(epoll, fd int) error {
	return unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)})
}

// Add watches s until Remove.
func (p *Poller[T]) Add(s *Socket, owner T, urgent bool) error {
	epoll := p.all
	if urgent {
		epoll = p.urgent
	}
	if err := watch(epoll, s.fd); err != nil {
		return os.NewSyscallError("epoll_ctl", err)
	}
	if missing := s.fd + 1 - len(p.owners); missing > 0 {
		p.owners = append(p.owners, make([]T, missing)...)
	}
	p.owners[s.fd] = owner
	return nil
}

// Remove stops watching s. Closing s is not enough while a child process, in
// the moment between fork and exec, still holds its descriptor.
func (p *Poller[T]) Remove(s *Socket) {
	if unix.EpollCtl(p.all, unix.EPOLL_CTL_DEL, s.fd, nil) != nil {
		_ = unix.EpollCtl(p.urgent, unix.EPOLL_CTL_DEL, s.fd, nil) // it is in one of the two
	}
	var none T
	p.owners[s.fd] = none
}

// Wait returns the owners of readable sockets, in slices that are valid until the next
// Wait. It waits until a socket is readable, Wake is called, a signal arrives or the
// timeout passes, and it may return sooner. If more is true, there may be readable
// sockets that did not fit in the slices.
func (p *Poller[T]) Wait(timeout time.Duration) (urgent, others []T, more bool) {
	urgent, others = p.ready[0][:0], p.ready[1][:0]
	milliseconds := int((max(timeout, 0) + time.Millisecond - 1) / time.Millisecond)
	raw := milliseconds == 0 || p.KeepProcessor && p.rawWaitLeft > 0
	if raw {
		milliseconds = min(milliseconds, longestRawWait)
	}
	events := p.wait(p.all, milliseconds, raw)
	if p.rawWaitLeft = max(p.rawWaitLeft-milliseconds, 0); len(events) > 0 {
		p.rawWaitLeft = rawWaitAfterEvent
	}
	more = len(events) == maxReady
	anyUrgent := more // the urgent set may be further down the list
	for _, event := range events {
		switch fd := int(event.Fd); fd {
		case p.urgent:
			anyUrgent = true
		case p.wake:
			_, _ = unix.Read(p.wake, p.wakeCount[:]) // fails only if already reset
		default:
			others = append(others, p.owners[fd])
		}
	}
	if anyUrgent {
		for _, event := range p.wait(p.urgent, 0, true) {
			urgent = append(urgent, p.owners[event.Fd])
		}
	}
	return urgent, others, more || len(urgent) == maxReady
}

func (p *Poller[T]) wait(epoll, milliseconds int, raw bool) []unix.EpollEvent {
	var n uintptr
	var errno unix.Errno
	if raw {
		n, _, errno = unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&p.events)), maxReady, uintptr(milliseconds), 0, 0)
	} else {
		n, _, errno = unix.Syscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&p.events)), maxReady, uintptr(milliseconds), 0, 0)
	}
	if errno != 0 {
		return nil // interrupted
	}
	return p.events[:n]
}

// Wake makes the current Wait, or the next one, return. Any goroutine may call it.
func (p *Poller[T]) Wake() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	_, _ = unix.Write(p.wake, one[:]) // fails only if 2^64 wake-ups are pending
}

// Close frees the Poller, but not its sockets.
func (p *Poller[T]) Close() {
	for _, fd := range []int{p.all, p.urgent, p.wake} {
		_ = unix.Close(fd)
	}
}
