// Package agent is a SIP user agent for single requests outside any dialog (RFC 3261 sections 17.1.2
// and 17.2.2), over UDP and TCP.
//
// All users' messages share one connection with the SIP core, so no message may harm another. The
// agent therefore frames messages before it interprets them, interprets only the headers that it
// needs, and repeats the rest as they came. A general SIP parser would refuse a whole connection
// for one header that it cannot read.
package agent

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"mbmsgw/internal/signalling/replies"
)

const (
	// MaxConnections is the most that peers may have open at once.
	MaxConnections = 256
	writeTimeout   = 10 * time.Second
	acceptPause    = 20 * time.Millisecond
)

// A Fault is why a message or a connection has been refused.
type Fault uint8

// The faults.
const (
	Malformed Fault = iota
	TooLarge
	Unsupported // a method that the agent does not serve
	Busy        // too many requests are being served
	TooManyConnections
	Faults // their number
)

func (f Fault) String() string {
	return [...]string{"malformed", "too_large", "unsupported", "busy", "too_many_connections"}[f]
}

// A Handler is the agent's owner. Its methods are called on several goroutines at once.
type Handler interface {
	// Trusts reports whether a peer's datagram or connection is to be read.
	Trusts(netip.Addr) bool
	// Sender names the requests that are to be served in the order of their arrival. Those for
	// which it returns "" wait for no other.
	Sender(request *Message) string
	// Serve answers a MESSAGE. The agent adds the headers that a response repeats.
	Serve(request *Message) *Message
	// Refused is told of each refusal. The method is "" unless that is of a request.
	Refused(fault Fault, method string, from netip.AddrPort, why error)
}

// An Agent has one local endpoint, for UDP and TCP.
type Agent struct {
	local   netip.AddrPort
	handler Handler
	udp     *net.UDPConn
	tcp     *net.TCPListener
	running sync.WaitGroup
	replies replies.Cache[[sha256.Size]byte]
	dialing chan struct{} // held while a connection is being opened

	mu          sync.Mutex
	closed      bool
	connections map[*connection]struct{}
	dialed      map[netip.AddrPort]*connection
	pending     map[string]chan *Message // by branch: the requests that await their responses
	serving     int
	latest      map[string]chan struct{} // by sender: closed when its latest request has been served
}

// A connection is a TCP connection in either direction.
type connection struct {
	*net.TCPConn
	closed  chan struct{}
	writing sync.Mutex
}

// write closes the connection if it fails, since part of a message may have been sent.
func (c *connection) write(message []byte) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	err := c.SetWriteDeadline(time.Now().Add(writeTimeout))
	if err == nil {
		_, err = c.Write(message)
	}
	if err != nil {
		c.Close()
	}
	return err
}

// Listen binds the sockets. The caller must call Serve, which closes them when it returns.
func Listen(local netip.AddrPort, handler Handler) (a *Agent, err error) {
	a = &Agent{
		local: local, handler: handler, dialing: make(chan struct{}, 1), connections: map[*connection]struct{}{},
		dialed: map[netip.AddrPort]*connection{}, pending: map[string]chan *Message{}, latest: map[string]chan struct{}{},
	}
	if a.udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(local)); err == nil {
		if a.tcp, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(local)); err != nil {
			a.udp.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%w: use an address of this host, and a port that is free", err)
	}
	_ = a.udp.SetReadBuffer(4 << 20) // as much as the host allows
	return a, nil
}

// Serve reads messages until ctx ends, and returns once those that it has read have been served.
func (a *Agent) Serve(ctx context.Context) {
	a.running.Go(a.readDatagrams)
	a.running.Go(a.accept)
	<-ctx.Done()
	a.udp.Close()
	a.tcp.Close()
	a.mu.Lock()
	a.closed = true
	for c := range a.connections {
		c.Close()
	}
	a.mu.Unlock()
	a.running.Wait()
}

func (a *Agent) readDatagrams() {
	for buffer := make([]byte, 1<<16); ; {
		n, from, err := a.udp.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil || !a.handler.Trusts(plain(from).Addr()) {
			continue
		}
		r := reader{Reader: bufio.NewReader(bytes.NewReader(buffer[:n])), skip: a.skipper(plain(from))}
		if m, refused, err := r.next(); err == nil {
			m.Source = plain(from)
			a.receive(m, refused, false, func(response []byte) {
				_, _ = a.udp.WriteToUDPAddrPort(response, from) // If it is lost, the request comes again.
			})
		}
	}
}

func plain(e netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(e.Addr().Unmap().WithZone(""), e.Port())
}

func (a *Agent) skipper(from netip.AddrPort) func() {
	return func() { a.handler.Refused(Malformed, "", from, errors.New("it does not begin as SIP does")) }
}

func (a *Agent) accept() {
	for {
		conn, err := a.tcp.AcceptTCP()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // The process may have run out of descriptors.
			time.Sleep(acceptPause)
		case !a.handler.Trusts(peerOf(conn).Addr()):
			conn.Close()
		default:
			if _, err := a.adopt(conn, false); errors.Is(err, errTooMany) {
				a.handler.Refused(TooManyConnections, "", peerOf(conn), err)
			}
		}
	}
}

func peerOf(conn *net.TCPConn) netip.AddrPort {
	return plain(conn.RemoteAddr().(*net.TCPAddr).AddrPort())
}

var errTooMany = fmt.Errorf("%d connections are open already", MaxConnections)

// adopt starts reading a connection, or closes it.
func (a *Agent) adopt(conn *net.TCPConn, isDialed bool) (*connection, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case a.closed:
		return nil, errors.Join(net.ErrClosed, conn.Close())
	case !isDialed && len(a.connections)-len(a.dialed) >= MaxConnections:
		return nil, errors.Join(errTooMany, conn.Close())
	}
	c := &connection{TCPConn: conn, closed: make(chan struct{})}
	if a.connections[c] = struct{}{}; isDialed {
		a.dialed[peerOf(conn)] = c
	}
	a.running.Go(func() { a.readStream(c) })
	return c, nil
}

func (a *Agent) readStream(c *connection) {
	peer := peerOf(c.TCPConn)
	send := func(response []byte) { _ = c.write(response) } // A failure ends the reading.
	r := reader{Reader: bufio.NewReader(c), isStream: true, skip: a.skipper(peer), ping: func() { send([]byte("\r\n")) }}
	for {
		m, refused, err := r.next()
		if err != nil {
			break
		}
		m.Source = peer
		a.receive(m, refused, true, send)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	c.Close()
	close(c.closed)
	if delete(a.connections, c); a.dialed[peer] == c {
		delete(a.dialed, peer)
	}
}
