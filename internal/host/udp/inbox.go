package udp

import (
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Batch is the most datagrams that one Read returns.
const Batch = 64

// An Inbox holds the datagrams of one read. It can read from any number of sockets, but
// belongs to one goroutine.
type Inbox struct {
	headers [Batch]mmsghdr
	vectors [Batch]unix.Iovec
	senders [Batch]sockaddr
	// Only the first datagram of a read has room for its timestamp.
	stamp struct {
		header unix.Cmsghdr
		at     unix.Timespec
	}
	// Each buffer is one cache line longer than needed, so that the buffers' first bytes
	// do not all compete for the same cache set.
	buffers [Batch][MaxDatagram + 64]byte
}

// NewInbox returns an empty Inbox.
func NewInbox() *Inbox {
	in := new(Inbox)
	for i := range in.headers {
		in.vectors[i].Base = &in.buffers[i][0]
		in.vectors[i].SetLen(MaxDatagram)
		h := &in.headers[i]
		h.Name, h.Iov = &in.senders[i][0], &in.vectors[i]
		h.Namelen = uint32(len(sockaddr{}))
		h.SetIovlen(1)
	}
	in.headers[0].Control = (*byte)(unsafe.Pointer(&in.stamp))
	return in
}

// Read replaces the contents with what is waiting at s, and returns how many
// datagrams that is. Fewer than Batch means that the socket is now empty.
func (in *Inbox) Read(s *Socket) int {
	in.headers[0].SetControllen(int(unsafe.Sizeof(in.stamp)))
	in.stamp.at = unix.Timespec{}
	// An unconnected socket has no error to report but "nothing there".
	n, _ := mmsg(unix.SYS_RECVMMSG, s.fd, in.headers[:])
	for i := range n {
		in.headers[i].Namelen = uint32(len(sockaddr{})) // the kernel wrote the length it used
	}
	return n
}

// Arrival returns when the kernel received the first, and so the oldest, datagram of
// the last Read, in nanoseconds of Unix time. It is 0 if there was none, or the
// socket has no Timestamps.
func (in *Inbox) Arrival() int64 { return in.stamp.at.Nano() }

// Datagram returns one datagram of the last Read. The caller may change the
// payload, which is valid until the next Read. If whole is false, the datagram
// was longer than MaxDatagram and has been cut.
func (in *Inbox) Datagram(i int) (payload []byte, from netip.AddrPort, whole bool) {
	h := &in.headers[i]
	return in.buffers[i][:h.n], in.senders[i].get(), h.Flags&unix.MSG_TRUNC == 0
}
