package sim

import (
	"encoding/hex"
	"errors"
	"net/http"
	"net/netip"
	"net/url"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/shape"
	"mbmsgw/internal/signalling/remote"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// A Remote is a running gateway, reached through its API. It passes on only those
// parts of sessions and legs that an acceptance test sets.
type Remote struct{ *remote.Client }

// A Bearer is what the gateway says of one.
type Bearer struct {
	TMGI           mbms.TMGI
	Interface      string
	GeneralPurpose netip.AddrPort `json:"general_purpose"`
	MSCCK          mbms.KeyID     `json:"mscck_id"`
}

// Bearer returns the bearer with a TMGI, or the first if that is the zero value.
func (r *Remote) Bearer(tmgi mbms.TMGI) (Bearer, error) {
	var page struct{ Bearers []Bearer }
	if err := r.Request(http.MethodGet, "/v1/bearers?limit=1000", nil, &page); err != nil {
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

type keyedSide struct {
	side
	Key key `json:"key,omitzero"`
}

type key struct {
	ID     mbms.KeyID `json:"id"`
	Secret string     `json:"key"`
	Rand   string     `json:"rand"`
}

// keyOf is for one that has been drawn, and so has the usual CS-ID.
func keyOf(k mbms.Key) key {
	secret, rand, _ := k.Material()
	return key{k.ID, hex.EncodeToString(secret), hex.EncodeToString(rand)}
}

func sessionPath(id string) string { return "/v1/sessions/" + url.PathEscape(id) }

func legPath(sessionID, id string) string {
	return sessionPath(sessionID) + "/legs/" + url.PathEscape(id)
}

// PutSession implements Gateway.
func (r *Remote) PutSession(id string, spec gateway.SessionSpec) (gateway.Session, bool, error) {
	body := struct {
		Group string `json:"group"`
		Role  string `json:"role"`
		MuSiK key    `json:"musik,omitzero"`
	}{spec.Group, shape.Roles[spec.Role], keyOf(spec.MuSiK)}
	return gateway.Session{}, true, r.Request(http.MethodPut, sessionPath(id), body, nil)
}

// PutLeg implements Gateway.
func (r *Remote) PutLeg(sessionID, id string, spec gateway.LegSpec) (gateway.Leg, bool, error) {
	var answer struct {
		Local struct{ Controlling, Client side }
	}
	err := r.Request(http.MethodPut, legPath(sessionID, id), struct {
		User        string    `json:"user"`
		Controlling keyedSide `json:"controlling,omitzero"`
		Client      keyedSide `json:"client"`
		Queueing    bool      `json:"queueing,omitzero"`
	}{
		spec.User, keyedSide{side(spec.Controlling), keyOf(spec.Keys[gateway.Controlling].Key)},
		keyedSide{side(spec.Client), keyOf(spec.Keys[gateway.Client].Key)}, spec.Floor.Queueing,
	}, &answer)
	return gateway.Leg{LocalControlling: unicast.Endpoints(answer.Local.Controlling), LocalClient: unicast.Endpoints(answer.Local.Client)}, true, err
}

type listeningReport struct {
	TMGI      mbms.TMGI `json:"tmgi"`
	Listening bool      `json:"listening"`
}

// ReportListening implements Gateway.
func (r *Remote) ReportListening(sessionID, legID string, tmgi mbms.TMGI, listening bool) error {
	return r.Request(http.MethodPut, legPath(sessionID, legID)+"/listening", listeningReport{tmgi, listening}, nil)
}

// ReportGeneralPurpose implements Gateway.
func (r *Remote) ReportGeneralPurpose(user string, tmgi mbms.TMGI, listening bool) error {
	return r.Request(http.MethodPut, "/v1/users/"+url.PathEscape(user)+"/listening", listeningReport{tmgi, listening}, nil)
}

// ReportMuSiK implements Gateway.
func (r *Remote) ReportMuSiK(user string, id mbms.KeyID) error {
	path := "/v1/users/" + url.PathEscape(user) + "/musik"
	if id == 0 {
		return r.Request(http.MethodDelete, path, nil, nil)
	}
	return r.Request(http.MethodPut, path, map[string]mbms.KeyID{"id": id}, nil)
}

// DeleteSession implements Gateway.
func (r *Remote) DeleteSession(id string) error {
	return r.Request(http.MethodDelete, sessionPath(id), nil, nil)
}
