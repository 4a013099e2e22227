package remote

import (
	"fmt"
	"net/http"
	"net/url"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/state/cluster"
	"mbmsgw/mbms"
)

// call sends a request, and returns the decoded response.
func call[T any](c *Client, method, path string, body any) (answer T, err error) {
	err = c.request(method, path, body, &answer)
	return answer, err
}

func sessionPath(id string) string { return "/v1/sessions/" + url.PathEscape(id) }

func legPath(sessionID, id string) string {
	return sessionPath(sessionID) + "/legs/" + url.PathEscape(id)
}

func userPath(user string) string { return "/v1/users/" + url.PathEscape(user) }

// Health returns the gateway's health.
func (c *Client) Health() (schema.Health, error) {
	return call[schema.Health](c, http.MethodGet, "/healthz", nil)
}

// Cluster returns the state of the cluster. It fails with gateway.ErrNotFound if the gateway is in none.
func (c *Client) Cluster() (*cluster.Status, error) {
	return call[*cluster.Status](c, http.MethodGet, "/v1/cluster", nil)
}

// MB2 returns the state of MB2-C. It fails with gateway.ErrNotFound if that is not configured.
func (c *Client) MB2() (*mb2.Status, error) {
	return call[*mb2.Status](c, http.MethodGet, "/v1/mb2", nil)
}

// Bearers returns all bearers, in the order of their TMGIs.
func (c *Client) Bearers() ([]schema.Bearer, error) {
	page, err := call[schema.BearerPage](c, http.MethodGet, fmt.Sprint("/v1/bearers?limit=", gateway.MaxBearers), nil)
	return page.Bearers, err
}

// Sessions returns the first page of sessions, which has at most limit of them.
func (c *Client) Sessions(limit int) (schema.SessionPage, error) {
	return call[schema.SessionPage](c, http.MethodGet, fmt.Sprint("/v1/sessions?limit=", limit), nil)
}

// Session returns one session.
func (c *Client) Session(id string) (schema.Session, error) {
	return call[schema.Session](c, http.MethodGet, sessionPath(id), nil)
}

// PutSession creates or replaces a session, and returns its new state.
func (c *Client) PutSession(id string, session schema.Session) (schema.Session, error) {
	return call[schema.Session](c, http.MethodPut, sessionPath(id), schema.Request(session))
}

// DeleteSession deletes a session with its legs.
func (c *Client) DeleteSession(id string) error {
	return c.request(http.MethodDelete, sessionPath(id), nil, nil)
}

// Legs returns all legs of a session, reading as many pages as that takes. With an
// error, it returns the legs that it has read so far. The list is never nil.
func (c *Client) Legs(sessionID string) ([]schema.Leg, error) {
	legs := []schema.Leg{}
	for after := ""; ; {
		path := fmt.Sprintf("%s/legs?limit=%d&after=%s", sessionPath(sessionID), gateway.MaxPage, url.QueryEscape(after))
		page, err := call[schema.LegPage](c, http.MethodGet, path, nil)
		legs, after = append(legs, page.Legs...), page.Next
		if err != nil || after == "" {
			return legs, err
		}
	}
}

// PutLeg creates or replaces a leg, and returns its new state.
func (c *Client) PutLeg(sessionID, id string, leg schema.Leg) (schema.Leg, error) {
	return call[schema.Leg](c, http.MethodPut, legPath(sessionID, id), schema.Request(leg))
}

// ReportListening reports whether a leg's client listens to its session's subchannel on a bearer.
func (c *Client) ReportListening(sessionID, legID string, tmgi mbms.TMGI, listening bool) error {
	return c.request(http.MethodPut, legPath(sessionID, legID)+"/listening", schema.ListeningReport{TMGI: tmgi, Listening: listening}, nil)
}

// ReportGeneralPurpose reports whether a user listens to a bearer's general purpose subchannel.
func (c *Client) ReportGeneralPurpose(user string, tmgi mbms.TMGI, listening bool) error {
	return c.request(http.MethodPut, userPath(user)+"/listening", schema.ListeningReport{TMGI: tmgi, Listening: listening}, nil)
}

// ReportMuSiK reports which key a user holds for floor control on bearers. An id of 0 means none.
func (c *Client) ReportMuSiK(user string, id mbms.KeyID) error {
	if id == 0 {
		return c.request(http.MethodDelete, userPath(user)+"/musik", nil, nil)
	}
	return c.request(http.MethodPut, userPath(user)+"/musik", map[string]mbms.KeyID{"id": id}, nil)
}
