package diameter

import (
	"bufio"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/fiorix/go-diameter/v4/diam"
)

// MaxMessage is the size of the largest message that is read, in bytes.
const MaxMessage = 64 << 10

// An Identity names a Diameter node.
type Identity struct{ Host, Realm string }

func (id Identity) origin() Set { return Set{OriginHost.Of(id.Host), OriginRealm.Of(id.Realm)} }

// A Message is a request or an answer.
type Message struct {
	header diam.Header
	AVPs   Set
	// Malformed says why some AVPs of a received message could not be decoded. A malformed AVP
	// also hides the grouped AVPs that contain it.
	Malformed error
}

// IsRequest reports whether m is a request, as opposed to an answer.
func (m *Message) IsRequest() bool { return m.header.CommandFlags&diam.RequestFlag != 0 }

// Command returns the message's command code.
func (m *Message) Command() uint32 { return m.header.CommandCode }

// Answers reports whether m is the answer to a request.
func (m *Message) Answers(request *Message) bool {
	return !m.IsRequest() && m.header.HopByHopID == request.header.HopByHopID && m.Command() == request.Command()
}

// Origin returns the identity of the message's sender.
func (m *Message) Origin() Identity { return Identity{OriginHost.In(m.AVPs), OriginRealm.In(m.AVPs)} }

func newRequest(application, command uint32, flags uint8, avps Set) *Message {
	return &Message{*diam.NewMessage(command, diam.RequestFlag|flags, application, 0, 0, dictionary()).Header, avps, nil}
}

// Request returns an MB2-C request, in a session of its own. The destination's host is optional.
func (id Identity) Request(command uint32, to Identity, avps Set) *Message {
	head := append(id.session(id.Host+";0;0;"+rand.Text()), destinationRealm.Of(to.Realm))
	if to.Host != "" {
		head = append(head, destinationHost.Of(to.Host))
	}
	return newRequest(Application, command, diam.ProxiableFlag, append(head, avps...))
}

func (id Identity) session(name string) Set {
	const noStateMaintained = 1
	return append(Set{SessionID.Of(name), AuthApplicationID.Of(Application), authSessionState.Of(noStateMaintained)}, id.origin()...)
}

// Watchdog returns a Device-Watchdog-Request.
func (id Identity) Watchdog() *Message { return newRequest(0, diam.DeviceWatchdog, 0, id.origin()) }

// Answer returns the answer to a request.
func (id Identity) Answer(request *Message, result Result, avps Set) *Message {
	head := id.origin()
	if name, ok := SessionID.Find(request.AVPs); ok {
		head = id.session(name)
	}
	m := &Message{request.header, slices.Concat(head, Set{ResultCode.Of(result)}, proxyInfo.Each(proxyInfo.All(request.AVPs)), avps), nil}
	m.header.CommandFlags &= diam.ProxiableFlag
	if result/1000 == 3 {
		m.header.CommandFlags |= diam.ErrorFlag
	}
	return m
}

// Features returns the Supported-Features AVP for MB2-C's only feature list.
func Features(mask uint32) *diam.AVP {
	return SupportedFeatures.Of(Set{VendorID.Of(Vendor3GPP), FeatureListID.Of(1), FeatureList.Of(mask)})
}

func (m *Message) bytes() ([]byte, error) {
	header := m.header
	coded := diam.Message{Header: &header, AVP: m.AVPs}
	header.MessageLength = uint32(coded.Len())
	return coded.Serialize()
}

func readMessage(r *bufio.Reader) (*Message, error) {
	start, err := r.Peek(4)
	if err != nil {
		return nil, err
	}
	if length := binary.BigEndian.Uint32(start) & 0xffffff; start[0] != 1 || length > MaxMessage {
		return nil, fmt.Errorf("what begins with %x is not a Diameter message of up to %d bytes: see that both ends have TLS, or neither", start, MaxMessage)
	}
	m, err := diam.ReadMessage(r, dictionary())
	if err != nil {
		return nil, err
	}
	return &Message{*m.Header, m.AVP, m.DecodeErr}, nil
}
