package gateway

import (
	"cmp"
	"maps"
	"time"

	"mbmsgw/internal/floor"
	"mbmsgw/timers"
	"mbmsgw/unicast"
)

// This file sets up the sessions whose floor control is our own. Their packets'
// way is in distribute.go.

// RequestFloor makes a floor request for a leg, which its signalling has implied:
// a call that is set up, or upgraded to an emergency, with the button pressed. The
// answer goes to the client, as to any request.
func (g *Gateway) RequestFloor(sessionID, legID string, request FloorRequest) error {
	if request.Urgency > floor.Emergency {
		return invalid("urgency", "%d is not an urgency", request.Urgency)
	}
	if err := checkOptionalURI("user", request.User); err != nil {
		return err
	}
	return g.inLeg(sessionID, legID, func(l *leg) error {
		if l.member == nil {
			return refuse(ErrConflict, "", "session %q is a participating one: make the request at its controlling function", sessionID)
		}
		l.session.floor.Ask(l.member, request)
		return nil
	})
}

func (s SessionSpec) floorSettings(defaults FloorTimers) floor.Settings {
	t, d := s.FloorTimers, defaults
	return floor.Settings{
		Policy: s.Floor, Broadcast: s.Call == BroadcastCall, Ambient: s.Call == AmbientListeningCall, Override: s.DualFloor != NoDualFloor,
		Timers: FloorTimers{
			T1: cmp.Or(t.T1, d.T1), T2: cmp.Or(t.T2, d.T2), T3: cmp.Or(t.T3, d.T3), T4: cmp.Or(t.T4, d.T4), T7: cmp.Or(t.T7, d.T7),
			T8: cmp.Or(t.T8, d.T8), T11: cmp.Or(t.T11, d.T11), T12: cmp.Or(t.T12, d.T12), T20: cmp.Or(t.T20, d.T20),
			C7: cmp.Or(t.C7, d.C7), C20: cmp.Or(t.C20, d.C20),
		},
	}
}

// takeRole gives the session the role that spec asks for, or changes nothing.
func (s *session) takeRole(spec SessionSpec, defaults FloorTimers, upstream Placement) error {
	if len(s.legs) > 0 && (spec.Role == RoleParticipating) != (s.floor == nil) {
		return refuse(ErrConflict, "role", "the legs of a participating session differ from the others': delete them first")
	}
	if err := s.attachUpstream(spec, upstream); err != nil {
		return err
	}

	w, settings := s.worker, spec.floorSettings(defaults)
	server, wasServer := s.floor.(*floor.Server)
	switch {
	case spec.Role == RoleParticipating:
		s.stopFloor()
	case spec.Role == RoleControlling && s.nonControlling != nil:
		s.floor, s.nonControlling = s.nonControlling.StepUp(settings), nil
	case spec.Role == RoleNonControlling && wasServer:
		s.nonControlling = server.StepDown(settings, upstreamLink{s.upstream})
		s.floor = s.nonControlling
	case s.floor != nil:
		s.floor.Configure(settings)
	case spec.Role == RoleControlling:
		s.floor = floor.NewServer(&w.wheel, w.ssrc, settings)
	default:
		s.nonControlling = floor.NewNonControlling(&w.wheel, w.ssrc, settings, upstreamLink{s.upstream})
		s.floor = s.nonControlling
	}
	if to := spec.Controlling.Floor; to.IsValid() && to != s.spec.Controlling.Floor {
		s.nonControlling.RequestAgain()
	}
	return nil
}

// attachUpstream gives a non-controlling session its side towards the controlling
// function, and takes it from any other.
func (s *session) attachUpstream(spec SessionSpec, wish Placement) error {
	if spec.Role != RoleNonControlling {
		s.detachUpstream()
		return nil
	}
	if err := s.checkLikeFellows("controlling", spec.ControllingKeys, s.upstream); err != nil {
		return err
	}
	upstream := cmp.Or(s.upstream, &leg{machine: s.machine, session: s, ours: true})
	if err := upstream.attach(map[Peer]unicast.Endpoints{Controlling: spec.Controlling}, [peers]Placement{Controlling: wish}); err != nil {
		return err
	}
	s.upstream = upstream
	upstream.setKeys(Controlling, spec.ControllingKeys)
	return nil
}

func (s *session) detachUpstream() {
	if s.upstream != nil {
		s.upstream.detach()
		s.upstream = nil
	}
}

func (s *session) stopFloor() {
	if s.floor != nil {
		s.floor.Stop()
	}
	s.floor, s.nonControlling = nil, nil
}

// joinFloor makes a new leg a member of its session's floor control.
func (l *leg) joinFloor(spec LegSpec) {
	s := l.session
	l.ours, l.member = true, &floor.Member{Link: memberLink{l}, User: l.user}
	l.configureFloor(spec)
	s.floor.Join(l.member)
}

// welcome tells a leg that signalling has just made how the floor stands.
func (l *leg) welcome(spec LegSpec) {
	s := l.session
	if spec.ImplicitRequest {
		s.floor.Ask(l.member, FloorRequest{Priority: spec.Floor.MaxPriority, Urgency: s.spec.Floor.Urgency})
	}
	// To a request that is still on its way, news of another talker would be a refusal.
	if spec.Client.Floor.IsValid() && (!spec.ImplicitRequest || s.upstream == nil && !s.floor.Talks(l.member)) {
		s.floor.Greet(l.member)
	}
}

func (l *leg) configureFloor(spec LegSpec) {
	l.member.Options, l.member.ReceiveOnly = spec.Floor, spec.ReceiveOnly
}

// numberingMemory is how long a group's last message sequence number is kept after its
// floor control has ended.
const numberingMemory = time.Minute

type formerNumbering struct {
	sequence uint16
	ended    timers.Time
}

// rememberNumbering lets a group's next floor control count on from this one. It has the
// same SSRC and address, so a participating function below would take lower numbers
// for stragglers (clause 10.2.3.2).
func (g *Gateway) rememberNumbering(s *session) {
	if s.floor != nil && len(g.numbering) < g.cfg.Limits.Sessions {
		g.numbering[cmp.Or(s.spec.Group, s.id)] = formerNumbering{s.floor.Snapshot().Sequence, timers.Now()}
	}
}

func (g *Gateway) continueNumbering(s *session, group string) {
	if former, ok := g.numbering[cmp.Or(group, s.id)]; ok && s.floor != nil {
		s.floor.ContinueFrom(former.sequence)
	}
}

func (g *Gateway) forgetOldNumbering() {
	maps.DeleteFunc(g.numbering, func(_ string, n formerNumbering) bool { return timers.Now().Sub(n.ended) >= numberingMemory })
}
