package sip

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/xml"
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"mbmsgw/internal/network/mb2/diameter"
	"mbmsgw/internal/signalling/sdp"
	"mbmsgw/mbms"
)

// Dialect is the form of announcement that the clients understand.
type Dialect uint8

// The dialects.
const (
	// Standard is the schema in TS 24.379 annex F.2 of current 3GPP releases.
	Standard Dialect = iota
	// MCOP is the older schema that the MCOP client SDK uses. It has one bearer in each message,
	// one general purpose subchannel for all bearers, and no way to cancel a single bearer.
	MCOP
	dialects
)

func (c *Config) dialectOf(u *user) Dialect {
	switch u.Dialect {
	case mbms.StandardClient:
		return Standard
	case mbms.MCOPClient:
		return MCOP
	}
	return c.Dialect
}

// The SDP has these m-lines, and then one for each general purpose subchannel.
const audioMLine, floorMLine = 1, 2

// maxContent is the size in bytes to which a message's parts are kept, unless it announces only one
// bearer. With all its headers, the message then fits the 16 KiB that Kamailio reads by default.
const maxContent = 14_000

// An entry is the part of a bearer's configuration that is announced to clients.
type entry struct {
	TMGI           mbms.TMGI
	Name           string
	GeneralPurpose netip.AddrPort
	TTL, QCI       uint8
	Areas          []uint16
	Frequency      uint32
	MSCCK          mbms.KeyID
}

// unannounceable returns why a bearer cannot be announced, or "" if it can. first is the general
// purpose subchannel of the bearers accepted so far, if there are any.
func (d Dialect) unannounceable(b *mbms.BearerConfig, first netip.AddrPort) string {
	switch r := b.Subchannels; {
	case len(b.Areas) == 0:
		return "it has no service_areas"
	case r.AudioMLine != audioMLine || r.FloorMLine != 0 && r.FloorMLine != floorMLine:
		return "its audio_mline and floor_mline are not the defaults, which the announcement's SDP has"
	case d == MCOP && first.IsValid() && b.GeneralPurpose != first:
		return "MCOP clients take only one general purpose subchannel"
	case d == MCOP && (r.FloorPort == 0 || max(r.MediaPort, r.FloorPort, b.GeneralPurpose.Port()) > 32767):
		return "MCOP clients need a floor_port, and ports below 32768"
	}
	return ""
}

type (
	usageDocument struct {
		XMLName       xml.Name       `xml:"urn:3gpp:ns:mcpttMbmsUsage:1.0 mcptt-mbms-usage-info"`
		Announcements []announcement `xml:"announcement"`
		GPMS          int            `xml:"GPMS,omitempty"`
		Version       int            `xml:"version"`
	}
	announcement struct {
		TMGI             mbms.TMGI `xml:"TMGI"`
		QCI              uint8     `xml:"QCI,omitempty"`
		Frequency        uint32    `xml:"frequency,omitempty"`
		Areas            *areas    `xml:"mbms-service-areas"` // a bearer without areas is cancelled
		GPMS             int       `xml:"GPMS,omitempty"`
		ReportSuspension bool      `xml:"report-suspension,omitempty"`
	}
	areas struct {
		IDs  []string `xml:"mbms-service-area-id"`
		Text string   `xml:",chardata"`
	}
	infoDocument struct {
		XMLName xml.Name `xml:"urn:3gpp:ns:mcpttInfo:1.0 mcpttinfo"`
		User    struct {
			Type string `xml:"type,attr"`
			URI  string `xml:"mcpttURI"`
		} `xml:"mcptt-Params>mcptt-request-uri"`
	}
)

// compose returns the messages that announce some bearers to a user and cancel others (TS 24.379
// clauses 14.2.2.2 to 14.2.2.4). Every message carries the whole SDP, because a client replaces
// the previous SDP with it.
func (c *Config) compose(u *user, bearers []entry, cancelled []entry) (messages [][]part) {
	described := bearers
	if len(bearers) == 0 { // a cancellation too must point at a general purpose subchannel
		described = cancelled
	}
	dialect, info := c.dialectOf(u), infoFor(u.id)
	description, lineOf := c.describe(dialect, described, u.MIKEY)
	for _, document := range dialect.documents(bearers, cancelled, lineOf, maxContent-len(description)-len(info.content)) {
		document.Version = 1
		messages = append(messages, []part{{sdpType, []byte(description)}, writeXML(usageType, document), info})
	}
	return messages
}

