package wire_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"mbmsgw/internal/wire"
)

type vector struct {
	Name   string
	Hex    octets
	Expect struct {
		Error     string
		Messages  []expectedMessage
		Canonical bool
	}
}

type expectedMessage struct {
	Ignored, App, Message string
	Subtype               uint8
	Ack                   bool
	SSRC                  *uint32
	Fields                []expectedField
}

type expectedField struct {
	ID                 uint8
	Name               string
	Value              json.RawMessage
	Unknown, Malformed bool
	Raw                octets
}

var errorsByName = map[string]error{
	"truncated": wire.ErrTruncated, "bad_version": wire.ErrBadVersion, "bad_padding": wire.ErrBadPadding,
	"field_overrun": wire.ErrFieldOverrun, "missing_field": wire.ErrMissingField,
	"not_app": wire.ErrNotApp, "unknown_name": wire.ErrUnknownName, "unknown_subtype": wire.ErrUnknownSubtype,
}

func vectors(t testing.TB) []vector {
	t.Helper()
	data, err := os.ReadFile("testdata/wire.json")
	if err != nil {
		t.Fatal(err)
	}
	var all []vector
	if err := json.Unmarshal(data, &all); err != nil || len(all) == 0 {
		t.Fatalf("%d vectors: %v", len(all), err)
	}
	return all
}

func vectorNamed(t testing.TB, name string) []byte {
	t.Helper()
	for _, v := range vectors(t) {
		if v.Name == name {
			return v.Hex
		}
	}
	t.Fatalf("no vector %s", name)
	return nil
}

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func parse(t testing.TB, packet []byte) *wire.Message {
	t.Helper()
	var m wire.Message
	if err := m.Parse(packet); err != nil {
		t.Fatalf("Parse(%x): %v", packet, err)
	}
	return &m
}

func (e expectedMessage) kind() wire.Kind {
	for k := range wire.Kind(255) {
		if strings.EqualFold(k.String(), strings.ReplaceAll(e.Message, "_", " ")) {
			return k
		}
	}
	return wire.Unknown
}

func (e expectedMessage) codec(f expectedField) codec {
	if c, ok := codecs[e.App+" "+f.Name]; ok {
		return c
	}
	return codecs[f.Name]
}

func TestVectorsParse(t *testing.T) {
	var m wire.Message // shared, so that anything left over from the last packet shows
	for _, v := range vectors(t) {
		t.Run(v.Name, func(t *testing.T) {
			err := wire.CheckFraming(v.Hex)
			if v.Expect.Error != "" && err == nil {
				err = m.Parse(v.Hex)
			}
			if want := errorsByName[v.Expect.Error]; !errors.Is(err, want) {
				t.Fatalf("got %v, want %v", err, want)
			}
			if err != nil {
				return
			}
			rest := []byte(v.Hex)
			for _, want := range v.Expect.Messages {
				var packet []byte
				packet, rest = wire.Next(rest)
				if err := m.Parse(packet); !errors.Is(err, errorsByName[want.Ignored]) {
					t.Fatalf("got %v, want %q", err, want.Ignored)
				}
				if wire.IsApp(packet) != (want.App != "") {
					t.Errorf("IsApp(%x) is wrong", packet)
				}
				checkMessage(t, &m, want)
			}
			if len(rest) != 0 {
				t.Errorf("%x is left over", rest)
			}
		})
	}
}

func checkMessage(t *testing.T, m *wire.Message, want expectedMessage) {
	if m.Kind != want.kind() || m.Ack != want.Ack || string(m.Name()) != want.App || m.Subtype() != want.Subtype {
		t.Errorf("got %v, ack %t, %s subtype %d; want %+v", m.Kind, m.Ack, m.Name(), m.Subtype(), want)
	}
	if want.Ignored == "" && (m.HasSSRC() != (want.SSRC != nil) || m.HasSSRC() && m.SSRC != *want.SSRC) {
		t.Errorf("wrong SSRC %#x", m.SSRC)
	}
	fields := slices.Collect(m.Fields())
	if len(fields) != len(want.Fields) {
		t.Fatalf("got %d fields, want %d", len(fields), len(want.Fields))
	}
	good := map[wire.Field]bool{}
	for i, f := range fields {
		expected := want.Fields[i]
		c := want.codec(expected)
		if f.ID != expected.ID || f.Field != c.field || f.Malformed != expected.Malformed {
			t.Errorf("field %d is %+v, want %+v", i, f, expected)
		}
		switch {
		case expected.Unknown || expected.Malformed:
			if !bytes.Equal(f.Value(), expected.Raw) {
				t.Errorf("field %d holds %x, want %x", i, f.Value(), expected.Raw)
			}
		case !good[c.field]:
			good[c.field] = true
			c.check(t, m, expected.Value)
		}
	}
	for f := range wire.Field(255) {
		if m.Has(f) != good[f] {
			t.Errorf("Has(%v) = %t", f, m.Has(f))
		}
	}
}

func TestCanonicalVectorsEncode(t *testing.T) {
	for _, v := range vectors(t) {
		if !v.Expect.Canonical {
			continue
		}
		t.Run(v.Name, func(t *testing.T) {
			// An odd prefix shows that padding counts from the message, not the buffer.
			const prefix = "abc"
			got := []byte(prefix)
			for _, m := range v.Expect.Messages {
				b := wire.Build(got, m.kind(), *m.SSRC).WantAck(m.Ack)
				for _, f := range m.Fields {
					if f.Unknown {
						b = b.Raw(f.ID, f.Raw)
					} else {
						b = m.codec(f).put(t, b, f.Value)
					}
				}
				if b.Err() != nil {
					t.Fatal(b.Err())
				}
				got = b.Bytes()
			}
			if want := append([]byte(prefix), v.Hex...); !bytes.Equal(got, want) {
				t.Errorf("\n got %x\nwant %x", got, want)
			}
		})
	}
}

func TestVectorsCutAtEveryByte(t *testing.T) {
	for _, v := range vectors(t) {
		whole := map[int]bool{}
		for rest := []byte(v.Hex); len(rest) > 0; {
			var packet []byte
			packet, rest = wire.Next(rest)
			whole[len(v.Hex)-len(rest)] = wire.CheckFraming(packet) == nil
		}
		for n := range len(v.Hex) {
			cut := v.Hex[:n:n]
			want := wire.ErrTruncated
			switch {
			case whole[n]:
				want = nil
			case v.Expect.Error == "bad_version" && n >= 4:
				want = wire.ErrBadVersion
			}
			if err := wire.CheckFraming(cut); !errors.Is(err, want) {
				t.Errorf("%s cut to %d octets: got %v, want %v", v.Name, n, err, want)
			}
			checkInvariants(t, cut)

			// With the length word made to agree, the cut lands among the fields.
			if n >= 12 && n%4 == 0 {
				cut = bytes.Clone(cut)
				cut[2], cut[3] = 0, uint8(n/4-1)
				checkInvariants(t, cut)
			}
		}
	}
}
