package policy

import (
	"errors"
	"syscall"

	"golang.org/x/sys/unix"
)

// maxReads keeps a storm on one socket from delaying the others, or the caller.
const maxReads = 64

// A verdict says what notifications mean. A greater verdict includes the lesser ones.
type verdict int

const (
	harmless verdict = iota
	change
	lost // a change may have been missed, so the subscription must start afresh
)

// A judge gives the verdict on one datagram, which it must not keep.
type judge func(datagram []byte) verdict

// A subscription listens to multicast groups of one netlink protocol.
type subscription struct {
	protocol int
	groups   []int
	// available, if set, reports whether the kernel may have the subsystem loaded.
	available func() bool
	// newJudge is called once the socket is listening, so no change can fall between a
	// dump that it takes and the first notification.
	newJudge func() (judge, error)

	fd    int
	judge judge // nil while the subscription is closed
}

func (s *subscription) listening() bool { return s.judge != nil }

// open starts listening. If the kernel lacks the subsystem, the subscription stays closed
// and there is no error.
func (s *subscription) open() error {
	if s.available != nil && !s.available() {
		return nil
	}
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, s.protocol)
	if errors.Is(err, unix.EPROTONOSUPPORT) {
		return nil
	} else if err != nil {
		return err
	}
	judge, err := s.join(fd)
	if err != nil {
		unix.Close(fd)
		return err
	}
	s.fd, s.judge = fd, judge
	return nil
}

func (s *subscription) join(fd int) (judge, error) {
	address := unix.SockaddrNetlink{Family: unix.AF_NETLINK}
	for _, group := range s.groups {
		address.Groups |= 1 << (group - 1) // no group here is above 32
	}
	if err := unix.Bind(fd, &address); err != nil {
		return nil, err
	}
	return s.newJudge()
}

func (s *subscription) close() {
	if s.listening() {
		unix.Close(s.fd)
		s.judge = nil
	}
}

// read judges the notifications that are waiting. It does not block.
func (s *subscription) read(buffer []byte) verdict {
	result := harmless
	for range maxReads {
		n, err := unix.Read(s.fd, buffer)
		switch {
		case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.EINTR):
			return result
		case err != nil, n == len(buffer):
			return lost // the socket overflowed, or the datagram was cut short
		}
		result = max(result, s.judge(buffer[:n]))
	}
	return result
}

// eachMessage makes a judge of datagrams from a judge of netlink messages.
func eachMessage(update func(messageType uint16, body []byte) verdict) judge {
	return func(datagram []byte) verdict {
		messages, err := syscall.ParseNetlinkMessage(datagram)
		if err != nil {
			return lost
		}
		result := harmless
		for _, m := range messages {
			result = max(result, update(m.Header.Type, m.Data))
		}
		return result
	}
}

// seed passes a dump to update, as notifications of the given type.
func seed(dump request, messageType uint16, update func(uint16, []byte) verdict) error {
	return retry(func() error {
		return dump.each(func(body []byte) bool {
			update(messageType, body)
			return true
		})
	})
}

// stateless is the newJudge of a judge that needs no dump.
func stateless(j judge) func() (judge, error) {
	return func() (judge, error) { return j, nil }
}