func infoFor(user string) part {
	var info infoDocument
	info.User.Type, info.User.URI = "Normal", user
	return writeXML(infoType, info)
}

// documents keeps each document to size bytes, unless it has only one announcement.
func (d Dialect) documents(bearers, cancelled []entry, lineOf map[netip.AddrPort]int, size int) (documents []usageDocument) {
	const firstGPMS = floorMLine + 1
	if d == MCOP {
		if len(cancelled) > 0 { // an MCOP cancellation removes every bearer, so it must go first
			documents = append(documents, usageDocument{Announcements: []announcement{{TMGI: cancelled[0].TMGI, Areas: &areas{Text: "0"}}}, GPMS: firstGPMS})
		}
		for _, b := range bearers {
			a := announcement{TMGI: b.TMGI, QCI: b.QCI, Areas: &areas{Text: hex.EncodeToString(diameter.AppendAreas(b.Areas))}}
			documents = append(documents, usageDocument{Announcements: []announcement{a}, GPMS: firstGPMS})
		}
		return documents
	}
	room := 0
	add := func(a announcement) {
		coded, _ := xml.Marshal(a) // marshalling this package's types cannot fail
		if len(coded) > room {
			documents, room = append(documents, usageDocument{}), size-len(writeXML(usageType, usageDocument{}).content)
		}
		last := &documents[len(documents)-1]
		last.Announcements, room = append(last.Announcements, a), room-len(coded)
	}
	for _, b := range cancelled {
		add(announcement{TMGI: b.TMGI, GPMS: max(lineOf[b.GeneralPurpose], firstGPMS)})
	}
	for _, b := range bearers {
		a := announcement{b.TMGI, b.QCI, b.Frequency, new(areas), lineOf[b.GeneralPurpose], true}
		for _, area := range b.Areas {
			a.Areas.IDs = append(a.Areas.IDs, fmt.Sprintf("%04x", area))
		}
		add(a)
	}
	return documents
}

// describe returns the SDP, and the number of each general purpose subchannel's m-line.
func (c *Config) describe(dialect Dialect, bearers []entry, mikey []byte) (description string, lineOf map[netip.AddrPort]int) {
	const discard = 9
	anywhere := "c=IN IP4 0.0.0.0"
	if len(bearers) > 0 && bearers[0].GeneralPurpose.Addr().Is6() {
		anywhere = "c=IN IP6 subchannel.invalid"
	}
	payloadType := strconv.Itoa(int(c.Codec.PayloadType))
	audio := sdp.Lines{"i=speech", fmt.Sprintf("a=rtpmap:%s %s", payloadType, c.Codec.Encoding)}
	if c.Codec.Parameters != "" {
		audio = append(audio, fmt.Sprintf("a=fmtp:%s %s", payloadType, c.Codec.Parameters))
	}
	control := func(port uint16, lines ...string) *sdp.Media {
		return &sdp.Media{Kind: "application", Port: port, Protocol: "udp", Formats: []string{"MCPTT"}, Lines: lines}
	}
	d := sdp.Description{
		Session: sdp.Lines{"v=0", "o=- 1 1 " + sdp.Connection(c.Listen.Addr()), "s=-", anywhere, "t=0 0"},
		Media: []*sdp.Media{
			{Kind: "audio", Port: discard, Protocol: "RTP/AVP", Formats: []string{payloadType}, Lines: slices.Concat(audio, sdp.Lines{"a=rtcp-mux", "a=rtcp:9"})},
			control(discard),
		},
	}
	lineOf = map[netip.AddrPort]int{}
	for _, b := range bearers {
		if lineOf[b.GeneralPurpose] != 0 {
			continue
		}
		connection := "c=" + sdp.Connection(b.GeneralPurpose.Addr())
		if b.GeneralPurpose.Addr().Is4() && dialect != MCOP { // MCOP clients take the TTL for part of the address.
			connection += fmt.Sprint("/", b.TTL)
		}
		lines := []string{connection}
		if b.MSCCK != 0 && len(mikey) > 0 { // RFC 4567
			lines = append(lines, "a=key-mgmt:mikey "+base64.StdEncoding.EncodeToString(mikey))
		}
		d.Media = append(d.Media, control(b.GeneralPurpose.Port(), lines...))
		lineOf[b.GeneralPurpose] = len(d.Media)
	}
	return d.String(), lineOf
}
