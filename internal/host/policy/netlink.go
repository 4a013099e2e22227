package policy

import (
	"encoding/binary"
	"errors"
	"slices"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	replyTimeoutSeconds = 5
	dumpAttempts        = 5
)

var (
	errInterrupted = errors.New("the kernel's tables kept changing while they were read")
	errMalformed   = errors.New("the kernel's reply is malformed")
)

// A request is a netlink request that only reads.
type request struct {
	protocol    int
	messageType int
	dump        bool
	body        []byte
}

// each passes the body of each reply to visit, until visit returns false. Unlike the
// netlink library it then abandons the dump, so that the kernel never produces the rest.
func (r request) each(visit func(body []byte) bool) error {
	socket, err := nl.Subscribe(r.protocol) // with no groups, this only opens a socket
	if err != nil {
		return err
	}
	defer socket.Close()
	if err := socket.SetReceiveTimeout(&unix.Timeval{Sec: replyTimeoutSeconds}); err != nil {
		return err
	}
	message := nl.NewNetlinkRequest(r.messageType, 0)
	if r.dump {
		message.Flags |= unix.NLM_F_DUMP
	}
	message.AddRawData(r.body)
	if err := socket.Send(message); err != nil {
		return err
	}
	for {
		replies, _, err := socket.Receive()
		if err != nil {
			return err
		}
		for _, reply := range replies {
			switch {
			case reply.Header.Flags&unix.NLM_F_DUMP_INTR != 0:
				return errInterrupted
			case reply.Header.Type == unix.NLMSG_DONE, reply.Header.Type == unix.NLMSG_ERROR:
				return status(reply.Data)
			case !visit(reply.Data), !r.dump:
				return nil
			}
		}
	}
}

// first returns the body of the first reply, or nil if there is none.
func (r request) first() (body []byte, err error) {
	err = r.each(func(b []byte) bool {
		body = b
		return false
	})
	return body, err
}

// status returns the error in the message that ends a reply.
func status(body []byte) error {
	if len(body) < 4 {
		return errMalformed
	}
	if code := int32(binary.NativeEndian.Uint32(body)); code < 0 {
		return syscall.Errno(-code)
	}
	return nil
}

// retry calls read again if the kernel's tables changed under it.
func retry(read func() error) (err error) {
	for range dumpAttempts {
		if err = read(); !errors.Is(err, errInterrupted) {
			break
		}
	}
	return err
}

// attributes is a list of netlink attributes, in wire format.
type attributes []byte

// attributesAfter returns the attributes that follow a message's fixed header.
func attributesAfter(header int, body []byte) attributes { return body[min(header, len(body)):] }

// all yields the type and the value of each attribute.
func (a attributes) all(yield func(uint16, []byte) bool) {
	for len(a) >= unix.SizeofNlAttr {
		length := int(binary.NativeEndian.Uint16(a))
		if length < unix.SizeofNlAttr || length > len(a) {
			return
		}
		if !yield(binary.NativeEndian.Uint16(a[2:])&nl.NLA_TYPE_MASK, a[unix.SizeofNlAttr:length]) {
			return
		}
		a = a[min(len(a), (length+unix.NLA_ALIGNTO-1)&^(unix.NLA_ALIGNTO-1)):]
	}
}

// value returns the value of an attribute, or nil if it is absent.
func (a attributes) value(wanted uint16) []byte {
	for attributeType, value := range a.all {
		if attributeType == wanted {
			return value
		}
	}
	return nil
}

func (a attributes) text(wanted uint16) string { return unix.ByteSliceToString(a.value(wanted)) }

// bigEndian returns a 32-bit attribute of nftables, or 0 if it is absent.
func (a attributes) bigEndian(wanted uint16) uint32 {
	if value := a.value(wanted); len(value) == 4 {
		return binary.BigEndian.Uint32(value)
	}
	return 0
}

func withText(body []byte, attributeType int, text string) []byte {
	return slices.Concat(body, nl.NewRtAttr(attributeType, nl.ZeroTerminated(text)).Serialize())
}
