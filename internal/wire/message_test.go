package wire_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"mbmsgw/internal/wire"
)

const (
	alice = "sip:alice@example.org"
	bob   = "sip:bob@example.org"
	group = "sip:fire-1@example.org"
)

func taken() wire.Builder { return wire.Build(nil, wire.FloorTaken, 1).Sequence(1) }

func TestMissingFieldLeavesTheRestReadable(t *testing.T) {
	var m wire.Message
	err := m.Parse(wire.Build(nil, wire.FloorTaken, 7).WantAck(true).GrantedParty(alice).Bytes())
	party, _ := m.GrantedParty()
	if !errors.Is(err, wire.ErrMissingField) || m.Kind != wire.FloorTaken || !m.Ack || m.SSRC != 7 || string(party) != alice {
		t.Errorf("got %v: %v, ack %t, SSRC %d, party %q", err, m.Kind, m.Ack, m.SSRC, party)
	}
	if missing := slices.Collect(m.Missing()); !slices.Equal(missing, []wire.Field{wire.FieldSequence}) {
		t.Errorf("missing %v", missing)
	}
}

func TestOverrunHidesEarlierFields(t *testing.T) {
	var m wire.Message
	err := m.Parse(vectorNamed(t, "error_field_overrun"))
	if _, ok := m.Sequence(); ok || !errors.Is(err, wire.ErrFieldOverrun) {
		t.Errorf("got %v, sequence readable: %t", err, ok)
	}
}

func TestPaddingCount(t *testing.T) {
	for count, want := range map[byte]error{
		0: wire.ErrBadPadding, 3: wire.ErrBadPadding, 4: nil, 8: wire.ErrMissingField, 12: wire.ErrBadPadding,
	} {
		packet := vectorNamed(t, "rtcp_padding_bit")
		packet[len(packet)-1] = count
		if err := new(wire.Message).Parse(packet); !errors.Is(err, want) {
			t.Errorf("count %d: got %v, want %v", count, err, want)
		}
	}
}

func TestFirstGoodFieldWins(t *testing.T) {
	m := parse(t, wire.Build(nil, wire.FloorIdle, 1).Raw(8, []byte{1}).Raw(111, []byte{0, 2}).Sequence(3).Bytes())
	if n, _ := m.Sequence(); n != 2 {
		t.Errorf("sequence %d, want 2", n)
	}
}

func TestMalformedValues(t *testing.T) {
	for name, c := range map[string]struct {
		kind  wire.Kind
		id    uint8
		value string
	}{
		"empty URI":             {wire.FloorRequest, 6, ""},
		"bare SSRC":             {wire.FloorRequest, 14, "01020304"},
		"URI list too short":    {wire.FloorRequest, 15, "02 0161"},
		"URI list too long":     {wire.FloorRequest, 15, "01 0161 00"},
		"SSRC list too short":   {wire.FloorRequest, 16, "0200 01020304"},
		"unknown location type": {wire.FloorRequest, 19, "08"},
		"location list cut":     {wire.FloorRequest, 20, "01 0401"},
		"half a reference":      {wire.FloorRequest, 11, "0100 0102"},
		"5-octet TMGI":          {wire.MapGroupToBearer, 1, "0102030405"},
		"port above 65535":      {wire.MapGroupToBearer, 0, "1000 00010000 e9fc0001"},
		"IPv6 in 4 octets":      {wire.MapGroupToBearer, 0, "1010 00009c42 e9fc0001"},
	} {
		var m wire.Message
		_ = m.Parse(wire.Build(nil, c.kind, 1).Raw(c.id, unhex(t, c.value)).Bytes())
		if fields := slices.Collect(m.Fields()); len(fields) != 1 || !fields[0].Malformed || m.Has(fields[0].Field) {
			t.Errorf("%s: got %+v", name, fields)
		}
	}
}

func TestAcknowledgedIgnoresTheAckBit(t *testing.T) {
	for value, want := range map[byte]wire.Kind{2: wire.FloorTaken, 18: wire.FloorTaken, 21: wire.FloorIdle, 12: wire.Unknown} {
		m := parse(t, wire.Build(nil, wire.FloorAck, 1).Source(0).Raw(12, []byte{value, 0}).Bytes())
		if got, ok := m.Acknowledged(); got != want || ok != (want != wire.Unknown) {
			t.Errorf("message type %d: got %v, %t", value, got, ok)
		}
	}
}

