package decode

import (
	"cmp"
	"fmt"
	"iter"
	"net/netip"
	"strconv"
	"strings"

	"mbmsgw/internal/wire"
)

// valueOf returns the value of a well-formed field. Its String method gives the text form, and
// encoding/json gives the JSON form.
func valueOf(kind wire.Kind, f wire.RawField) fmt.Stringer {
	switch f.Field.Layout() {
	case wire.LayoutText, wire.LayoutURI:
		return text(f.Text())
	case wire.LayoutTypedURI:
		return sessionIdentity{numberOf(f), text(f.Text())}
	case wire.LayoutOctet, wire.LayoutOctetAndSpare, wire.LayoutUint16, wire.LayoutFlag:
		return numberOf(f)
	case wire.LayoutPair:
		first, second := f.Pair()
		if f.Field == wire.FieldQueueInfo {
			return queueInfo{first, second}
		}
		return mediaStreams{first, second}
	case wire.LayoutCause:
		return rejectCause{enumerated(f.Number(), causes[kind][wire.Cause(f.Number())]), text(f.Text())}
	case wire.LayoutSSRC:
		return ssrc(f.Number())
	case wire.LayoutURIList:
		return listOf(f.URIs().All(), func(uri []byte) text { return text(uri) })
	case wire.LayoutSSRCList:
		return ssrcsOf(f.SSRCs().All())
	case wire.LayoutLocation:
		return locationOf(f.Location())
	case wire.LayoutLocationList:
		return listOf(f.Locations().All(), locationOf)
	case wire.LayoutTrackInfo:
		t := f.TrackInfo()
		return trackInfo{f.Value()[0], text(t.ParticipantType), ssrcsOf(t.References())}
	case wire.LayoutTMGI:
		return tmgiOf(f.TMGI())
	case wire.LayoutSubchannel, wire.LayoutMBSSubchannel:
		return subchannelOf(f)
	default:
		return octets(f.Value())
	}
}

// A number is written as its bare value in JSON, and with its meaning in text.
type number struct {
	value uint32
	text  string
}

func (n number) String() string { return n.text }

func (n number) MarshalJSON() ([]byte, error) {
	return strconv.AppendUint(nil, uint64(n.value), 10), nil
}

func enumerated(n uint32, meaning string) number {
	return number{n, fmt.Sprintf("%d (%s)", n, cmp.Or(meaning, "meaning not known"))}
}

func numberOf(f wire.RawField) number {
	n := f.Number()
	switch f.Field {
	case wire.FieldDuration:
		return number{n, fmt.Sprintf("%d s", n)}
	case wire.FieldIndicator:
		return number{n, fmt.Sprintf("%#04x (%v)", n, wire.Indicator(n))}
	case wire.FieldSource:
		return enumerated(n, wire.Source(n).String())
	case wire.FieldMessageType:
		return enumerated(n, wire.FloorKind(uint8(n)).String())
	}
	if meaning, ok := meanings[f.Field]; ok {
		return enumerated(n, meaning[n])
	}
	return number{n, fmt.Sprint(n)}
}

// ssrc is a 32-bit identifier, shown in hex as Wireshark shows it.
type ssrc uint32

func (s ssrc) String() string { return fmt.Sprintf("%#08x", uint32(s)) }

type list[T fmt.Stringer] []T

func listOf[From any, T fmt.Stringer](items iter.Seq[From], convert func(From) T) list[T] {
	l := list[T]{}
	for item := range items {
		l = append(l, convert(item))
	}
	return l
}

func ssrcsOf(numbers iter.Seq[uint32]) list[ssrc] {
	return listOf(numbers, func(n uint32) ssrc { return ssrc(n) })
}

func (l list[T]) String() string {
	if len(l) == 0 {
		return "(none)"
	}
	items := make([]string, len(l))
	for i, item := range l {
		items[i] = item.String()
	}
	return strings.Join(items, ", ")
}

type rejectCause struct {
	Cause  number `json:"cause"`
	Phrase text   `json:"phrase"`
}

