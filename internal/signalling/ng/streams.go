package ng

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"mbmsgw/internal/signalling/sdp"
	"mbmsgw/unicast"
)

// streams is a session description, and the two of its streams that a leg carries: audio and floor
// control. Either stream may be nil.
type streams struct {
	*sdp.Description
	audio, floor *sdp.Media
}

// iceAttributes are removed from every SDP, because ICE would let the peers bypass the gateway.
var iceAttributes = []string{"candidate", "remote-candidates", "end-of-candidates", "ice-ufrag", "ice-pwd", "ice-options", "ice-lite", "ice-pacing", "ice-mismatch"}

func readStreams(description string, o options) (s streams, err error) {
	if description == "" {
		return s, errors.New("sdp is missing")
	}
	if s.Description, err = sdp.Parse(description); err != nil {
		return s, err
	}
	for _, m := range s.Media {
		switch protocol := strings.ToUpper(m.Protocol); {
		case m.Port == 0:
		case m.Kind == "audio" && s.audio == nil && strings.Contains(protocol, "TLS"):
			return s, fmt.Errorf("DTLS is not supported, and the SDP has %.30q", m.Protocol)
		case m.Kind == "audio" && s.audio == nil && strings.HasPrefix(protocol, "RTP/"):
			s.audio = m
		case m.Kind == "application" && s.floor == nil && protocol == "UDP" && slices.ContainsFunc(m.Formats, func(f string) bool { return strings.EqualFold(f, "MCPTT") }):
			s.floor = m
		}
	}
	asked := strings.NewReplacer("SRTP", "RTP/SAVP", "RTP/", "RTP/", "RTP", "RTP/AVP").Replace(strings.ToUpper(o.value("transport-protocol")))
	if asked != "" && s.audio != nil && asked != strings.ToUpper(s.audio.Protocol) {
		return s, fmt.Errorf("converting %.30q to %.30q is not supported: mbmsgw relays packets as they are, so remove that option", s.audio.Protocol, asked)
	}
	return s, nil
}

func (s streams) multiplexes() bool { return s.audio != nil && s.audio.Has("rtcp-mux") }

// endpoints returns the endpoints of the description's author, as if RTCP were not multiplexed. A
// stream that is on hold at the unspecified address keeps its endpoints from before, since its
// author may still send from them.
func (s streams) endpoints(before unicast.Endpoints) (e unicast.Endpoints, err error) {
	e.Latch = before.Latch
	if s.floor != nil {
		e.Floor, err = s.Endpoint(s.floor)
		if e.Floor.Addr().IsUnspecified() {
			e.Floor = before.Floor
		}
	}
	if s.audio == nil || err != nil {
		return e, err
	}
	if e.Media, err = s.Endpoint(s.audio); err != nil || e.Media.Addr().IsUnspecified() {
		e.Media, e.RTCP = before.Media, before.RTCP
		return e, err
	}
	if e.Media.Port() < math.MaxUint16 {
		e.RTCP = netip.AddrPortFrom(e.Media.Addr(), e.Media.Port()+1)
	}
	for _, attribute := range s.audio.Attributes("rtcp") { // RFC 3605
		digits, connection, _ := strings.Cut(attribute, " ")
		port, err := strconv.ParseUint(digits, 10, 16)
		address := e.Media.Addr()
		if err == nil && connection != "" {
			address, err = sdp.ParseConnection(connection)
		}
		if err != nil {
			return e, fmt.Errorf("a=rtcp:%.60q is not a port, or a port and an IP address", attribute)
		}
		if port != 0 && !address.IsUnspecified() {
			e.RTCP = netip.AddrPortFrom(address, uint16(port))
		}
	}
	return e, nil
}

// rewrite replaces the author's endpoints with the gateway's, and refuses the streams that a leg
// does not carry by setting their ports to 0. It reports whether it refused any.
func (s streams) rewrite(local unicast.Endpoints, multiplex bool, o options) (refused bool) {
	ours := local.Media.Addr()
	redirect := func(lines *sdp.Lines) {
		address := ours
		if theirs, _ := sdp.ParseConnection(lines.Value('c')); theirs.IsUnspecified() { // on hold
			address = map[bool]netip.Addr{true: netip.IPv4Unspecified(), false: netip.IPv6Unspecified()}[ours.Is4()]
		}
		lines.Replace('c', sdp.Connection(address))
		lines.Remove(iceAttributes...)
	}
	redirect(&s.Session)
	if origin := strings.Fields(s.Session.Value('o')); len(origin) > 3 && o.lists("replace", "origin") {
		s.Session.Replace('o', strings.Join(origin[:3], " ")+" "+sdp.Connection(ours))
	}
	for _, m := range s.Media {
		redirect(&m.Lines)
		switch m {
		case s.audio:
			rewriteAudio(m, local, multiplex)
		case s.floor:
			m.Port = local.Floor.Port()
		default:
			refused, m.Port = refused || m.Port != 0, 0
		}
	}
	return refused
}

func rewriteAudio(m *sdp.Media, local unicast.Endpoints, multiplex bool) {
	m.Port = local.Media.Port()
	if m.Has("rtcp") {
		m.Remove("rtcp")
		m.Lines = append(m.Lines, fmt.Sprint("a=rtcp:", local.RTCP.Port()))
	}
	if !multiplex {
		m.Remove("rtcp-mux", "rtcp-mux-only")
	} else if !m.Has("rtcp-mux") {
		m.Lines = append(m.Lines, "a=rtcp-mux")
	}
}
