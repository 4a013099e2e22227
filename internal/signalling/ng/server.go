// Package ng lets a SIP proxy control the gateway as it would control rtpengine, with that
// program's "ng" protocol: bencode over UDP. Each SIP dialog becomes a leg.
package ng

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"mbmsgw/gateway"
	"mbmsgw/internal/signalling/replies"
	"mbmsgw/internal/signalling/sdp"
	"mbmsgw/internal/state/cluster"
)

const (
	// A request waits for the store, so several goroutines serve requests, each from its own
	// queue. All requests with one Call-ID go to the same queue, which keeps them in order.
	queueCount, queueLength = 32, 64

	maxCookie = 255 // bytes
)

// Config says where to listen, and which senders to serve. The protocol has no authentication.
type Config struct {
	Listen netip.AddrPort
	Allow  []netip.Prefix
	// Codec, if set, is the codec that bearers carry. A leg with another codec stays on unicast.
	Codec *sdp.Codec
	// Addresses are the gateway's own, by gateway.Peer. They say which IP version each side has.
	Addresses [2]netip.Addr
}

// Counts are the Server's totals since it was opened.
type Counts struct {
	Served, Refused [commands]atomic.Uint64
	// These count the datagrams that were not executed: retransmissions, those from senders
	// outside Config.Allow, those without a cookie, and those that found their queue full.
	Repeated, Strangers, Malformed, Overflowed atomic.Uint64
}

// A Server serves the ng protocol on one UDP socket.
type Server struct {
	Counts  Counts
	cfg     Config
	gateway *gateway.Gateway
	cluster *cluster.Member // nil outside a cluster
	log     *slog.Logger
	conn    socket
	seed    maphash.Seed
	// One of these is held while the first codec of a session is being chosen.
	firstCodec [queueCount]sync.Mutex
	cookies    replies.Cache[cookie]
}

// A cookie identifies a request. A request that repeats a cookie is a retransmission.
type cookie struct {
	from netip.Addr
	text string
}

// A job is a request that is to be served.
type job struct {
	cookie
	from    asker
	request dictionary
	fault   error // why the request could not be decoded, or nil
}

// Listen binds the socket. member is nil outside a cluster. The caller must call Serve, which
// closes the socket when it returns.
func Listen(cfg Config, g *gateway.Gateway, member *cluster.Member, log *slog.Logger) (*Server, error) {
	conn, err := listen(cfg.Listen)
	if err != nil {
		return nil, err
	}
	return &Server{cfg: cfg, gateway: g, cluster: member, log: log, conn: conn, seed: maphash.MakeSeed()}, nil
}

// Addr returns the socket's endpoint.
func (s *Server) Addr() netip.AddrPort { return s.conn.LocalAddr().(*net.UDPAddr).AddrPort() }

// Serve answers requests until ctx ends, and returns once those already queued have been served.
func (s *Server) Serve(ctx context.Context) {
	context.AfterFunc(ctx, func() { s.conn.Close() })
	var serving sync.WaitGroup
	defer serving.Wait()
	var queues [queueCount]chan job
	for i := range queues {
		queues[i] = make(chan job, queueLength)
		defer close(queues[i])
		serving.Go(func() {
			for j := range queues[i] {
				s.serve(ctx, j)
			}
		})
	}
	for buffer := make([]byte, 1<<16); ; {
		n, from, err := s.conn.read(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		j, isNew := s.admit(buffer[:n], from)
		switch {
		case !isNew:
		case commandOf(j.request) == Ping: // not queued, or a slow store would make the proxy disable this relay
			s.serve(ctx, j)
		case j.request.text(forwardedKey) != "" && s.cluster.IsPeer(j.cookie.from):
			// A forwarded request bypasses the queues, because its queue may be waiting for the
			// very pair that sent it. That pair's own queues limit such requests and keep them in
			// order.
			serving.Go(func() { s.serve(ctx, j) })
		default:
			select {
			case queues[maphash.String(s.seed, j.request.text("call-id"))%queueCount] <- j:
			default: // the proxy will send it again
				s.Counts.Overflowed.Add(1)
				s.cookies.Finish(j.cookie, nil)
			}
		}
	}
}

// admit checks a datagram's sender and cookie, and decodes it if it is a new request. It answers a
// retransmission from the cache.
func (s *Server) admit(datagram []byte, from asker) (j job, isNew bool) {
	sender := from.Addr().Unmap().WithZone("")
	if !slices.ContainsFunc(s.cfg.Allow, func(p netip.Prefix) bool { return p.Contains(sender) }) && !s.cluster.IsPeer(sender) {
		if s.Counts.Strangers.Add(1) == 1 {
			s.log.Warn("an ng request has come from outside ng.allow; further ones are only counted", "from", sender)
		}
		return j, false
	}
	name, body, found := bytes.Cut(datagram, []byte(" "))
	if !found || len(name) == 0 || len(name) > maxCookie {
		s.Counts.Malformed.Add(1)
		return j, false
	}
	j.cookie, j.from = cookie{sender, string(name)}, from
	isNew, reply := s.cookies.Claim(j.cookie)
	if isNew {
		j.request, j.fault = decode(body)
		return j, true
	}
	s.Counts.Repeated.Add(1)
	if reply != nil {
		s.conn.send(reply, from)
	}
	return j, false
}

func (s *Server) serve(ctx context.Context, j job) {
	command, o := commandOf(j.request), optionsOf(j.request)
	reply, err := dictionary(nil), j.fault
	if err == nil {
		reply, err = s.forward(ctx, j, o)
	}
	if err == nil && reply == nil {
		reply, err = s.execute(j.request, o)
	}
	log := s.log.With("command", command.String(), "call_id", fmt.Sprintf("%.255s", o.value("call-id")), "from", j.from.AddrPort)
	if err != nil {
		s.Counts.Refused[command].Add(1)
		log.Warn("an ng request has been refused", "reason", err)
		reply = refusal(err, o)
	} else {
		s.Counts.Served[command].Add(1)
		log.Debug("ng request", "warning", reply.text("warning"))
	}
	coded := reply.appendTo([]byte(j.text + " "))
	s.cookies.Finish(j.cookie, coded)
	s.conn.send(coded, j.from)
}