func TestEditsChangeNothingElse(t *testing.T) {
	build := func(ack bool, ssrc uint32, sequence byte) []byte {
		return wire.Build(nil, wire.FloorTaken, ssrc).WantAck(ack).Raw(99, []byte("kept")).Raw(111, []byte{0, sequence}).Bytes()
	}
	packet := build(true, 1, 2)
	m := parse(t, packet)
	m.ClearAck()
	m.SetSSRC(3)
	m.SetSequence(4)
	if want := build(false, 3, 4); !bytes.Equal(packet, want) || m.Ack || m.SSRC != 3 {
		t.Errorf("got %x, ack %t, SSRC %d; want %x", packet, m.Ack, m.SSRC, want)
	}

	want := vectorNamed(t, "bearer_announcement_without_ssrc")
	m = parse(t, bytes.Clone(want))
	m.ClearAck()
	m.SetSSRC(3)
	m.SetSequence(4)
	if !bytes.Equal(m.Bytes(), want) {
		t.Errorf("a message with nothing to edit became %x", m.Bytes())
	}
}

func TestEventIsEqualForCopies(t *testing.T) {
	want := parse(t, taken().GrantedParty(alice).AudioSSRC(9).Indicator(wire.NormalCall).Bytes()).Event()
	other := wire.Build(nil, wire.FloorTaken, 2).WantAck(true).Raw(116, []byte{0x80, 0}).Permission(false).
		Raw(14, []byte{0, 0, 0, 9, 0xff, 0xff}).Raw(106, []byte(alice)).Sequence(77).Raw(99, []byte{1})
	if got := parse(t, other.Bytes()).Event(); got != want {
		t.Errorf("got %#x, want %#x", got, want)
	}
}

func TestEventTellsEventsApart(t *testing.T) {
	seen := map[uint64]int{}
	for i, b := range []wire.Builder{
		wire.Build(nil, wire.FloorIdle, 1).Sequence(1),
		taken(), taken().GrantedParty(alice), taken().GrantedParty(bob), taken().UserID(alice),
		taken().AudioSSRC(0), taken().AudioSSRC(1), taken().SSRCs(1), taken().SSRCs(1, 2),
		taken().GrantedUsers(alice), taken().GrantedUsers(alice, bob),
		taken().Indicator(wire.EmergencyCall), taken().Indicator(wire.MultiTalker),
	} {
		event := parse(t, b.Bytes()).Event()
		if j, ok := seen[event]; ok {
			t.Errorf("events %d and %d hash alike", j, i)
		}
		seen[event] = i
	}
}

func TestTrackInfoLengthWithAndWithoutInnerPadding(t *testing.T) {
	for _, length := range []string{"0e", "0d"} {
		m := parse(t, unhex(t, "80cc0006 00000001 4d435054 0b"+length+"0107 756e6b6e6f776e00 01020304"))
		track, _ := m.TrackInfo()
		if !track.Queueing || string(track.ParticipantType) != "unknown" || !slices.Equal(slices.Collect(track.References()), []uint32{0x01020304}) {
			t.Errorf("length %s: got %+v", length, track)
		}
	}
}

func TestUnreadableTrackInfoIsStillSeen(t *testing.T) {
	for _, id := range []uint8{11, 114} {
		m := parse(t, taken().Raw(id, []byte{1}).Bytes())
		if _, ok := m.TrackInfo(); ok || !m.HasTrackInfo() {
			t.Errorf("ID %d: readable %t, seen %t", id, ok, m.HasTrackInfo())
		}
		if got := wire.Build(nil, m.Kind, 1).Copy(m, wire.FieldTrackInfo).Bytes(); !bytes.Equal(got, taken().Bytes()) {
			t.Errorf("ID %d survived a copy without Track Info: %x", id, got)
		}
	}
	if parse(t, taken().Bytes()).HasTrackInfo() {
		t.Error("Track Info seen where there is none")
	}
}

func TestTrackInfoPushThenPop(t *testing.T) {
	original := taken().Raw(200, []byte("kept")).TrackInfo(wire.TrackInfo{ParticipantType: []byte("medic")}, 5).Bytes()
	m := parse(t, original)
	first, _ := m.TrackInfo()

	m = parse(t, wire.Build(nil, m.Kind, m.SSRC).Copy(m, wire.FieldTrackInfo).TrackInfo(first, 6).Bytes())
	pushed, _ := m.TrackInfo()
	popped, reference, ok := pushed.Pop()
	if !ok || reference != 6 || !popped.SamePath(first) || pushed.SamePath(first) {
		t.Fatalf("popped %d, %t from %+v", reference, ok, pushed)
	}
	if got := wire.Build(nil, m.Kind, m.SSRC).Copy(m, wire.FieldTrackInfo).TrackInfo(popped).Bytes(); !bytes.Equal(got, original) {
		t.Errorf("got %x, want %x", got, original)
	}

	kept := popped.Clone()
	clear(m.Bytes())
	empty, reference, _ := kept.Pop()
	if _, _, ok := empty.Pop(); ok || reference != 5 || string(kept.ParticipantType) != "medic" {
		t.Errorf("the clone is %+v", kept)
	}
}
