package decode_test

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/pion/rtcp"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/tools/decode"
	"mbmsgw/internal/wire"
)

const (
	floorIdle = "85cc0004112233444d4350540802ffff0d028000"
	voice     = "80e00102 00000140 cafebabe 010203"
)

type vector struct {
	Name, Hex string
	Expect    map[string]any
}

func vectors(t testing.TB) []vector {
	t.Helper()
	data, err := os.ReadFile("../../wire/testdata/wire.json")
	must(t, err)
	var all []vector
	must(t, json.Unmarshal(data, &all))
	return all
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	must(t, err)
	return b
}

func explainHex(text string, f decode.Format) (string, error) {
	var out strings.Builder
	err := decode.Hex(&out, text, f)
	return out.String(), err
}

func requirePrintable(t *testing.T, output string) {
	t.Helper()
	if !utf8.ValidString(output) || strings.ContainsFunc(output, func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }) {
		t.Fatalf("unprintable output %q", output)
	}
}

func TestJSONMatchesTheVectors(t *testing.T) {
	for _, v := range vectors(t) {
		t.Run(v.Name, func(t *testing.T) {
			out, err := explainHex(v.Hex, decode.JSON)
			if _, faulty := v.Expect["error"]; faulty != errors.Is(err, decode.ErrMalformed) || !faulty && err != nil {
				t.Errorf("got error %v", err)
			}
			var got map[string]any
			must(t, json.Unmarshal([]byte(out), &got))
			delete(v.Expect, "canonical")
			if !reflect.DeepEqual(got, v.Expect) {
				t.Errorf("\n got %v\nwant %v", got, v.Expect)
			}
		})
	}
}

func TestTextExplains(t *testing.T) {
	want := map[string][]string{
		"floor_taken_ack": {
			"Floor Taken (MCPT subtype 18) from SSRC 0x11223344, acknowledgement required\n",
			"  Floor Indicator: 0x8000 (normal call)\n", "1 (may request)", "latitude 48.85660 longitude 2.35219",
		},
		"floor_request_all_fields":                 {"emergency call, queueing supported", "0x01020304, 0xfffffffe", "cell 19088743 in PLMN 001-01"},
		"floor_deny_with_phrase":                   {`1 (another participant has the floor) "in use"`},
		"floor_revoke_preempted":                   {"4 (pre-empted)"},
		"floor_queue_position_info_not_queued":     {"Queue Info: not queued"},
		"floor_ack_from_participating_function":    {"Source: 1 (participating function)", "Message Type: 2 (Floor Taken)"},
		"map_group_ipv4":                           {"00000100f110 (service 000001, PLMN 001-01)", "233.252.0.1:40002 (m-line 1), floor control on port 40003"},
		"map_group_ipv6_no_floor_port_3_digit_mnc": {"[ff0e::db8:0:1]:50000 (m-line 3), floor control on the same port"},
		"bearer_announcement_without_ssrc":         {"without SSRC", "0 (inactive)"},
		"compound_rr_sdes_app":                     {"RTCP Receiver Report from SSRC 0x11223344", "CNAME: cf@x", "Floor Idle"},
		"unknown_subtypes_and_name_then_idle":      {`"MCPT" subtype 22, ignored: unknown subtype`, `"TEST" subtype 5`},
		"unknown_fields_short_and_long_length":     {"Unknown field 191, ignored: 010203"},
		"error_app_without_name":                   {"has 8 octets, and its header takes 12"},
		"error_version_1":                          {"has version 1, not 2"},
		"error_length_beyond_datagram":             {"claims 52 octets and has 16"},
		"error_stray_octets_after_message":         {"2 octets at offset 16"},
		"error_field_overrun":                      {"Floor Taken", "Message Sequence Number: 1", "(field_overrun)"},
		"error_map_16_bit_ports":                   {"MBMS Subchannel is malformed", "no usable MBMS Subchannel"},
	}
	for _, v := range vectors(t) {
		out, _ := explainHex(v.Hex, decode.Text)
		for _, phrase := range want[v.Name] {
			if !strings.Contains(out, phrase) {
				t.Errorf("%s lacks %q:\n%s", v.Name, phrase, out)
			}
		}
		if out == "" || strings.Contains(out, "%!") {
			t.Errorf("%s: got %q", v.Name, out)
		}
		delete(want, v.Name)
	}
	if len(want) > 0 {
		t.Errorf("no such vectors: %v", want)
	}
}

