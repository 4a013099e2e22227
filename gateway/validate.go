package gateway

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"mbmsgw/internal/floor"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

func checkText(field, text string, limit int) error {
	switch {
	case text == "":
		return invalid(field, "is missing")
	case len(text) > limit:
		return invalid(field, "is %d bytes long: use at most %d", len(text), limit)
	case !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }):
		return invalid(field, "%q has a space or an unprintable character: remove or percent-encode it", text)
	}
	return nil
}

func checkURI(field, uri string) error {
	if err := checkText(field, uri, MaxURI); err != nil {
		return err
	}
	if scheme, rest, _ := strings.Cut(uri, ":"); scheme == "" || rest == "" {
		return invalid(field, "%q is not a URI: write it as in sip:name@example.org", uri)
	}
	return nil
}

func checkOptionalURI(field, uri string) error {
	if uri == "" {
		return nil
	}
	return checkURI(field, uri)
}

func (s SessionSpec) validate(id string, cfg *Config) error {
	if err := checkText("id", id, MaxID); err != nil {
		return err
	}
	switch {
	case s.Call > BroadcastCall:
		return invalid("call", "%d is not a kind of call", s.Call)
	case s.DualFloor > DualFloorHeardBySome:
		return invalid("dual_floor", "%d is not a dual floor setting", s.DualFloor)
	case s.Group == "" && s.isPinned():
		return invalid("group", "is missing: a session on a bearer needs its group's URI")
	}
	return cmp.Or(checkOptionalURI("group", s.Group), s.validateRole(), s.ControllingKeys.validate("controlling"),
		cfg.checkSide("controlling", s.Controlling, cfg.Controlling.Address), s.ControllingOptions.validate("controlling", cfg.Controlling.Address))
}

func (s SessionSpec) validateRole() error {
	f, oneWay := s.Floor, s.Call == BroadcastCall || s.Call == AmbientListeningCall
	switch {
	case s.Role > RoleNonControlling:
		return invalid("role", "%d is not a role", s.Role)
	case s.Role != RoleNonControlling && (s.Controlling != unicast.Endpoints{} || s.ControllingKeys != SideKeys{} || s.ControllingOptions != SideOptions{}):
		return invalid("controlling", "is only for a non-controlling session: remove it, or set role")
	case s.Role == RoleParticipating && s.FloorTimers != FloorTimers{}:
		return invalid("timers", "is not for a participating session: remove it, or set role")
	case s.Role == RoleParticipating && f != FloorPolicy{}:
		return invalid("floor", "is not for a participating session: remove it, or set role")
	case f.MaxTalkers < 0 || f.MaxTalkers > floor.MaxTalkers:
		return invalid("floor.max_talkers", "%d is out of range: use 1 to %d", f.MaxTalkers, floor.MaxTalkers)
	case f.QueueDepth < 0 || f.QueueDepth > floor.MaxQueueDepth:
		return invalid("floor.queue_depth", "%d is out of range: use 1 to %d", f.QueueDepth, floor.MaxQueueDepth)
	case f.Urgency > floor.Emergency:
		return invalid("floor.urgency", "%d is not an urgency", f.Urgency)
	case f.MaxTalkers > 1 && s.DualFloor != NoDualFloor:
		return invalid("floor.max_talkers", "a group has several talkers or dual floor, not both: remove one")
	case s.Role == RoleControlling && oneWay && f.Talker == "":
		return invalid("floor.talker", "is missing: name the one user who may talk in this kind of call")
	case !oneWay && f.Talker != "":
		return invalid("floor.talker", "is only for a broadcast or ambient listening call: remove it, or set call")
	}
	return checkOptionalURI("floor.talker", f.Talker)
}

// fits refuses what a leg cannot have in a session of the given role.
func (s LegSpec) fits(role Role) error {
	switch {
	case role == RoleParticipating && (s.Floor != FloorOptions{} || s.ImplicitRequest):
		return invalid("", "queueing, max_priority and the other floor control options are not for a participating session: set them at its controlling function")
	case role != RoleParticipating && (s.Controlling != unicast.Endpoints{} || s.Keys[Controlling] != SideKeys{} || s.Options[Controlling] != SideOptions{}):
		return invalid("controlling", "is only for the legs of a participating session: remove it")
	}
	return nil
}

