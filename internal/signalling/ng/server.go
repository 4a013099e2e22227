// Package ng lets a SIP proxy steer the gateway as it would rtpengine: with that
// program's "ng" protocol, as bencode over UDP. Each dialog becomes a leg.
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
	"mbmsgw/internal/signalling/sdp"
	"mbmsgw/internal/state/cluster"
)

const (
	// A request waits for the store, so several are served at once: each call's in one lane,
	// which keeps their order.
	lanes, laneLength = 32, 64

	maxCookie = 255 // bytes
)

// Config says where to serve, and whom. The protocol has no authentication.
type Config struct {
	Listen netip.AddrPort
	Allow  []netip.Prefix
	// Codec, if set, is the one that bearers carry. A leg with another stays on unicast.
	Codec *sdp.Codec
}

// Counts are since the Server was opened.
type Counts struct {
	Served, Refused [commands]atomic.Uint64
	// These had no reply of their own.
	Repeated, Strangers, Malformed, Overflowed atomic.Uint64
}

// A Server is the protocol's socket.
type Server struct {
	Counts  Counts
	cfg     Config
	gateway *gateway.Gateway
	cluster *cluster.Member // or nil
	log     *slog.Logger
	conn    *net.UDPConn
	cookies cookieJar
}

// A job is a request that is to be served.
type job struct {
	cookie
	from    netip.AddrPort
	request dictionary
	fault   error // of its coding
}

// Listen binds the socket. The member may be nil. The caller calls Serve, which closes it.
func Listen(cfg Config, g *gateway.Gateway, member *cluster.Member, log *slog.Logger) (*Server, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(cfg.Listen))
	if err != nil {
		return nil, fmt.Errorf("%w: use an address of this host, and a port that is free", err)
	}
	_ = conn.SetReadBuffer(4 << 20) // as much as the host allows
	return &Server{cfg: cfg, gateway: g, cluster: member, log: log, conn: conn, cookies: cookieJar{replies: map[cookie][]byte{}}}, nil
}

// Addr returns the socket's endpoint.
func (s *Server) Addr() netip.AddrPort { return s.conn.LocalAddr().(*net.UDPAddr).AddrPort() }

// Serve returns when ctx has ended, and the requests in hand have been served.
func (s *Server) Serve(ctx context.Context) {
	context.AfterFunc(ctx, func() { s.conn.Close() })
	var serving sync.WaitGroup
	defer serving.Wait()
	var queues [lanes]chan job
	for i := range queues {
		queues[i] = make(chan job, laneLength)
		defer close(queues[i])
		serving.Go(func() {
			for j := range queues[i] {
				s.serve(ctx, j)
			}
		})
	}
	seed := maphash.MakeSeed()
	for buffer := make([]byte, 1<<16); ; {
		n, from, err := s.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		j, isNew := s.admit(buffer[:n], from)
		switch {
		case !isNew:
		case commandOf(j.request) == Ping: // a slow store must not get the relay disabled
			s.serve(ctx, j)
		case j.request.text(passedKey) != "" && s.cluster.IsPeer(j.cookie.from):
			// Its lane may be waiting for that very pair, whose own lanes keep these few, and in order.
			serving.Go(func() { s.serve(ctx, j) })
		default:
			select {
			case queues[maphash.String(seed, j.request.text("call-id"))%lanes] <- j:
			default: // the proxy will send it again
				s.Counts.Overflowed.Add(1)
				s.cookies.keep(j.cookie, nil)
			}
		}
	}
}

func (s *Server) admit(datagram []byte, from netip.AddrPort) (j job, isNew bool) {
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
	isNew, reply := s.cookies.claim(j.cookie)
	if isNew {
		j.request, j.fault = decode(body)
	} else if s.Counts.Repeated.Add(1); reply != nil {
		s.send(reply, from)
	}
	return j, isNew
}

func (s *Server) serve(ctx context.Context, j job) {
	command, o := commandOf(j.request), optionsOf(j.request)
	reply, err := dictionary(nil), j.fault
	if err == nil {
		reply, err = s.pass(ctx, j, o)
	}
	if err == nil && reply == nil {
		reply, err = s.execute(j.request, o)
	}
	log := s.log.With("command", command.String(), "call_id", fmt.Sprintf("%.255s", o.value("call-id")), "from", j.from)
	if err != nil {
		s.Counts.Refused[command].Add(1)
		log.Warn("an ng request has been refused", "reason", err)
		reply = refusal(err, o)
	} else {
		s.Counts.Served[command].Add(1)
		log.Debug("ng request", "warning", reply.text("warning"))
	}
	coded := reply.appendTo([]byte(j.text + " "))
	s.cookies.keep(j.cookie, coded)
	s.send(coded, j.from)
}

func (s *Server) send(reply []byte, to netip.AddrPort) {
	_, _ = s.conn.WriteToUDPAddrPort(reply, to) // the proxy asks again
}
