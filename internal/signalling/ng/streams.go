package ng

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"mbmsgw/internal/signalling/sdp"
	"mbmsgw/unicast"
)

// streams is a session description, and the two of its streams that a leg carries: audio and floor
// control. Either stream may be nil. Call choose before they are used.
type streams struct {
	*sdp.Description
	audio, floor *sdp.Media
	// alternatives are the audio streams that the leg could carry, of which the answer picks one, and
	// floors are the same for floor control.
	alternatives, floors []*sdp.Media
}

// iceAttributes are removed from every SDP, because ICE, or an alternative connection (RFC 6947), would let the peers bypass the gateway.
var iceAttributes = []string{"candidate", "remote-candidates", "end-of-candidates", "ice-ufrag", "ice-pwd", "ice-options", "ice-lite", "ice-pacing", "ice-mismatch", "altc"}

func readStreams(description string, o options) (s streams, err error) {
	if description == "" {
		return s, errors.New("sdp is missing")
	}
	if s.Description, err = sdp.Parse(description); err != nil {
		return s, err
	}
	var refusal error
	for _, m := range s.Media {
		switch protocol := strings.ToUpper(m.Protocol); {
		case m.Port == 0:
		case m.Kind == "audio" && (strings.Contains(protocol, "TLS") || strings.HasPrefix(protocol, "RTP/")):
			why := checkAudio(m, o)
			if refusal = cmp.Or(refusal, why); why == nil {
				s.alternatives = append(s.alternatives, m)
			}
		case m.Kind == "application" && protocol == "UDP" && slices.ContainsFunc(m.Formats, func(f string) bool { return strings.EqualFold(f, "MCPTT") }):
			s.floors = append(s.floors, m)
		}
	}
	if len(s.alternatives) == 0 && refusal != nil {
		return s, refusal
	}
	s.choose(netip.Addr{}, true)
	return s, nil
}

// checkAudio refuses a stream that could only be carried by converting it.
func checkAudio(m *sdp.Media, o options) error {
	protocol, asked := strings.ToUpper(m.Protocol), strings.ToUpper(o.value("transport-protocol"))
	isSecure, hasFeedback := strings.Contains(protocol, "/SAVP"), strings.HasSuffix(protocol, "AVPF")
	suits := map[string]bool{"": true, protocol: true, "SRTP": isSecure, "RTP": protocol == "RTP/AVP", "AVP": !hasFeedback, "AVPF": hasFeedback}
	switch {
	case strings.Contains(protocol, "TLS"):
		return fmt.Errorf("DTLS is not supported, and the SDP has %.30q", m.Protocol)
	case !suits[asked]:
		asked = cmp.Or(map[string]string{"SRTP": "RTP/SAVP", "RTP": "RTP/AVP"}[asked], asked)
		return fmt.Errorf("converting %.30q to %.30q is not supported: mbmsgw relays packets as they are, so remove that option", m.Protocol, asked)
	case o.has("sdes") && m.Has("crypto"):
		return errors.New(`removing SRTP keys is not supported: mbmsgw relays packets as they are, so remove the option "SDES-off"`)
	}
	return nil
}

// choose leaves out the streams that cannot be reached from the gateway's address, if others can, and
// takes the first of each kind. Only an offer keeps its alternatives.
func (s *streams) choose(ours netip.Addr, isOffer bool) {
	reachable := func(streams []*sdp.Media) ([]*sdp.Media, *sdp.Media) {
		if len(streams) == 0 {
			return nil, nil
		}
		if kept := slices.DeleteFunc(slices.Clone(streams), func(m *sdp.Media) bool {
			theirs, err := s.Endpoint(m)
			return err != nil || ours.IsValid() && theirs.Addr().Is4() != ours.Is4()
		}); len(kept) > 0 {
			streams = kept
		}
		return streams, streams[0]
	}
	s.alternatives, s.audio = reachable(s.alternatives)
	s.floors, s.floor = reachable(s.floors)
	if !isOffer {
		s.alternatives = s.alternatives[:min(len(s.alternatives), 1)]
	}
}

// codec returns the codec that the author prefers, or the zero value.
func (s streams) codec() sdp.Codec {
	if s.audio == nil {
		return sdp.Codec{}
	}
	return append(s.audio.Codecs(), sdp.Codec{})[0]
}

// hasOwnKey reports whether an answer agrees on an SRTP key for its leg alone (RFC 4568).
func (s streams) hasOwnKey() bool {
	return s.audio != nil && (s.audio.Has("crypto") || s.Session.Has("crypto"))
}

var floorSSRCParameter = regexp.MustCompile(`(?i)(?:^|[\s;:])mc_floor_ssrc\s*=\s*(\d+)`)

// floorSSRC returns the SSRC that the author wants in the floor control that it is sent, or 0.
func (s streams) floorSSRC() uint32 {
	if s.floor == nil {
		return 0
	}
	found := floorSSRCParameter.FindStringSubmatch(strings.Join(s.floor.Attributes("fmtp"), ";"))
	if found == nil {
		return 0
	}
	ssrc, err := strconv.ParseUint(found[1], 10, 32)
	if err != nil {
		return 0
	}
	return uint32(ssrc)
}

func (s streams) multiplexes() bool { return s.audio != nil && s.audio.Has("rtcp-mux") }

// endpoints returns the endpoints of the description's author, as if RTCP were not multiplexed. A
// stream that is on hold at the unspecified address keeps its endpoints from before, since its
// author may still send from them.
func (s streams) endpoints(before unicast.Endpoints) (e unicast.Endpoints, err error) {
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
	if given, err := parseAddress(o.value("media-address")); err == nil {
		ours = given
	}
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
		switch {
		case slices.Contains(s.alternatives, m):
			rewriteAudio(m, local, multiplex)
			if o.has("no-rtcp-attribute") || o.has("full-rtcp-attribute") {
				m.Remove("rtcp")
			}
			if o.has("full-rtcp-attribute") {
				m.Lines = append(m.Lines, fmt.Sprint("a=rtcp:", local.RTCP.Port(), " ", sdp.Connection(ours)))
			}
		case m == s.floor:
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