func (s LegSpec) validate(id string, cfg *Config) error {
	if s.Floor.Hears > floor.Overridden {
		return invalid("hears", "%d is not a choice of talkers", s.Floor.Hears)
	}
	if s.Dialect > mbms.MCOPClient {
		return invalid("dialect", "%d is not a dialect", s.Dialect)
	}
	return cmp.Or(
		checkText("id", id, MaxID),
		checkOptionalURI("functional_alias", s.Floor.FunctionalAlias),
		checkText("participant_type", cmp.Or(s.Floor.ParticipantType, "unknown"), maxParticipantType),
		checkURI("user", s.User),
		checkOptionalURI("public_identity", s.PublicIdentity),
		checkOptionalURI("session_identity", s.SessionIdentity),
		cfg.checkSide("controlling", s.Controlling, cfg.Controlling.Address),
		cfg.checkSide("client", s.Client, cfg.Client.Address),
		s.Keys[Controlling].validate("controlling"), s.Keys[Client].validate("client"), s.checkAlike(),
		s.Options[Controlling].validate("controlling", cfg.Controlling.Address),
		s.Options[Client].validate("client", cfg.Client.Address),
	)
}

func (o SideOptions) validate(side string, local netip.Addr) error {
	if o.LatchFrom.IsValid() && o.LatchFrom.Addr().Is4() != local.Is4() {
		return invalid(side+".latch_from", "no packet from %s can reach our address %s: use the same IP version", o.LatchFrom, local)
	}
	return nil
}

func (c *Config) checkSide(side string, remote unicast.Endpoints, local netip.Addr) error {
	if remote.RTCP.IsValid() && !remote.Media.IsValid() {
		return invalid(side+".media", "is missing: give it along with rtcp")
	}
	above := netip.AddrPortFrom(remote.Media.Addr(), remote.Media.Port()+1)
	if !remote.RTCP.IsValid() && c.isOwn(above) && !c.isOwn(remote.Media) {
		return invalid(side+".media", "its RTCP port, %s, is within the gateway's own ports %s: give rtcp", above, c.Ports)
	}
	return cmp.Or(
		c.checkPeer(side+".media", remote.Media, local),
		c.checkPeer(side+".rtcp", remote.RTCP, local),
		c.checkPeer(side+".floor", remote.Floor, local),
	)
}

// checkPeer refuses an endpoint that cannot be reached from local, or through
// which packets could loop.
func (c *Config) checkPeer(field string, peer netip.AddrPort, local netip.Addr) error {
	switch address := peer.Addr(); {
	case peer == netip.AddrPort{}:
		return nil
	case !isHost(address) || peer.Port() == 0:
		return invalid(field, "%q is not the endpoint of one peer: give a unicast address, without a zone, and a port from 1", peer)
	case address.Is4() != local.Is4():
		return invalid(field, "%s cannot be reached from our address %s: use the same IP version", peer, local)
	case c.isOwn(peer):
		return invalid(field, "%s is within the gateway's own ports %s: give the peer's endpoint", peer, c.Ports)
	}
	return nil
}

// isPeer reports whether checkPeer would accept an endpoint that a datagram has come from.
func (c *Config) isPeer(sender netip.AddrPort) bool {
	return sender.Port() != 0 && isHost(sender.Addr()) && !c.isOwn(sender)
}

func (c *Config) isOwn(endpoint netip.AddrPort) bool {
	ours := [...]netip.Addr{c.Controlling.Address, c.Client.Address, c.Controlling.Advertised, c.Client.Advertised}
	return slices.Contains(ours[:], endpoint.Addr()) && c.Ports.Contains(endpoint.Port())
}

// isHost reports whether a names one host, in the form that sockets report it.
func isHost(a netip.Addr) bool {
	broadcast := netip.AddrFrom4([4]byte{255, 255, 255, 255})
	return a.IsValid() && !a.IsUnspecified() && !a.IsMulticast() && a != broadcast && !a.Is4In6() && a.Zone() == ""
}

// Check returns what Open would refuse in c on any host.
func (c Config) Check() error {
	c = c.WithDefaults()
	return c.validate()
}

// CheckSession returns what a gateway opened with c would refuse in a session.
func (c Config) CheckSession(id string, spec SessionSpec) error {
	err := spec.validate(id, &c)
	for i, tmgi := range spec.Bearers {
		if !c.hasBearer(tmgi) {
			return cmp.Or(err, noBearer(ErrInvalid, fmt.Sprintf("bearers[%d]", i), tmgi))
		}
	}
	return cmp.Or(err, c.checkNames(spec), c.checkKeys(spec.keys()))
}

func (c *Config) checkNames(spec SessionSpec) error {
	for _, name := range spec.BearerNames {
		if !slices.Contains(c.BearerNames, name) {
			return invalid("bearers", "%q is neither a TMGI nor the name of a bearer: write 12 hex digits, as in 00000100f110, or a configured name", name)
		}
	}
	return nil
}

// CheckLeg returns what a gateway opened with c would refuse in a leg of a session with this role.
func (c Config) CheckLeg(id string, spec LegSpec, role Role) error {
	return cmp.Or(spec.validate(id, &c), spec.fits(role), c.checkKeys(spec.keys()))
}
