// Package sip is the MBMS signalling of the participating function, the server that handsets talk
// to (3GPP TS 24.379 clause 14). It announces bearers to users, and receives their listening and
// suspension reports. Both travel in MESSAGE requests, through a SIP core that has authenticated
// the user.
package sip

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo"
	sipmsg "github.com/emiago/sipgo/sip"
	"golang.org/x/net/netutil"

	"mbmsgw/gateway"
	"mbmsgw/internal/signalling/sdp"
	"mbmsgw/internal/state/cluster"
	"mbmsgw/mbms"
)

const (
	maxConnections  = 256
	responseTimeout = 10 * time.Second
	mcpttService    = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	acceptContact   = `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`
)

// Config describes the service.
type Config struct {
	// Listen is the local endpoint for both UDP and TCP. Announcements are sent to Core. Messages
	// are read only from Core, from Trusted and from the cluster's other pairs.
	Listen, Core netip.AddrPort
	Trusted      []netip.Prefix
	// OverUDP sends announcements over UDP in place of TCP, although IP must then fragment them.
	OverUDP bool
	// Identity is the MBMS public service identity, to which clients send their reports.
	Identity string
	Dialect  Dialect
	Codec    sdp.Codec
	// Rate limits the announcements sent per second, and Users the users who are kept up to date.
	Rate, Users int
}

// A ReportOutcome is what became of a report.
type ReportOutcome uint8

// The outcomes.
const (
	Applied   ReportOutcome = iota
	Unmatched               // the sender was accepted, but part of the report matches no bearer or conversation
	Forbidden
	Malformed
	reportOutcomes
)

func (o ReportOutcome) String() string {
	return [...]string{"applied", "unmatched", "forbidden", "malformed"}[o]
}

// Counts are the Service's totals since it was opened.
type Counts struct {
	Reports [reportOutcomes]atomic.Uint64
	// These count the MESSAGE requests that the Service has sent, by their result.
	Accepted, Refused, Unanswered atomic.Uint64
	// Strangers are datagrams and connections from outside Config.Trusted.
	Strangers atomic.Uint64
}

// A Service is the gateway's SIP user agent.
type Service struct {
	Counts   Counts
	cfg      Config
	identity sipmsg.Uri
	gateway  *gateway.Gateway
	cluster  *cluster.Member // nil outside a cluster
	log      *slog.Logger

	udp    *net.UDPConn
	tcp    net.Listener
	agent  *sipgo.UserAgent
	server *sipgo.Server
	client *sipgo.Client

	users     users
	saving    sync.Mutex
	catalogue []entry // the bearers that can be announced; protected by users.mu
	// These are the inputs from which followBearers last built the catalogue.
	bearers   []*mbms.BearerConfig
	forgotten uint64
}

func init() {
	sipmsg.UDPMTUSize = 1 << 16                            // otherwise sipgo refuses to send a datagram that IP must fragment
	sipmsg.SetDefaultLogger(slog.New(slog.DiscardHandler)) // sipgo would log whole messages
}

// Listen binds the sockets. member is nil outside a cluster. The caller must call Serve, which
// closes the sockets when it returns.
func Listen(cfg Config, g *gateway.Gateway, member *cluster.Member, log *slog.Logger) (s *Service, err error) {
	s = &Service{cfg: cfg, gateway: g, cluster: member, log: log, users: users{limit: cfg.Users}, forgotten: g.ReportsForgotten()}
	if s.identity, err = headerURI(cfg.Identity); err != nil {
		return nil, err
	}
	if err := s.users.load(g.Kept(recordPrefix)); err != nil {
		return nil, err
	}
	transports := sipgo.WithUserAgentTransportLayerOptions(sipmsg.WithTransportLayerReadFilter(s.filter),
		sipmsg.WithTransportLayerTransports(sipmsg.TransportsConfig{TCP: &sipmsg.TransportTCP{WriteTimeout: responseTimeout}})) // sipgo's writes ignore the context
	if s.agent, err = sipgo.NewUA(sipgo.WithUserAgent("mbmsgw"), transports); err != nil {
		return nil, err
	}
	var clientErr error
	s.server, err = sipgo.NewServer(s.agent)
	s.client, clientErr = sipgo.NewClient(s.agent)
	if err = errors.Join(err, clientErr); err == nil {
		err = s.bind()
	}
	if err != nil {
		return nil, errors.Join(err, s.agent.Close())
	}
	s.server.OnMessage(s.onMessage)
	s.server.OnOptions(func(request *sipmsg.Request, tx sipmsg.ServerTransaction) {
		_ = tx.Respond(sipmsg.NewResponseFromRequest(request, sipmsg.StatusOK, "OK", nil)) // if the response is lost, the core asks again
	})
	return s, nil
}

