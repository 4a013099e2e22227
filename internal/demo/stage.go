package demo

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/udp"
	"mbmsgw/mbms"
)

// A stage runs everything around the gateway on one goroutine: scripted steps,
// and the handlers of the peers' sockets.
type stage struct {
	out    io.Writer
	gw     *gateway.Gateway
	link   *net.Interface
	bearer mbms.BearerConfig

	start    time.Time
	events   chan func()
	closed   chan struct{}
	sockets  []*net.UDPConn
	finished bool
	err      error
}

func newStage(out io.Writer, gw *gateway.Gateway, link *net.Interface, bearer mbms.BearerConfig) *stage {
	return &stage{out: out, gw: gw, link: link, bearer: bearer, start: time.Now(), events: make(chan func()), closed: make(chan struct{})}
}

func (s *stage) run(ctx context.Context) error {
	for !s.finished && s.err == nil {
		select {
		case event := <-s.events:
			event()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return s.err
}

func (s *stage) close() {
	close(s.closed)
	for _, socket := range s.sockets {
		socket.Close()
	}
}

// check ends the run at the first error, and reports whether all is well.
func (s *stage) check(err error) bool {
	if s.err == nil {
		s.err = err
	}
	return s.err == nil
}

func (s *stage) post(event func()) {
	select {
	case s.events <- event:
	case <-s.closed:
	}
}

func (s *stage) after(d time.Duration, event func()) { time.AfterFunc(d, func() { s.post(event) }) }

func (s *stage) say(who, format string, args ...any) {
	fmt.Fprintf(s.out, "%6.2f s  %-8s %s\n", time.Since(s.start).Seconds(), who, fmt.Sprintf(format, args...))
}

// listen opens a unicast socket, or returns nil and ends the run.
func (s *stage) listen(handle func([]byte)) *net.UDPConn {
	socket, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(peerAddress, 0)))
	return s.serve(socket, err, handle)
}

// join opens a multicast socket, or returns nil and ends the run.
func (s *stage) join(group netip.AddrPort, handle func([]byte)) *net.UDPConn {
	socket, err := udp.Join(s.link, group)
	return s.serve(socket, err, handle)
}

func (s *stage) serve(socket *net.UDPConn, err error, handle func([]byte)) *net.UDPConn {
	if s.check(err); err != nil {
		return nil
	}
	s.sockets = append(s.sockets, socket)
	go func() {
		for {
			datagram := make([]byte, 1500)
			n, err := socket.Read(datagram)
			if err != nil {
				return
			}
			s.post(func() { handle(datagram[:n]) })
		}
	}()
	return socket
}

func (s *stage) send(socket *net.UDPConn, to netip.AddrPort, datagram []byte) {
	_, err := socket.WriteToUDPAddrPort(datagram, to)
	s.check(err)
}
