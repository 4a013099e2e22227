package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"mbmsgw/internal/signalling/ng"
	"mbmsgw/internal/signalling/sip"
	"mbmsgw/internal/signalling/sip/agent"
)

var (
	ngRequests = counter("ng_requests_total", "Requests of the ng protocol that have been answered.", "command", "outcome")
	ngIgnored  = counter("ng_ignored_requests_total", "Requests of the ng protocol that have not been acted on.", "reason")

	sipAnnouncements = counter("sip_announcements_total", "MESSAGE requests sent to announce or cancel bearers.", "outcome")
	sipReports       = counter("sip_reports_total", "Listening and suspension reports received.", "outcome")
	sipStrangers     = counter("sip_strangers_total", "Datagrams and connections from outside the SIP core.")
	sipRefused       = counter("sip_refused_total", "SIP messages and connections that could not be served.", "reason")
	sipUsers         = gauge("sip_users", "Users who are kept up to date on bearers.")
	sipWaiting       = gauge("sip_users_waiting", "Users who wait for their turn, or for another attempt.")
)

func collectNG(out chan<- prometheus.Metric, c *ng.Counts) {
	for command := range c.Served {
		out <- ngRequests.of(c.Served[command].Load(), ng.Command(command).String(), "served")
		out <- ngRequests.of(c.Refused[command].Load(), ng.Command(command).String(), "refused")
	}
	out <- ngIgnored.of(c.Repeated.Load(), "repeated")
	out <- ngIgnored.of(c.Strangers.Load(), "stranger")
	out <- ngIgnored.of(c.Malformed.Load(), "malformed")
	out <- ngIgnored.of(c.Overflowed.Load(), "overflow")
}

func collectSIP(out chan<- prometheus.Metric, s *sip.Service) {
	c := &s.Counts
	out <- sipAnnouncements.of(c.Accepted.Load(), "accepted")
	out <- sipAnnouncements.of(c.Refused.Load(), "refused")
	out <- sipAnnouncements.of(c.Unanswered.Load(), "unanswered")
	out <- sipStrangers.of(c.Strangers.Load())
	for fault := range agent.Faults {
		out <- sipRefused.of(c.Faults[fault].Load(), fault.String())
	}
	for outcome := range c.Reports {
		out <- sipReports.of(c.Reports[outcome].Load(), sip.ReportOutcome(outcome).String())
	}
	known, waiting := s.Users()
	out <- sipUsers.of(uint64(known))
	out <- sipWaiting.of(uint64(waiting))
}