func (r rejectCause) String() string {
	if r.Phrase == "" {
		return r.Cause.String()
	}
	return fmt.Sprintf(`%v "%v"`, r.Cause, r.Phrase)
}

type queueInfo struct {
	Position uint8 `json:"position"`
	Priority uint8 `json:"priority"`
}

func (q queueInfo) String() string {
	switch q.Position {
	case wire.NotQueued:
		return "not queued"
	case wire.PositionWithheld:
		return fmt.Sprintf("queued, position withheld, priority %d", q.Priority)
	}
	return fmt.Sprintf("position %d, priority %d", q.Position, q.Priority)
}

type trackInfo struct {
	Queueing        uint8      `json:"queueing"`
	ParticipantType text       `json:"participant_type"`
	References      list[ssrc] `json:"references"`
}

func (t trackInfo) String() string {
	queueing := "queueing supported"
	if t.Queueing == 0 {
		queueing = "no queueing"
	}
	return fmt.Sprintf(`%s, participant type "%v", references %v`, queueing, t.ParticipantType, t.References)
}

type mediaStreams struct {
	Audio   uint8 `json:"audio_mline"`
	Control uint8 `json:"control_mline"`
}

func (m mediaStreams) String() string {
	if m.Control == 0 {
		return fmt.Sprintf("audio on m-line %d, no floor control", m.Audio)
	}
	return fmt.Sprintf("audio on m-line %d, floor control on m-line %d", m.Audio, m.Control)
}

type sessionIdentity struct {
	Type number `json:"type"`
	URI  text   `json:"uri"`
}

func (s sessionIdentity) String() string { return fmt.Sprintf("%v, type %v", s.URI, s.Type) }

type network struct {
	MCC string `json:"mcc,omitempty"`
	MNC string `json:"mnc,omitempty"`
}

type tmgi struct {
	ServiceID string `json:"service_id"`
	network

	id wire.TMGI
}

func tmgiOf(id wire.TMGI) tmgi {
	t := tmgi{ServiceID: fmt.Sprintf("%06x", id.ServiceID()), id: id}
	if plmn, ok := id.PLMN(); ok {
		t.network = network{plmn.MCC(), plmn.MNC()}
	}
	return t
}

func (t tmgi) String() string {
	if plmn, ok := t.id.PLMN(); ok {
		return fmt.Sprintf("%v (service %s, PLMN %v)", t.id, t.ServiceID, plmn)
	}
	return fmt.Sprintf("%v (no PLMN)", t.id)
}

type subchannel struct {
	AudioMLine uint8      `json:"audio_mline"`
	FloorMLine uint8      `json:"floor_mline"`
	IPVersion  uint8      `json:"ip_version"`
	FloorPort  *uint16    `json:"floor_port,omitempty"`
	MediaPort  uint16     `json:"media_port"`
	Address    netip.Addr `json:"address"`
	FloorSSRC  *ssrc      `json:"floor_ssrc,omitempty"`
}

func subchannelOf(f wire.RawField) subchannel {
	sub, floorSSRC := f.Subchannel()
	s := subchannel{AudioMLine: sub.AudioMLine, FloorMLine: sub.FloorMLine, IPVersion: 6, MediaPort: sub.MediaPort, Address: sub.Address}
	if sub.Address.Is4() {
		s.IPVersion = 4
	}
	if sub.FloorMLine != 0 {
		s.FloorPort = &sub.FloorPort
	}
	if f.Field == wire.FieldMBSSubchannel {
		s.FloorSSRC = new(ssrc(floorSSRC))
	}
	return s
}

func (s subchannel) String() string {
	floor := "the same port"
	if s.FloorPort != nil {
		floor = fmt.Sprintf("port %d (m-line %d)", *s.FloorPort, s.FloorMLine)
	}
	if s.FloorSSRC != nil {
		floor += " with SSRC " + s.FloorSSRC.String()
	}
	return fmt.Sprintf("media on %v (m-line %d), floor control on %s", netip.AddrPortFrom(s.Address, s.MediaPort), s.AudioMLine, floor)
}
