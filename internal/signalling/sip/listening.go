package sip

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mbmsgw/gateway"
	"mbmsgw/internal/signalling/sip/agent"
	"mbmsgw/internal/uri"
	"mbmsgw/mbms"
)

var (
	errNotServed = errors.New("the asserted identity is not that of a served user, or not of the one in the body")
	errUnshared  = errors.New("another pair of the cluster has not answered")
)

// onMessage handles a client's listening or suspension report (TS 24.379 clause 14.2.3). Only
// messages from trusted senders get this far. The response is sent after the report has been
// applied.
func (s *Service) onMessage(request *agent.Message) *agent.Message {
	asserted := assertedIn(request)
	r, err := readReport(request.Get("Content-Type"), request.Body)
	if coding := request.Get("Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		err = fmt.Errorf("%w in clear, but one coded with %.20q", errNoUsageInfo, coding)
	}
	outcome := Malformed
	if errors.Is(err, errAnnouncement) {
		outcome = Forbidden
	} else if err == nil {
		outcome, err = s.share(request, r, asserted)
	}
	s.Counts.Reports[outcome].Add(1)

	response := &agent.Message{Status: 200, Reason: "OK"}
	switch {
	case errors.Is(err, errNoUsageInfo):
		response = &agent.Message{Status: 415, Reason: "Unsupported Media Type", Headers: []agent.Header{{Name: "Accept-Encoding", Value: "identity"}}}
	case outcome == Malformed:
		response = &agent.Message{Status: 400, Reason: "Bad Request"}
	case outcome == Forbidden:
		response = &agent.Message{Status: 403, Reason: "Forbidden"}
	case errors.Is(err, gateway.ErrClosed), errors.Is(err, gateway.ErrStore), errors.Is(err, errUnshared):
		response = &agent.Message{Status: statusUnavailable, Reason: "Service Unavailable"}
	}
	if err != nil {
		s.log.Warn("a report has not been acted on", "asserted", fmt.Sprintf("%.255s", asserted), "status", response.Status, "reason", err)
		response.Headers = append(response.Headers, agent.Warning(err))
	}
	return response
}

const assertedIdentity, statusUnavailable = "P-Asserted-Identity", 503

func assertedIn(request *agent.Message) (asserted []string) {
	for _, header := range request.All(assertedIdentity) {
		asserted = append(asserted, identities(header)...)
	}
	return asserted
}

// apply passes a report to this host's gateway, on behalf of the user to whom an asserted identity
// belongs. isVouched means that another pair has already verified the sender.
func (s *Service) apply(r report, asserted []string, isVouched bool) (ReportOutcome, error) {
	user, bound := s.users.find(r.user, asserted)
	legs, err := s.gateway.LegsOfUser(user)
	if err != nil {
		return Unmatched, err
	}
	// Another device of the same user has legs of its own.
	legs = slices.DeleteFunc(legs, func(l gateway.Leg) bool {
		return !slices.Contains(asserted, canonical(cmp.Or(l.PublicIdentity, l.User)))
	})
	if !bound && !isVouched && len(legs) == 0 {
		return Forbidden, errNotServed
	}

	var errs []error
	for _, tmgi := range s.resolve(r.suspended) {
		// The network suspends a bearer cell by cell, and every client is asked to report it. A
		// suspension report therefore affects only the user who sent it.
		errs = append(errs, s.gateway.ReportGeneralPurpose(user, tmgi, !r.suspending))
	}
	meant := meantBy(r.session, legs)
	switch {
	case r.session == "":
	case !r.listening && len(meant) == 0: // needless unicast is better than leaving the client in silence
		meant = legs
	case r.listening && fromOneHandset(meant):
		meant = meant[len(meant)-1:]
	case r.listening && len(meant) != 1:
		errs, meant = append(errs, fmt.Errorf("the session-id %.100q is that of %d of the user's legs: see mcptt-session", r.session, len(meant))), nil
	}
	for _, tmgi := range s.resolve(r.bearers) {
		if r.generalPurpose {
			errs = append(errs, s.gateway.ReportGeneralPurpose(user, tmgi, r.listening))
		}
		for _, l := range meant {
			errs = append(errs, s.gateway.ReportListening(l.Session, l.ID, tmgi, r.listening))
		}
	}
	if err := cmp.Or(errs...); err != nil {
		return Unmatched, err
	}
	return Applied, nil
}

// meantBy returns the legs that a report's session-id may refer to. A leg without a session
// identity is matched by its session's id or its group.
func meantBy(session string, legs []gateway.Leg) (meant []gateway.Leg) {
	same := func(s string) string { return s }
	for _, form := range []func(string) string{same, mangled} {
		for _, l := range legs {
			is := func(name string) bool { return name != "" && uri.Equal(form(name), form(session)) }
			if is(l.SessionIdentity) || l.SessionIdentity == "" && (is(l.Session) || is(l.Group)) {
				meant = append(meant, l)
			}
		}
		if len(meant) > 0 {
			break
		}
	}
	return meant
}

// fromOneHandset reports whether all the legs are in one session and come from one address. If so,
// all but the last are left over from before the handset was restarted.
func fromOneHandset(legs []gateway.Leg) bool {
	return len(legs) > 0 && !slices.ContainsFunc(legs, func(l gateway.Leg) bool {
		return l.Session != legs[0].Session || l.Client.Media.Addr() != legs[0].Client.Media.Addr()
	})
}

// resolve maps reported TMGIs to those of the gateway's bearers. A TMGI may be written with or
// without its network code (PLMN), and the client and the bearer need not use the same form.
func (s *Service) resolve(reported []mbms.TMGI) (tmgis []mbms.TMGI) {
	bearers := slices.Concat(s.gateway.BearerConfigs())
	for _, tmgi := range reported {
		var like []mbms.TMGI
		_, whole := tmgi.PLMN()
		for _, b := range bearers {
			if _, has := b.TMGI.PLMN(); b.TMGI == tmgi || b.TMGI.ServiceID() == tmgi.ServiceID() && has != whole {
				like = append(like, b.TMGI)
			}
		}
		if len(like) == 1 {
			tmgi = like[0]
		}
		tmgis = append(tmgis, tmgi)
	}
	return tmgis
}
