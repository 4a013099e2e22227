package wire_test

import (
	"encoding/hex"
	"encoding/json"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"mbmsgw/internal/wire"
)

// codec ties a key of the vectors to the Builder method that writes the field
// and the getter that reads it.
type codec struct {
	field wire.Field
	put   func(*testing.T, wire.Builder, json.RawMessage) wire.Builder
	check func(*testing.T, *wire.Message, json.RawMessage)
}

func codecOf[T any](field wire.Field, put func(wire.Builder, T) wire.Builder, get func(*wire.Message) (T, bool)) codec {
	decode := func(t *testing.T, raw json.RawMessage) (v T) {
		if err := json.Unmarshal(raw, &v); err != nil {
			t.Fatal(err)
		}
		return v
	}
	return codec{
		field: field,
		put:   func(t *testing.T, b wire.Builder, raw json.RawMessage) wire.Builder { return put(b, decode(t, raw)) },
		check: func(t *testing.T, m *wire.Message, raw json.RawMessage) {
			if got, ok := get(m); !ok || !reflect.DeepEqual(got, decode(t, raw)) {
				t.Errorf("%v = %+v, %t; want %s", field, got, ok, raw)
			}
		},
	}
}

func textCodec(field wire.Field, put func(wire.Builder, string) wire.Builder, get func(*wire.Message) ([]byte, bool)) codec {
	return codecOf(field, put, func(m *wire.Message) (string, bool) {
		text, ok := get(m)
		return string(text), ok
	})
}

func flagCodec(field wire.Field, put func(wire.Builder, bool) wire.Builder, get func(*wire.Message) (bool, bool)) codec {
	return codecOf(field, func(b wire.Builder, n int) wire.Builder { return put(b, n == 1) }, func(m *wire.Message) (int, bool) {
		set, ok := get(m)
		return numeric(set), ok
	})
}

func listCodec(field wire.Field, put func(wire.Builder, ...string) wire.Builder, get func(*wire.Message) (wire.URIList, bool)) codec {
	return codecOf(field, func(b wire.Builder, uris []string) wire.Builder { return put(b, uris...) }, func(m *wire.Message) (uris []string, _ bool) {
		list, ok := get(m)
		for uri := range list.All() {
			uris = append(uris, string(uri))
		}
		return uris, ok && list.Len() == len(uris)
	})
}

// The fields of clause 8.3 have no getters of their own.
func rawTextCodec(field wire.Field, put func(wire.Builder, string) wire.Builder) codec {
	return textCodec(field, put, func(m *wire.Message) ([]byte, bool) {
		f, ok := m.Get(field)
		return f.Text(), ok
	})
}

func rawNumberCodec(field wire.Field, put func(wire.Builder, uint16) wire.Builder) codec {
	return codecOf(field, put, func(m *wire.Message) (uint16, bool) {
		f, ok := m.Get(field)
		return uint16(f.Number()), ok
	})
}

func numeric(set bool) int {
	if set {
		return 1
	}
	return 0
}

type (
	builder = wire.Builder
	message = wire.Message
)

