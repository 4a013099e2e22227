// Package bmsc simulates a BM-SC, the node of a mobile network that provides broadcast bearers. It
// grants bearers over MB2-C, and sends the packets that arrive through their MB2-U tunnels as
// multicast on a network interface. It keeps nothing across a restart.
package bmsc

import (
	"context"
	"log/slog"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/network/mb2/diameter"
	"mbmsgw/internal/wire"
)

const (
	timeout        = 5 * time.Second
	maxConnections = 64
)

// Setup describes a simulator.
type Setup struct {
	diameter.Identity
	RestartCounter uint32
	// Address is the local address of the tunnels, and Link the interface that their packets leave
	// by.
	Address netip.Addr
	Link    nic.Interface
	PLMN    wire.PLMN
	// Lifetime is how long a TMGI lasts, in whole seconds. TMGIs limits how many are allocated at
	// once.
	Lifetime time.Duration
	TMGIs    int
	// Bitrate is the highest rate that a bearer is granted, in kbit/s. LastArea is the highest
	// service area code that the simulator knows.
	Bitrate  int
	LastArea uint16
	// Delay, if set, is the time for which an activation is under way.
	Delay time.Duration
	// Alter, if set, may change each answer's AVPs, or return nil to drop the answer.
	Alter func(request, answer diameter.Set) diameter.Set
	Log   *slog.Logger
}

// The limits of a Setup.
const (
	MaxTMGIs        = 4096
	LongestLifetime = 18 * 24 * time.Hour
)

// Usual returns a Setup that lacks only its Address and Link. Its restart counter is
// the time in quarters of a second, so that it rises from one run to the next.
func Usual() Setup {
	epoch := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	return Setup{
		Identity: diameter.Identity{Host: "bmsc.example.org", Realm: "example.org"}, RestartCounter: uint32(time.Since(epoch) / (time.Second / 4)),
		PLMN: wire.PLMN{0x00, 0xf1, 0x10}, Lifetime: time.Hour, TMGIs: 256, Bitrate: 100_000, LastArea: math.MaxUint16, Log: slog.New(slog.DiscardHandler),
	}
}

// A Simulator is a running BM-SC.
type Simulator struct {
	Setup
	listener net.Listener
	stop     context.CancelFunc
	running  sync.WaitGroup

	mu      sync.Mutex
	clients map[string]*client // by host
	grants  map[wire.TMGI]*grant
	next    uint32 // the next service ID and flow
}

// A client is an application server that asks for bearers (a GCS AS), such as the gateway.
type client struct {
	diameter.Identity
	restartCounter uint32
	conn           *diameter.Conn // the connection of the client's latest request
}

// Start serves on a listener, which the Simulator then owns. The caller closes the Simulator.
func Start(listener net.Listener, setup Setup) *Simulator {
	ctx, stop := context.WithCancel(context.Background())
	s := &Simulator{
		Setup: setup, listener: listener, stop: stop, next: rand.N[uint32](1 << 23),
		clients: map[string]*client{}, grants: map[wire.TMGI]*grant{},
	}
	room := make(chan struct{}, maxConnections)
	s.running.Go(func() {
		for {
			room <- struct{}{}
			socket, err := listener.Accept()
			if err != nil {
				return
			}
			s.running.Go(func() {
				s.serve(ctx, socket)
				<-room
			})
		}
	})
	return s
}

// Close stops the Simulator as a crash would, without notifying its clients.
func (s *Simulator) Close() {
	s.stop()
	s.listener.Close()
	s.running.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, g := range s.grants {
		s.revoke(g)
	}
}

func (s *Simulator) serve(ctx context.Context, socket net.Conn) {
	conn, err := diameter.Accept(ctx, socket, s.Identity, timeout)
	if err != nil {
		s.Log.Warn("a connection has failed", "from", socket.RemoteAddr().String(), "error", err)
		return
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	s.Log.Info("connected", "peer", conn.Peer.Host)
	for m := range conn.Messages {
		if m.IsRequest() && m.Command() == diameter.GCSAction {
			s.act(conn, m)
		}
	}
	s.Log.Info("disconnected", "peer", conn.Peer.Host)
}

// act executes a GCS-Action-Request. It sends the answer with s.mu held, so that no notification
// can overtake the answer.
func (s *Simulator) act(conn *diameter.Conn, m *diameter.Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	from := s.clientOf(conn, m)
	const heartbeat = 1
	answer := diameter.Set{diameter.Features(heartbeat & diameter.FeatureList.In(diameter.SupportedFeatures.In(m.AVPs)))}
	if request, ok := diameter.AllocationRequest.Find(m.AVPs); ok {
		answer = append(answer, diameter.AllocationResponse.Of(s.allocate(from, request)))
	}
	if request, ok := diameter.DeallocationRequest.Find(m.AVPs); ok {
		answer = append(answer, diameter.DeallocationResponse.Each(s.deallocate(from, request))...)
	}
	for _, request := range diameter.BearerRequest.All(m.AVPs) {
		answer = append(answer, diameter.BearerResponse.Of(s.control(from, request)))
	}
	reply := s.Answer(m, diameter.Success, append(answer, diameter.RestartCounter.Of(s.RestartCounter)))
	if s.Alter != nil {
		reply.AVPs = s.Alter(m.AVPs, reply.AVPs)
	}
	if reply.AVPs != nil {
		_ = conn.Send(reply) // a failure ends the connection
	}
}

// clientOf returns a request's sender. If the sender has restarted, its TMGIs are released first.
func (s *Simulator) clientOf(conn *diameter.Conn, m *diameter.Message) *client {
	counter, c := diameter.RestartCounter.In(m.AVPs), s.clients[m.Origin().Host]
	if c == nil {
		c = &client{Identity: m.Origin(), restartCounter: counter}
		s.clients[c.Host] = c
	}
	c.conn = conn
	if counter > c.restartCounter {
		s.Log.Info("a GCS AS has restarted, and loses its TMGIs", "host", c.Host)
		c.restartCounter = counter
		s.deallocate(c, nil)
	}
	return c
}

func (s *Simulator) notify(c *client, news diameter.Set) {
	request := s.Request(diameter.GCSNotification, c.Identity, append(news, diameter.RestartCounter.Of(s.RestartCounter)))
	if err := c.conn.Send(request); err != nil {
		s.Log.Warn("a notification has been lost", "to", c.Host, "error", err)
	}
}

// Expire ends every TMGI now.
func (s *Simulator) Expire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, g := range s.grants {
		s.expire(g)
	}
}

// Terminate ends every bearer, as a fault in the core network would. The TMGIs stay.
func (s *Simulator) Terminate() {
	const userPlaneFailure = 4
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, g := range s.grants {
		if g.bearer != nil {
			s.notify(g.owner, g.event(diameter.Terminated, diameter.Set{diameter.EventDiagnostic.Of(userPlaneFailure)}))
			s.deactivate(g)
		}
	}
}

// Held returns the numbers of TMGIs that are allocated, and of bearers that are active.
func (s *Simulator) Held() (tmgis, bearers int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, g := range s.grants {
		if g.bearer != nil {
			bearers++
		}
	}
	return len(s.grants), bearers
}
