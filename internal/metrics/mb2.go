package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"mbmsgw/internal/network/mb2"
)

var (
	mb2Up       = gauge("mb2_up", "1 while a BM-SC answers on MB2-C.")
	mb2Fallback = gauge("mb2_on_fallback", "1 while the BM-SC in use is not the first that is configured.")
	mb2Active   = gauge("mb2_bearer_active", "1 while a declared bearer is activated and in use.", "name")
	mb2Requests = counter("mb2_requests_total", "Requests made of a BM-SC.", "procedure", "outcome")
	mb2Lost     = counter("mb2_bearers_lost_total", "Bearers that ended without being asked to.", "cause")
	mb2Restarts = counter("mb2_bmsc_restarts_total", "Restarts of a BM-SC that have been noticed.")
)

func collectMB2(out chan<- prometheus.Metric, s *mb2.Status) {
	out <- mb2Up.of(flag(s.Up))
	out <- mb2Fallback.of(flag(s.OnFallback))
	out <- mb2Restarts.of(s.Restarts)
	for _, b := range s.Bearers {
		out <- mb2Active.of(flag(b.Active), b.Name)
	}
	for procedure, outcomes := range s.Requests {
		for outcome, n := range outcomes {
			out <- mb2Requests.of(n, mb2.Procedure(procedure).String(), mb2.Outcome(outcome).String())
		}
	}
	for cause, n := range s.Lost {
		out <- mb2Lost.of(n, mb2.Cause(cause).String())
	}
}