var codecs = map[string]codec{
	"floor_priority":     codecOf(wire.FieldPriority, builder.Priority, (*message).Priority),
	"duration":           codecOf(wire.FieldDuration, builder.Duration, (*message).Duration),
	"queue_info":         codecOf(wire.FieldQueueInfo, builder.QueueInfo, (*message).QueueInfo),
	"queue_size":         codecOf(wire.FieldQueueSize, builder.QueueSize, (*message).QueueSize),
	"sequence":           codecOf(wire.FieldSequence, builder.Sequence, (*message).Sequence),
	"source":             codecOf(wire.FieldSource, builder.Source, (*message).Source),
	"audio_ssrc":         codecOf(wire.FieldAudioSSRC, builder.AudioSSRC, (*message).AudioSSRC),
	"queue_purpose":      codecOf(wire.FieldQueuePurpose, builder.QueuePurpose, (*message).QueuePurpose),
	"queue_result":       codecOf(wire.FieldQueueResult, builder.QueueResult, (*message).QueueResult),
	"granted_party":      textCodec(wire.FieldGrantedParty, builder.GrantedParty, (*message).GrantedParty),
	"user_id":            textCodec(wire.FieldUserID, builder.UserID, (*message).UserID),
	"queued_user_id":     textCodec(wire.FieldQueuedUserID, builder.QueuedUserID, (*message).QueuedUserID),
	"functional_alias":   textCodec(wire.FieldFunctionalAlias, builder.FunctionalAlias, (*message).FunctionalAlias),
	"revoke_user_id":     textCodec(wire.FieldRevokeUserID, builder.RevokeUserID, (*message).RevokeUserID),
	"group_id":           textCodec(wire.FieldGroupID, builder.GroupID, (*message).GroupID),
	"permission":         flagCodec(wire.FieldPermission, builder.Permission, (*message).Permission),
	"media_flow":         flagCodec(wire.FieldMediaFlow, builder.MediaFlow, (*message).MediaFlow),
	"granted_users":      listCodec(wire.FieldGrantedUsers, builder.GrantedUsers, (*message).GrantedUsers),
	"functional_aliases": listCodec(wire.FieldFunctionalAliases, builder.FunctionalAliases, (*message).FunctionalAliases),
	"queued_users":       listCodec(wire.FieldQueuedUsers, builder.QueuedUsers, (*message).QueuedUsers),
	"warning_text":       rawTextCodec(wire.FieldWarningText, builder.WarningText),
	"group_identity":     rawTextCodec(wire.FieldGroupIdentity, builder.GroupIdentity),
	"inviting_user":      rawTextCodec(wire.FieldInvitingUser, builder.InvitingUser),
	"invited_user":       rawTextCodec(wire.FieldInvitedUser, builder.InvitedUser),
	"reason_code":        rawNumberCodec(wire.FieldReasonCode, builder.ReasonCode),
	"reason_cause":       rawNumberCodec(wire.FieldReasonCause, builder.ReasonCause),
	"answer_state":       rawNumberCodec(wire.FieldAnswerState, func(b builder, n uint16) builder { return b.AnswerState(n == 1) }),

	"floor_indicator": codecOf(wire.FieldIndicator, builder.Indicator,
		func(m *message) (wire.Indicator, bool) { return m.Indicator(), m.Has(wire.FieldIndicator) }),
	"message_type": codecOf(wire.FieldMessageType,
		func(b builder, n uint8) builder { return b.Acknowledged(wire.FloorKind(n)) },
		func(m *message) (uint8, bool) { k, ok := m.Acknowledged(); return k.Subtype(), ok }),
	"monitoring_state": flagCodec(wire.FieldMonitoring,
		func(b builder, active bool) builder {
			return b.Monitoring(map[bool]wire.Monitoring{false: wire.MonitoringInactive, true: wire.MonitoringActive}[active])
		},
		func(m *message) (bool, bool) { s, ok := m.Monitoring(); return s == wire.MonitoringActive, ok }),
	"reject_cause": codecOf(wire.FieldRejectCause,
		func(b builder, c cause) builder { return b.RejectCause(c.Cause, c.Phrase) },
		func(m *message) (cause, bool) { c, text, ok := m.RejectCause(); return cause{c, string(text)}, ok }),
	"ssrcs": codecOf(wire.FieldSSRCs,
		func(b builder, ssrcs []uint32) builder { return b.SSRCs(ssrcs...) },
		func(m *message) ([]uint32, bool) { l, ok := m.SSRCs(); return slices.Collect(l.All()), ok }),
	"track_info": codecOf(wire.FieldTrackInfo,
		func(b builder, t track) builder {
			return b.TrackInfo(wire.TrackInfo{Queueing: t.Queueing == 1, ParticipantType: []byte(t.Type)}, t.References...)
		},
		func(m *message) (track, bool) {
			t, ok := m.TrackInfo()
			return track{numeric(t.Queueing), string(t.ParticipantType), slices.Collect(t.References())}, ok
		}),
	"location": codecOf(wire.FieldLocation,
		func(b builder, l location) builder { return b.Location(wire.Location(l)) },
		func(m *message) (location, bool) { l, ok := m.Location(); return location(l), ok }),
	"locations": codecOf(wire.FieldLocations,
		func(b builder, list []location) builder {
			var items []wire.Location
			for _, l := range list {
				items = append(items, wire.Location(l))
			}
			return b.Locations(items...)
		},
		func(m *message) (items []location, _ bool) {
			list, ok := m.Locations()
			for l := range list.All() {
				items = append(items, location(l))
			}
			return items, ok && list.Len() == len(items)
		}),
	"tmgi": codecOf(wire.FieldTMGI,
		func(b builder, t tmgi) builder { return b.TMGI(wire.TMGI(t)) },
		func(m *message) (tmgi, bool) { t, ok := m.TMGI(); return tmgi(t), ok }),
	"subchannel": codecOf(wire.FieldSubchannel,
		func(b builder, s subchannel) builder { return b.Subchannel(s.Subchannel) },
		func(m *message) (subchannel, bool) { s, ok := m.Subchannel(); return subchannel{s, 0}, ok }),
	"MCSC subchannel": codecOf(wire.FieldMBSSubchannel,
		func(b builder, s subchannel) builder { return b.MBSSubchannel(s.Subchannel, s.ssrc) },
		func(m *message) (subchannel, bool) { s, ssrc, ok := m.MBSSubchannel(); return subchannel{s, ssrc}, ok }),
	"mbs_session_id": codecOf(wire.FieldMBSSessionID,
		func(b builder, id octets) builder { return b.MBSSessionID(id) },
		func(m *message) (octets, bool) { return m.MBSSessionID() }),
	"pck_i_message": codecOf(wire.FieldKeyMessage,
		func(b builder, key octets) builder { return b.KeyMessage(key) },
		func(m *message) (octets, bool) { f, ok := m.Get(wire.FieldKeyMessage); return f.Value(), ok }),
	"media_streams": codecOf(wire.FieldMediaStreams,
		func(b builder, s streams) builder { return b.MediaStreams(s.Audio, s.Control) },
		func(m *message) (s streams, _ bool) {
			f, ok := m.Get(wire.FieldMediaStreams)
			s.Audio, s.Control = f.Pair()
			return s, ok
		}),
	"session_identity": codecOf(wire.FieldSessionIdentity,
		func(b builder, s session) builder { return b.SessionIdentity(s.Type, s.URI) },
		func(m *message) (session, bool) {
			f, ok := m.Get(wire.FieldSessionIdentity)
			return session{uint8(f.Number()), string(f.Text())}, ok
		}),
}

