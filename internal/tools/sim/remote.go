package sim

import (
	"errors"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/signalling/remote"
	"mbmsgw/mbms"
)

// A Remote is a Gateway that runs in another process and is reached through its API.
// Its methods return only as much of a session or a leg as a simulation uses.
type Remote struct{ *remote.Client }

// Bearer returns the bearer with a TMGI, or the first bearer if the TMGI is the zero value.
func (r *Remote) Bearer(tmgi mbms.TMGI) (schema.Bearer, error) {
	bearers, err := r.Bearers()
	if err != nil {
		return schema.Bearer{}, err
	}
	for _, b := range bearers {
		if b.TMGI == tmgi || !tmgi.IsValid() {
			return b, nil
		}
	}
	return schema.Bearer{}, errors.New("the gateway has no such bearer: see its configuration, and --tmgi")
}

// PutSession implements Gateway.
func (r *Remote) PutSession(id string, spec gateway.SessionSpec) (gateway.Session, bool, error) {
	_, err := r.Client.PutSession(id, schema.SessionOf(spec))
	return gateway.Session{}, true, err
}

// PutLeg implements Gateway.
func (r *Remote) PutLeg(sessionID, id string, spec gateway.LegSpec) (gateway.Leg, bool, error) {
	leg, err := r.Client.PutLeg(sessionID, id, schema.LegOf(spec))
	return gateway.Leg{LocalControlling: leg.Local.Controlling.Endpoints(), LocalClient: leg.Local.Client.Endpoints()}, true, err
}