func (s *Service) bind() (err error) {
	if s.udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(s.cfg.Listen)); err == nil {
		if s.tcp, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(s.cfg.Listen)); err != nil {
			s.udp.Close()
		}
	}
	if err != nil {
		return fmt.Errorf("%w: use an address of this host, and a port that is free", err)
	}
	_ = s.udp.SetReadBuffer(4 << 20) // as much as the host allows
	return nil
}

// Serve receives reports and sends announcements until ctx ends.
func (s *Service) Serve(ctx context.Context) {
	var serving sync.WaitGroup
	// These two goroutines end when their sockets are closed.
	serving.Go(func() { _ = s.server.ServeUDP(s.udp) })
	serving.Go(func() { _ = s.server.ServeTCP(netutil.LimitListener(trustedListener{s.tcp, s}, maxConnections)) })
	s.gateway.WatchUsers(s.users.noteLegs)
	serving.Go(func() { s.announce(ctx) })
	<-ctx.Done()
	s.gateway.WatchUsers(nil)
	s.udp.Close()
	s.tcp.Close()
	s.agent.Close() // this interrupts writes that are blocked
	serving.Wait()
	s.agent.Close() // a connection may have been opened since the first Close
}

// trusts reports whether messages from a peer are to be read. It counts the peers that it rejects.
func (s *Service) trusts(peer net.Addr) bool {
	endpoint, _ := netip.ParseAddrPort(peer.String())
	address := endpoint.Addr().Unmap().WithZone("")
	if address == s.cfg.Core.Addr() || slices.ContainsFunc(s.cfg.Trusted, func(p netip.Prefix) bool { return p.Contains(address) }) || s.cluster.IsPeer(address) {
		return true
	}
	if s.Counts.Strangers.Add(1) == 1 {
		s.log.Warn("SIP has come from outside sip.core and sip.trusted; any more is only counted", "from", address)
	}
	return false
}

// filter drops datagrams from untrusted senders before they reach sipgo's parser or its table of
// peers.
func (s *Service) filter(read sipmsg.TransportReadProps, data []byte) ([]byte, error) {
	if !s.trusts(read.RemoteAddr) {
		return nil, nil
	}
	return data, nil
}

// A trustedListener closes connections from untrusted peers. It also retries when accepting fails,
// as it does when file descriptors run out, because sipgo would stop serving at the first error.
type trustedListener struct {
	net.Listener
	*Service
}

func (g trustedListener) Accept() (net.Conn, error) {
	for {
		switch conn, err := g.Listener.Accept(); {
		case errors.Is(err, net.ErrClosed):
			return nil, err
		case err != nil:
			time.Sleep(tick)
		case g.trusts(conn.RemoteAddr()):
			return conn, nil
		default:
			conn.Close()
		}
	}
}

// send makes one MESSAGE request (clause 14.2.2.2), and returns nil if it is accepted.
func (s *Service) send(ctx context.Context, to string, parts []part) error {
	recipient, err := headerURI(to)
	if err != nil {
		return err
	}
	request := sipmsg.NewRequest(sipmsg.MESSAGE, recipient)
	from := &sipmsg.FromHeader{Address: s.identity}
	from.Params.Add("tag", sipmsg.GenerateTagN(16))
	contentType, body := writeParts(parts)
	for _, header := range []sipmsg.Header{
		from, &sipmsg.ToHeader{Address: recipient}, sipmsg.NewHeader("P-Asserted-Identity", "<"+s.identity.String()+">"),
		sipmsg.NewHeader("P-Asserted-Service", mcpttService), sipmsg.NewHeader("Accept-Contact", acceptContact), sipmsg.NewHeader("Content-Type", contentType),
	} {
		request.AppendHeader(header)
	}
	request.SetBody(body)

	ctx, cancel := context.WithTimeout(ctx, responseTimeout)
	defer cancel()
	switch response, err := s.do(ctx, request, s.cfg.Core, s.cfg.OverUDP); {
	case err != nil:
		s.Counts.Unanswered.Add(1)
		return fmt.Errorf("no answer through %s: %w", s.cfg.Core, err)
	case !response.IsSuccess():
		s.Counts.Refused.Add(1)
		return fmt.Errorf("answered with %d %.80q", response.StatusCode, response.Reason)
	}
	s.Counts.Accepted.Add(1)
	return nil
}

// do sends a request from the Service's own address, and waits for the final response.
func (s *Service) do(ctx context.Context, request *sipmsg.Request, to netip.AddrPort, overUDP bool) (*sipmsg.Response, error) {
	request.SetDestination(to.String())
	request.SetTransport("TCP")
	request.Laddr.IP = s.cfg.Listen.Addr().AsSlice()
	if overUDP {
		request.SetTransport("UDP")
		request.Laddr.Port = int(s.cfg.Listen.Port())
	}
	response, err := s.client.Do(ctx, request)
	if err == nil && response == nil {
		err = errors.New("the transaction has ended")
	}
	return response, err
}
