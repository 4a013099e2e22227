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

// onMessage takes a report (TS 24.379 clause 14.2.3). Only the core's messages get this
// far. The answer says that it is in force.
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
	case errors.Is(err, gateway.ErrClosed), errors.Is(err, errUnshared):
		status, reason = sipmsg.StatusServiceUnavailable, "Service Unavailable"
	}
	response := sipmsg.NewResponseFromRequest(request, status, reason, nil)
	if err != nil {
		s.log.Warn("a report has not been acted on", "asserted", fmt.Sprintf("%.255s", asserted), "status", status, "reason", err)
		response.AppendHeader(sipmsg.NewHeader("Warning", fmt.Sprintf("399 mbmsgw %+.200q", err.Error())))
	}
	_ = tx.Respond(response) // the client asks again
}

// take acts for the one user whom the asserted identity is bound to.
func (s *Service) take(r report, asserted []string, isVouched bool) (ReportOutcome, error) {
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
		// Cells are suspended one by one, and every client is asked to report, so each speaks for itself.
		errs = append(errs, s.gateway.ReportGeneralPurpose(user, tmgi, !r.suspending))
	}
	meant := meantBy(r.session, legs)
	switch {
	case r.session == "":
	case !r.listening && len(meant) == 0: // too much unicast is the lesser harm
		meant = legs
	case r.listening && areOneHandsets(meant):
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

// meantBy returns the legs that a session-id may stand for. A leg that has been given no
// session identity goes by its session's id, or its group.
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

// areOneHandsets reports whether legs are in one call from one address. All but the last
// are then from before the handset was restarted.
func areOneHandsets(legs []gateway.Leg) bool {
	return len(legs) > 0 && !slices.ContainsFunc(legs, func(l gateway.Leg) bool {
		return l.Session != legs[0].Session || l.Client.Media.Addr() != legs[0].Client.Media.Addr()
	})
}

// resolve completes a TMGI that lacks its PLMN, or has one that the bearer's lacks.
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
