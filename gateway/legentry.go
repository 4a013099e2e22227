package gateway

import (
	"cmp"
	"unique"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/unicast"
)

// A leg is the directory's entry for one client's part in a session.
type leg struct {
	id       string
	session  *session
	onWorker *worker.Leg

	// The rest is the leg's spec, which is changed under the same locks as its session's. To save
	// memory, the parts that differ from leg to leg are kept apart, and the endpoints only by the worker.
	user string
	sip  *sipParts // never nil, and never changed
	// options is every other field of the spec, so a new option is kept without a change here.
	// Legs with the same options share one copy.
	options unique.Handle[LegSpec]
}

// sipParts are the fields of a LegSpec that only legs from SIP have.
type sipParts struct {
	publicIdentity, sessionIdentity string
	dialog                          *Dialog
}

// withoutSIP is shared by all the other legs.
var withoutSIP = new(sipParts)

// setSpec keeps a leg's spec, but for its user, who never changes. It is called with g.mu held.
func (g *Gateway) setSpec(l *leg, spec LegSpec) {
	if spec.Dialog != nil {
		g.forgetDialog(l)
		g.legsOfCall[spec.Dialog.CallID] = append(g.legsOfCall[spec.Dialog.CallID], l)
	}
	sip := sipParts{spec.PublicIdentity, spec.SessionIdentity, cmp.Or(spec.Dialog, l.sip.dialog)}
	if sip != *l.sip {
		l.sip = new(sip)
	}

	spec.User, spec.PublicIdentity, spec.SessionIdentity, spec.Dialog = "", "", "", nil
	spec.Controlling, spec.Client = unicast.Endpoints{}, unicast.Endpoints{}
	// These have been acted on, and are not to be again.
	spec.ImplicitRequest, spec.Options[Controlling].Relatch, spec.Options[Client].Relatch = false, false, false
	l.options = unique.Make(spec)
}

// spec returns what setSpec was given.
func (l *leg) spec(status worker.LegStatus) LegSpec {
	spec := l.options.Value()
	spec.User, spec.PublicIdentity, spec.SessionIdentity, spec.Dialog = l.user, l.sip.publicIdentity, l.sip.sessionIdentity, l.sip.dialog
	spec.Controlling, spec.Client = status.Sides[Controlling].Remote, status.Sides[Client].Remote
	return spec
}

func (l *leg) key() LegKey { return LegKey{l.session.id, l.id} }

// record returns the leg as it is stored.
func (l *leg) record(status worker.LegStatus) *LegRecord {
	sides := [peers]Placement{placementOf(status.Sides[Controlling]), placementOf(status.Sides[Client])}
	return &LegRecord{Spec: l.spec(status), Sides: sides, Reference: status.Reference}
}

func (l *leg) describe(cfg *Config, status worker.LegStatus) Leg {
	return Leg{
		ID: l.id, Session: l.session.id, Group: l.session.spec.Group, LegSpec: l.spec(status),
		LocalControlling: cfg.advertised(Controlling, status.Sides[Controlling].Local), LocalClient: cfg.advertised(Client, status.Sides[Client].Local),
		ClientSharesPorts: status.Sides[Client].Shared,
		Listening:         status.Listening, WhyUnicast: status.WhyUnicast, FloorOnUnicast: status.FloorOnUnicast,
		Reference: status.Reference, Location: status.Location,
	}
}
