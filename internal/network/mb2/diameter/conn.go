package diameter

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
)

// A Conn is a connection to a peer whose capabilities have been exchanged. It answers the base
// protocol's requests by itself.
//
// The capabilities exchange (CER), the watchdog (DWR) and the disconnection (DPR) of RFC 6733
// section 5 are implemented here, and not by go-diameter's state machine, package diam/sm. As of
// v4.6.0 that package falls short in these ways:
//
//   - It neither sends nor answers DPR. The gateway needs both; see Disconnect.
//   - Its client's handshake takes no context, so a gateway that is stopping could not interrupt
//     the wait for a peer that does not answer.
//   - Its watchdog sends DWR at a fixed interval whatever the traffic, and closes the connection
//     without giving a reason. The gateway tests the path only after a silence, with an MB2-C
//     heartbeat if the BM-SC supports that, and shows the operator why the path failed.
type Conn struct {
	// Messages delivers the answers and the MB2-C requests in the order of their arrival. It is
	// closed when the connection ends, and Err then says why.
	Messages <-chan *Message
	// Peer is the node at the other end, which may be an agent.
	Peer Identity

	self    Identity
	socket  net.Conn
	reader  *bufio.Reader
	timeout time.Duration
	writing sync.Mutex
	closed  chan struct{}
	err     error
}

// Dial connects over TCP, with TLS if secure is not nil, and exchanges capabilities. The timeout
// applies to all of that together, and afterwards to each write. The caller closes the Conn.
func Dial(ctx context.Context, address string, secure *tls.Config, self Identity, timeout time.Duration) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	dial := new(net.Dialer).DialContext
	if secure != nil {
		dial = (&tls.Dialer{Config: secure}).DialContext
	}
	socket, err := dial(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return open(ctx, socket, self, timeout, (*Conn).initiate)
}

// Accept takes over a connection that a peer has made, and answers its capabilities exchange. It
// closes the socket if that fails. Otherwise the caller closes the Conn.
func Accept(ctx context.Context, socket net.Conn, self Identity, timeout time.Duration) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return open(ctx, socket, self, timeout, (*Conn).respond)
}

func open(ctx context.Context, socket net.Conn, self Identity, timeout time.Duration, exchange func(*Conn) error) (*Conn, error) {
	messages := make(chan *Message)
	c := &Conn{Messages: messages, self: self, socket: socket, reader: bufio.NewReader(socket), timeout: timeout, closed: make(chan struct{})}
	inTime := context.AfterFunc(ctx, func() { socket.Close() })
	err := exchange(c)
	if !inTime() {
		err = errors.New("no answer in time")
	}
	if err != nil {
		socket.Close()
		return nil, fmt.Errorf("capabilities exchange: %w", err)
	}
	go func() {
		defer close(messages)
		c.err = c.read(messages)
	}()
	return c, nil
}

func (c *Conn) capabilities() Set {
	return Set{
		hostIPAddress.Of(c.socket.LocalAddr().(*net.TCPAddr).AddrPort().Addr().WithZone("")), VendorID.Of(0), productName.Of("mbmsgw"),
		supportedVendorID.Of(Vendor3GPP), vendorApplication.Of(Set{VendorID.Of(Vendor3GPP), AuthApplicationID.Of(Application)}),
	}
}

// acceptCapabilities records the peer's identity, and reports whether the peer supports MB2-C or
// is a relay.
func (c *Conn) acceptCapabilities(m *Message) bool {
	const relay = 0xffffffff
	c.Peer = m.Origin()
	applications := AuthApplicationID.All(slices.Concat(append(vendorApplication.All(m.AVPs), m.AVPs)...))
	return slices.Contains(applications, Application) || slices.Contains(applications, relay)
}

var errNoMB2 = errors.New("the peer neither has the MB2-C application nor relays")

func (c *Conn) initiate() error {
	request := newRequest(0, diam.CapabilitiesExchange, 0, append(c.self.origin(), c.capabilities()...))
	if err := c.Send(request); err != nil {
		return err
	}
	switch answer, err := readMessage(c.reader); {
	case err != nil:
		return err
	case !answer.Answers(request):
		return fmt.Errorf("command %d came in place of the answer", answer.Command())
	case answer.Refusal() != nil:
		return answer.Refusal()
	case !c.acceptCapabilities(answer):
		return errNoMB2
	}
	return nil
}

func (c *Conn) respond() error {
	request, err := readMessage(c.reader)
	switch {
	case err != nil:
		return err
	case !request.IsRequest() || request.Command() != diam.CapabilitiesExchange:
		return fmt.Errorf("command %d came in place of the request", request.Command())
	case !c.acceptCapabilities(request):
		return errors.Join(errNoMB2, c.Send(c.self.Answer(request, noCommonApplication, c.capabilities())))
	}
	return c.Send(c.self.Answer(request, Success, c.capabilities()))
}

func (c *Conn) read(messages chan<- *Message) error {
	for {
		m, err := readMessage(c.reader)
		switch {
		case errors.Is(err, io.EOF):
			err = errors.New("the peer has closed the connection")
		case err != nil:
		case !m.IsRequest(), m.header.ApplicationID == Application && (m.Command() == GCSAction || m.Command() == GCSNotification):
			select {
			case messages <- m:
			case <-c.closed:
				err = net.ErrClosed
			}
		case m.Command() == diam.DeviceWatchdog:
			err = c.Send(c.self.Answer(m, Success, nil))
		case m.Command() == diam.DisconnectPeer:
			err = errors.Join(errors.New("the peer has asked to disconnect"), c.Send(c.self.Answer(m, Success, nil)))
		default:
			err = c.Send(c.self.Answer(m, commandUnsupported, nil))
		}
		if err != nil {
			return err
		}
	}
}

// Err returns why the connection ended. Call it only after Messages has been closed.
func (c *Conn) Err() error { return c.err }

// Send writes a message. It is safe for concurrent use. A failed write ends the connection.
func (c *Conn) Send(m *Message) error {
	coded, err := m.bytes()
	if err != nil {
		return err
	}
	c.writing.Lock()
	defer c.writing.Unlock()
	_ = c.socket.SetWriteDeadline(time.Now().Add(c.timeout)) // a closed socket fails below
	if _, err = c.socket.Write(coded); err != nil {
		c.socket.Close()
	}
	return err
}

// Disconnect tells the peer that this node is restarting (RFC 6733 section 5.4), and waits briefly
// for the answer. A Diameter agent delays the return of a peer that left without saying so.
// Disconnect reads Messages, so no other goroutine may. The caller still calls Close.
func (c *Conn) Disconnect() {
	const rebooting, answerTimeout = 0, 200 * time.Millisecond
	request := newRequest(0, diam.DisconnectPeer, 0, append(c.self.origin(), disconnectCause.Of(rebooting)))
	_ = c.socket.SetReadDeadline(time.Now().Add(answerTimeout)) // a closed socket fails below
	if c.Send(request) != nil {
		return
	}
	for m := range c.Messages {
		if m.Answers(request) {
			return
		}
	}
}

// Close ends the connection. It must be called exactly once.
func (c *Conn) Close() {
	close(c.closed)
	c.socket.Close()
}