func TestBeyondTheVectors(t *testing.T) {
	report, err := rtcp.Marshal([]rtcp.Packet{
		&rtcp.SenderReport{SSRC: 1, PacketCount: 50, Reports: []rtcp.ReceptionReport{{SSRC: 2, FractionLost: 64, TotalLost: 0xffffff}}},
		&rtcp.Goodbye{Sources: []uint32{1}, Reason: "done"},
	})
	must(t, err)
	southWest := wire.Build(nil, wire.FloorRequest, 1).Locations(
		wire.Location{Type: wire.LocationCoordinates, Latitude: 0xc00000, Longitude: 0xc00000},
		wire.Location{Type: wire.LocationAltitude, Code: 0x8005},
	).Bytes()
	notification := wire.Build(nil, wire.GroupDynamicDataNotify, 1).Status(1).CallOngoing(true).Bytes()

	for _, c := range []struct {
		hex       string
		format    decode.Format
		want      string
		malformed bool
	}{
		{voice, decode.Text, "RTP from SSRC 0xcafebabe: sequence 258, timestamp 320, payload type 96, 3 octets, marker\n", false},
		{voice, decode.JSON, `{"rtp":{"ssrc":3405691582,"sequence":258,"timestamp":320,"payload_type":96,"marker":true,"payload_size":3}}`, false},
		{"a0600102 00000140 cafebabe ff", decode.Text, "SSRC 0xcafebabe: sequence 258, timestamp 320, payload type 96, payload size unknown", false},
		{"80600102 00000140", decode.JSON, `{"error":"truncated"}`, true},
		{"", decode.JSON, `{"error":"truncated"}`, true},
		{hex.EncodeToString(report), decode.Text, "Hears SSRC 0x00000002: 25.0% lost lately, -1 in all", false},
		{hex.EncodeToString(report), decode.Text, `RTCP Goodbye from SSRC 0x00000001: "done"`, false},
		{hex.EncodeToString(southWest), decode.Text, "latitude -45.00000 longitude -90.00000, altitude -5 m", false},
		{hex.EncodeToString(notification), decode.JSON, `{"id":0,"name":"status","value":1},{"id":2,"name":"call_ongoing","value":1}`, false},
		{"80cc0003 00000001 4d435054 63000000", decode.JSON, `{"id":99,"unknown":true,"raw":""}`, false},
		{"85cc0002 00000001 4d435054" + floorIdle, decode.JSON, `[{"ignored":"missing_field","app":"MCPT","subtype":5},{"app":"MCPT"`, true},
	} {
		out, err := explainHex(c.hex, c.format)
		if !strings.Contains(out, c.want) || errors.Is(err, decode.ErrMalformed) != c.malformed {
			t.Errorf("%s: got %q, %v; want %q", c.hex, out, err, c.want)
		}
	}
}

func TestPastedHex(t *testing.T) {
	want, err := explainHex(floorIdle, decode.JSON)
	must(t, err)
	for _, text := range []string{
		"0x" + floorIdle, "0X" + strings.ToUpper(floorIdle) + "\r\n",
		"85:cc:00:04:11:22:33:44:4d:43:50:54:08:02:ff:ff:0d:02:80:00",
		" 85cc 0004\t1122-3344\n4d435054\u00a00802ffff 0d028000 ",
		"0x85, 0xcc, 0x00, 0x04, 0x11223344, 0x4d435054, 0x0802ffff, 0x0d028000",
	} {
		if got, err := explainHex(text, decode.JSON); got != want || err != nil {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

func TestBadHexIsLocated(t *testing.T) {
	for text, want := range map[string]string{
		"85 cg":     `'g' at position 5`,
		"850xcc":    `'x' at position 4`,
		"\u00a085é": `'é' at position 4`,
		"85\x1b":    `'\x1b' at position 3`,
		"85c":       "odd number of hex digits (3)",
		"0x5, 0xc":  "group at position 1 has 1 digit",
	} {
		out, err := explainHex(text, decode.JSON)
		if out != "" || err == nil || errors.Is(err, decode.ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %q, %v; want %q", text, out, err, want)
		}
	}
}

func TestPacketTextCannotControlATerminal(t *testing.T) {
	const hostile = "é\x1b[2J\r\nFrame 9\x7f\u009b\u202e\U000e0001"
	floor := wire.Build(nil, wire.FloorDeny, 1).RejectCause(1, hostile+"\xff").UserID(hostile).GrantedUsers(hostile).
		TrackInfo(wire.TrackInfo{ParticipantType: []byte(hostile)}).Bytes()
	others, err := rtcp.Marshal([]rtcp.Packet{
		&rtcp.SourceDescription{Chunks: []rtcp.SourceDescriptionChunk{{Items: []rtcp.SourceDescriptionItem{{Type: 0x1b, Text: hostile}}}}},
		&rtcp.Goodbye{Reason: hostile},
		&rtcp.ApplicationDefined{Name: "\x1b[2J"},
	})
	must(t, err)
	input := hex.EncodeToString(floor) + hex.EncodeToString(others)

	for _, format := range []decode.Format{decode.Text, decode.JSON} {
		out, err := explainHex(input, format)
		must(t, err)
		requirePrintable(t, out)
		if strings.Contains(out, "\nFrame 9") || !strings.Contains(out, "é") {
			t.Errorf("got %s", out)
		}
		if format == decode.JSON {
			var got struct {
				Messages []struct{ Fields []struct{ Value any } }
			}
			must(t, json.Unmarshal([]byte(out), &got))
			if user := got.Messages[0].Fields[1].Value; user != hostile {
				t.Errorf("escaping changed the value to %q", user)
			}
		}
	}
}

func FuzzHex(f *testing.F) {
	for _, v := range vectors(f) {
		f.Add(unhex(f, v.Hex))
		for _, mutant := range testenv.Mutants(20, unhex(f, v.Hex)) {
			f.Add(mutant)
		}
	}
	f.Add(unhex(f, voice))
	f.Fuzz(func(t *testing.T, payload []byte) {
		for _, format := range []decode.Format{decode.Text, decode.JSON} {
			out, err := explainHex(hex.EncodeToString(payload), format)
			if out == "" || err != nil && !errors.Is(err, decode.ErrMalformed) || format == decode.JSON && !json.Valid([]byte(out)) {
				t.Fatalf("got %q, %v", out, err)
			}
			requirePrintable(t, out)
		}
	})
}
