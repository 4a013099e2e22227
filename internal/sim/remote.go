package sim

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

const maxAnswer = 1 << 20

// A Remote is a running gateway, reached through its API. It passes on only those
// parts of sessions and legs that an acceptance test sets.
type Remote struct {
	base, token string
	client      http.Client
}

// NewRemote returns the gateway at a URL. Either file name may be empty.
func NewRemote(base, tokenFile, caFile string) (*Remote, error) {
	if u, err := url.Parse(base); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("--api: %q is not a URL: write it as in http://127.0.0.1:8380", base)
	}
	transport := new(http.Transport) // with no proxy
	r := &Remote{base: strings.TrimSuffix(base, "/"), client: http.Client{Timeout: 10 * time.Second, Transport: transport}}
	if tokenFile != "" {
		token, err := os.ReadFile(tokenFile)
		if err != nil {
			return nil, fmt.Errorf("--token-file: %w", err)
		}
		r.token = strings.Trim(string(token), "\ufeff \t\r\n")
	}
	if caFile != "" {
		pem, err := os.ReadFile(caFile)
		transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
		if err != nil || !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(pem) {
			return nil, errors.Join(fmt.Errorf("--ca-file: %q holds no PEM certificate", caFile), err)
		}
	}
	return r, nil
}

// A Bearer is what the gateway says of one.
type Bearer struct {
	TMGI           mbms.TMGI
	Interface      string
	GeneralPurpose netip.AddrPort `json:"general_purpose"`
}

// Bearer returns the bearer with a TMGI, or the first if that is the zero value.
func (r *Remote) Bearer(tmgi mbms.TMGI) (Bearer, error) {
	var page struct{ Bearers []Bearer }
	if err := r.request(http.MethodGet, "/v1/bearers?limit=1000", nil, &page); err != nil {
		return Bearer{}, err
	}
	for _, b := range page.Bearers {
		if b.TMGI == tmgi || !tmgi.IsValid() {
			return b, nil
		}
	}
	return Bearer{}, errors.New("the gateway has no such bearer: see its configuration, and --tmgi")
}

type side struct {
	Media netip.AddrPort `json:"media,omitzero"`
	RTCP  netip.AddrPort `json:"rtcp,omitzero"`
	Floor netip.AddrPort `json:"floor,omitzero"`
	Latch bool           `json:"latch,omitzero"`
}

func sessionPath(id string) string { return "/v1/sessions/" + url.PathEscape(id) }

func legPath(sessionID, id string) string {
	return sessionPath(sessionID) + "/legs/" + url.PathEscape(id)
}

// PutSession implements Gateway.
func (r *Remote) PutSession(id string, spec gateway.SessionSpec) (gateway.Session, bool, error) {
	body := map[string]string{"group": spec.Group}
	if spec.Role == gateway.RoleControlling {
		body["role"] = "controlling"
	}
	return gateway.Session{}, true, r.request(http.MethodPut, sessionPath(id), body, nil)
}

// PutLeg implements Gateway.
func (r *Remote) PutLeg(sessionID, id string, spec gateway.LegSpec) (gateway.Leg, bool, error) {
	var answer struct {
		Local struct{ Controlling, Client side }
	}
	err := r.request(http.MethodPut, legPath(sessionID, id), struct {
		User        string `json:"user"`
		Controlling side   `json:"controlling,omitzero"`
		Client      side   `json:"client"`
		Queueing    bool   `json:"queueing,omitzero"`
	}{spec.User, side(spec.Controlling), side(spec.Client), spec.Floor.Queueing}, &answer)
	return gateway.Leg{LocalControlling: unicast.Endpoints(answer.Local.Controlling), LocalClient: unicast.Endpoints(answer.Local.Client)}, true, err
}

type listeningReport struct {
	TMGI      mbms.TMGI `json:"tmgi"`
	Listening bool      `json:"listening"`
}

// ReportListening implements Gateway.
func (r *Remote) ReportListening(sessionID, legID string, tmgi mbms.TMGI, listening bool) error {
	return r.request(http.MethodPut, legPath(sessionID, legID)+"/listening", listeningReport{tmgi, listening}, nil)
}

// ReportGeneralPurpose implements Gateway.
func (r *Remote) ReportGeneralPurpose(user string, tmgi mbms.TMGI, listening bool) error {
	return r.request(http.MethodPut, "/v1/users/"+url.PathEscape(user)+"/listening", listeningReport{tmgi, listening}, nil)
}

// DeleteSession implements Gateway.
func (r *Remote) DeleteSession(id string) error {
	return r.request(http.MethodDelete, sessionPath(id), nil, nil)
}

func (r *Remote) request(method, path string, body, answer any) error {
	var encoded bytes.Buffer
	if body != nil {
		if err := json.NewEncoder(&encoded).Encode(body); err != nil {
			return err
		}
	}
	request, err := http.NewRequest(method, r.base+path, &encoded)
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	if r.token != "" {
		request.Header.Set("Authorization", "Bearer "+r.token)
	}
	response, err := r.client.Do(request)
	if err != nil {
		return fmt.Errorf("%w: is the gateway running, at --api?", err)
	}
	defer response.Body.Close()
	decoder := json.NewDecoder(io.LimitReader(response.Body, maxAnswer))
	switch {
	case response.StatusCode >= http.StatusMultipleChoices:
		var problem struct{ Detail string }
		_ = decoder.Decode(&problem) // the status alone must do, from what is not our API
		refusal := &gateway.Error{Message: fmt.Sprintf("%s %s: %s: %s", method, path, response.Status, problem.Detail)}
		if response.StatusCode == http.StatusConflict {
			refusal.Kind = gateway.ErrConflict
		}
		return refusal
	case answer != nil:
		return decoder.Decode(answer)
	}
	_, err = io.Copy(io.Discard, io.LimitReader(response.Body, maxAnswer)) // so that the connection is used again
	return err
}
