package gateway

import (
	"cmp"
	"net/netip"
	"strings"
	"unicode"
	"unicode/utf8"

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

func (s SessionSpec) validate(id string) error {
	if err := checkText("id", id, MaxID); err != nil {
		return err
	}
	switch {
	case s.Call > AmbientListeningCall:
		return invalid("call", "%d is not a kind of call", s.Call)
	case s.DualFloor > DualFloorHeardBySome:
		return invalid("dual_floor", "%d is not a dual floor setting", s.DualFloor)
	case s.Group == "" && len(s.Bearers) > 0:
		return invalid("group", "is missing: a session on a bearer needs its group's URI")
	case s.Group != "":
		return checkURI("group", s.Group)
	}
	return nil
}

func (s LegSpec) validate(id string, cfg *Config) error {
	return cmp.Or(
		checkText("id", id, MaxID),
		checkURI("user", s.User),
		cfg.checkSide("controlling", s.Controlling, cfg.Controlling.Address),
		cfg.checkSide("client", s.Client, cfg.Client.Address),
	)
}

func (c *Config) checkSide(side string, remote unicast.Endpoints, local netip.Addr) error {
	if remote.RTCP.IsValid() && !remote.Media.IsValid() {
		return invalid(side+".media", "is missing: give it along with rtcp")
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
	case (address == c.Controlling.Address || address == c.Client.Address) && c.Ports.Contains(peer.Port()):
		return invalid(field, "%s is within the gateway's own ports %s: give the peer's endpoint", peer, c.Ports)
	}
	return nil
}

// isHost reports whether a names one host, in the form that sockets report it.
func isHost(a netip.Addr) bool {
	broadcast := netip.AddrFrom4([4]byte{255, 255, 255, 255})
	return a.IsValid() && !a.IsUnspecified() && !a.IsMulticast() && a != broadcast && !a.Is4In6() && a.Zone() == ""
}
