// Package sip is the MBMS signalling of the participating function, the server that handsets talk
// to (3GPP TS 24.379 clause 14). It announces bearers to users, and receives their listening and
// suspension reports. Both travel in MESSAGE requests, through a SIP core that has authenticated
// the user.
package sip

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/signalling/sdp"
	"mbmsgw/internal/signalling/sip/agent"
	"mbmsgw/internal/state/cluster"
	"mbmsgw/mbms"
)

const (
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
	// Faults are the messages and connections that could not be served.
	Faults [agent.Faults]atomic.Uint64
}

// A Service is the gateway's SIP user agent.
type Service struct {
	Counts  Counts
	cfg     Config
	gateway *gateway.Gateway
	cluster *cluster.Member // nil outside a cluster
	log     *slog.Logger

	agent *agent.Agent

	users     users
	saving    sync.Mutex
	catalogue [dialects][]entry // the bearers that can be announced in each dialect; protected by users.mu
	// These are the inputs from which followBearers last built the catalogue.
	bearers   []*mbms.BearerConfig
	forgotten uint64
}

// Listen binds the sockets. member is nil outside a cluster. The caller must call Serve, which
// closes the sockets when it returns.
func Listen(cfg Config, g *gateway.Gateway, member *cluster.Member, log *slog.Logger) (s *Service, err error) {
	s = &Service{cfg: cfg, gateway: g, cluster: member, log: log, users: users{limit: cfg.Users}, forgotten: g.ReportsForgotten()}
	if err := s.users.load(g.Kept(recordPrefix)); err != nil {
		return nil, err
	}
	if s.agent, err = agent.Listen(cfg.Listen, handler{s}); err != nil {
		return nil, err
	}
	return s, nil
}

// Serve receives reports and sends announcements until ctx ends.
func (s *Service) Serve(ctx context.Context) {
	var announcing sync.WaitGroup
	defer announcing.Wait()
	s.gateway.WatchUsers(s.users.noteLegs)
	defer s.gateway.WatchUsers(nil)
	announcing.Go(func() { s.announce(ctx) })
	s.agent.Serve(ctx)
}

// A handler is a Service as an agent.Handler.
type handler struct{ s *Service }

func (h handler) Serve(request *agent.Message) *agent.Message { return h.s.onMessage(request) }

// Trusts counts the peers that it rejects.
func (h handler) Trusts(address netip.Addr) bool {
	s := h.s
	if address == s.cfg.Core.Addr() || slices.ContainsFunc(s.cfg.Trusted, func(p netip.Prefix) bool { return p.Contains(address) }) || s.cluster.IsPeer(address) {
		return true
	}
	if s.Counts.Strangers.Add(1) == 1 {
		s.log.Warn("SIP has come from outside sip.core and sip.trusted; any more is only counted", "from", address)
	}
	return false
}

// Sender keeps each user's reports in order. A report from another pair waits for none, because
// that pair has kept the order, and this pair's own reports may be waiting for it.
func (h handler) Sender(request *agent.Message) string {
	if asserted := assertedIn(request); len(asserted) > 0 && !h.s.isForwarded(request) {
		return asserted[0]
	}
	return ""
}

func (h handler) Refused(fault agent.Fault, method string, from netip.AddrPort, why error) {
	if h.s.Counts.Faults[fault].Add(1); method == "MESSAGE" && fault != agent.Busy {
		h.s.Counts.Reports[Malformed].Add(1)
	}
	h.s.log.Warn("a SIP message or connection has been refused", "from", from, "reason", why)
}

// request returns a MESSAGE from the service's identity.
func (s *Service) request(to string, body []byte, headers ...agent.Header) agent.Message {
	return agent.Message{Method: "MESSAGE", URI: headerURI(to), Body: body, Headers: append([]agent.Header{
		{Name: "From", Value: "<" + headerURI(s.cfg.Identity) + ">;tag=" + rand.Text()}, {Name: "To", Value: "<" + headerURI(to) + ">"},
	}, headers...)}
}

// send makes one MESSAGE request (clause 14.2.2.2), and returns nil if it is accepted.
func (s *Service) send(ctx context.Context, to string, parts []part) error {
	contentType, body := writeParts(parts)
	request := s.request(to, body, []agent.Header{
		{Name: assertedIdentity, Value: "<" + headerURI(s.cfg.Identity) + ">"}, {Name: "P-Asserted-Service", Value: mcpttService},
		{Name: "Accept-Contact", Value: acceptContact}, {Name: "Content-Type", Value: contentType},
	}...)
	ctx, cancel := context.WithTimeout(ctx, responseTimeout)
	defer cancel()
	switch response, err := s.agent.Do(ctx, request, s.cfg.Core, s.cfg.OverUDP); {
	case err != nil:
		s.Counts.Unanswered.Add(1)
		return fmt.Errorf("no answer through %s: %w", s.cfg.Core, err)
	case !isSuccess(response):
		s.Counts.Refused.Add(1)
		return fmt.Errorf("answered with %d %.80q", response.Status, response.Reason)
	}
	s.Counts.Accepted.Add(1)
	return nil
}

func isSuccess(response *agent.Message) bool { return response.Status/100 == 2 }
