// Package status reads a running gateway's state through its API, and sets it out
// for an operator.
package status

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"

	"mbmsgw/gateway"
	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/signalling/remote"
	"mbmsgw/internal/state/cluster"
)

// Status is a gateway's state. Its keys are the API's.
type Status struct {
	Health   string          `json:"status"`
	Faults   []string        `json:"faults,omitempty"`
	Bearers  []bearer        `json:"bearers"`
	Cluster  *cluster.Status `json:"cluster,omitempty"`
	MB2      *mb2.Status     `json:"mb2,omitempty"`
	Sessions []session       `json:"sessions"`
	// Next is set if there are more sessions.
	Next string `json:"next,omitempty"`
}

type bearer struct {
	TMGI          string         `json:"tmgi"`
	Interface     string         `json:"interface,omitempty"`
	Tunnel        netip.AddrPort `json:"tunnel,omitzero"`
	LinkUp        bool           `json:"link_up"`
	Suspended     bool           `json:"suspended"`
	Conversations int            `json:"conversations"`
	Listeners     int            `json:"listeners"`
	Subchannels   struct {
		Free int `json:"free"`
	} `json:"subchannels"`
}

type session struct {
	ID            string `json:"id"`
	Group         string `json:"group,omitempty"`
	Role          string `json:"role"`
	Conversations []struct {
		TMGI       string `json:"tmgi"`
		State      string `json:"state"`
		Listeners  int    `json:"listeners"`
		Subchannel struct {
			Media netip.AddrPort `json:"media"`
		} `json:"subchannel"`
	} `json:"conversations"`
	Legs []leg `json:"members"`
}

type leg struct {
	ID         string `json:"id"`
	User       string `json:"user"`
	Delivery   string `json:"delivery"`
	Bearer     string `json:"bearer,omitempty"`
	WhyUnicast string `json:"why_unicast,omitempty"`
}

// Read returns the status with one session or, if only is empty, the first few.
func Read(client *remote.Client, only string, limit int) (Status, error) {
	var s Status
	get := func(path string, into any) error { return client.Request(http.MethodGet, path, nil, into) }
	if err := get("/healthz", &s); err != nil {
		return s, err
	}
	// A standby has nothing more to show, and its pair may have no active host.
	if err := get("/v1/cluster", &s.Cluster); err != nil && !errors.Is(err, gateway.ErrNotFound) || s.Cluster != nil && !s.Cluster.Active && only == "" {
		return s, err
	}
	if err := get(fmt.Sprint("/v1/bearers?limit=", gateway.MaxBearers), &s); err != nil {
		return s, err
	}
	if err := get("/v1/mb2", &s.MB2); err != nil && !errors.Is(err, gateway.ErrNotFound) {
		return s, err
	}
	var err error
	if only == "" {
		err = get(fmt.Sprint("/v1/sessions?limit=", limit), &s)
	} else {
		s.Sessions = make([]session, 1)
		err = get("/v1/sessions/"+url.PathEscape(only), &s.Sessions[0])
	}
	for i := 0; i < len(s.Sessions) && err == nil; i++ {
		s.Sessions[i].Legs, err = readLegs(client, s.Sessions[i].ID)
	}
	return s, err
}

func readLegs(client *remote.Client, id string) ([]leg, error) {
	legs := []leg{}
	for after := ""; ; {
		var page struct {
			Legs []leg
			Next string
		}
		err := client.Request(http.MethodGet, fmt.Sprintf("/v1/sessions/%s/legs?limit=%d&after=%s", url.PathEscape(id), gateway.MaxPage, url.QueryEscape(after)), nil, &page)
		if errors.Is(err, gateway.ErrNotFound) { // the call has just ended
			return legs, nil
		}
		if legs, after = append(legs, page.Legs...), page.Next; err != nil || after == "" {
			return legs, err
		}
	}
}