// The composite values of the vectors.
type (
	cause struct {
		Cause  wire.Cause
		Phrase string
	}
	track struct {
		Queueing   int
		Type       string `json:"participant_type"`
		References []uint32
	}
	streams struct {
		Audio   uint8 `json:"audio_mline"`
		Control uint8 `json:"control_mline"`
	}
	session struct {
		Type uint8
		URI  string
	}
	subchannel struct {
		wire.Subchannel
		ssrc uint32
	}
	octets   []byte
	location wire.Location
	tmgi     wire.TMGI
	network  struct{ MCC, MNC string }
)

func (o *octets) UnmarshalText(text []byte) (err error) {
	*o, err = hex.DecodeString(string(text))
	return err
}

func (n network) hex() string {
	if n.MCC == "" {
		return ""
	}
	mnc := n.MNC + "f"
	return string([]byte{n.MCC[1], n.MCC[0], mnc[2], n.MCC[2], mnc[1], mnc[0]})
}

func (t *tmgi) UnmarshalJSON(data []byte) error {
	var v struct {
		network
		ServiceID string `json:"service_id"`
	}
	if err := json.Unmarshal(data, &v); err != nil {
		return err
	}
	return (*wire.TMGI)(t).UnmarshalText([]byte(v.ServiceID + v.hex()))
}

func (l *location) UnmarshalJSON(data []byte) error {
	var v struct {
		network
		Type          wire.LocationType
		ECI, TAC, SAI uint32
		Area          uint32 `json:"mbsfn_area"`
		Altitude      uint32 `json:"alt_raw"`
		Latitude      uint32 `json:"lat_raw"`
		Longitude     uint32 `json:"lon_raw"`
	}
	if err := json.Unmarshal(data, &v); err != nil {
		return err
	}
	*l = location{Type: v.Type, Code: v.ECI | v.TAC | v.SAI | v.Area | v.Altitude, Latitude: v.Latitude, Longitude: v.Longitude}
	_, err := hex.Decode(l.PLMN[:], []byte(v.hex()))
	return err
}

func (s *subchannel) UnmarshalJSON(data []byte) error {
	var v struct {
		Audio     uint8  `json:"audio_mline"`
		Floor     uint8  `json:"floor_mline"`
		FloorPort uint16 `json:"floor_port"`
		MediaPort uint16 `json:"media_port"`
		SSRC      uint32 `json:"floor_ssrc"`
		Address   netip.Addr
	}
	err := json.Unmarshal(data, &v)
	s.Subchannel = wire.Subchannel{AudioMLine: v.Audio, FloorMLine: v.Floor, Address: v.Address, MediaPort: v.MediaPort, FloorPort: v.FloorPort}
	s.ssrc = v.SSRC
	return err
}
