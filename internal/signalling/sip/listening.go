package sip

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	sipmsg "github.com/emiago/sipgo/sip"

	"mbmsgw/gateway"
	"mbmsgw/mbms"
)

var (
	errNotServed = errors.New("the asserted identity is not that of a served user, or not of the one in the body")
	errUnshared  = errors.New("another pair of the cluster has not answered")
)

// onMessage handles a client's listening or suspension report (TS 24.379 clause 14.2.3). Only
// messages from trusted senders get this far. The response is sent after the report has been
// applied.
func (s *Service) onMessage(request *sipmsg.Request, tx sipmsg.ServerTransaction) {
	var contentType string
	if header := request.ContentType(); header != nil {
		contentType = header.Value()
	}
	var asserted []string
	for _, header := range request.GetHeaders("P-Asserted-Identity") {
		asserted = append(asserted, identities(header.Value())...)
	}
	r, err := readReport(contentType, request.Body())
	outcome := Malformed
	if errors.Is(err, errAnnouncement) {
		outcome = Forbidden
	} else if err == nil {
		outcome, err = s.share(request, r, asserted)
	}
	s.Counts.Reports[outcome].Add(1)

	status, reason := sipmsg.StatusOK, "OK"
	switch {
	case errors.Is(err, errNoUsageInfo):
		status, reason = sipmsg.StatusUnsupportedMediaType, "Unsupported Media Type"
	case outcome == Malformed:
		status, reason = sipmsg.StatusBadRequest, "Bad Request"
	case outcome == Forbidden:
		status, reason = sipmsg.StatusForbidden, "Forbidden"
	case errors.Is(err, gateway.ErrClosed), errors.Is(err, gateway.ErrStore), errors.Is(err, errUnshared):
		status, reason = sipmsg.StatusServiceUnavailable, "Service Unavailable"
	}
	response := sipmsg.NewResponseFromRequest(request, status, reason, nil)
	if err != nil {
		s.log.Warn("a report has not been acted on", "asserted", fmt.Sprintf("%.255s", asserted), "status", status, "reason", err)
		response.AppendHeader(sipmsg.NewHeader("Warning", fmt.Sprintf("399 mbmsgw %+.200q", err.Error())))
	}
	_ = tx.Respond(response) // if the response is lost, the client sends the report again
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
	for _, form := range []func(string) string{func(s string) string { return s }, mangled} {
		for _, l := range legs {
			is := func(name string) bool { return name != "" && form(name) == form(session) }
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
