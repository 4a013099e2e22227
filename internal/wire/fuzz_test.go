package wire_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

func FuzzDatagram(f *testing.F) {
	for _, v := range vectors(f) {
		f.Add([]byte(v.Hex))
		for _, mutant := range testenv.Mutants(40, v.Hex) {
			f.Add(mutant)
		}
	}
	f.Fuzz(func(t *testing.T, datagram []byte) { checkInvariants(t, slices.Clip(bytes.Clone(datagram))) })
}

// checkInvariants holds the codec to what must be true of any input.
func checkInvariants(t *testing.T, datagram []byte) {
	framed := wire.CheckFraming(datagram) == nil
	var m wire.Message
	for rest := datagram; len(rest) > 0; {
		var packet []byte
		packet, rest = wire.Next(rest)
		err := m.Parse(packet)
		if framed && (errors.Is(err, wire.ErrTruncated) || errors.Is(err, wire.ErrBadVersion)) {
			t.Fatalf("%x passed CheckFraming, yet: %v", datagram, err)
		}
		for f := range m.Fields() {
			checkReaders(t, f)
		}
		if missing := slices.Collect(m.Missing()); err == nil && len(missing) > 0 {
			t.Fatalf("%x was accepted without %v", packet, missing)
		}
		if err == nil {
			checkCopy(t, &m)
		}
	}
}

// checkReaders calls every reader, whether or not it suits the field.
func checkReaders(t *testing.T, f wire.RawField) {
	track := f.TrackInfo()
	if len(slices.Collect(f.URIs().All())) != f.URIs().Len() ||
		len(slices.Collect(f.SSRCs().All())) != f.SSRCs().Len() ||
		len(slices.Collect(f.Locations().All())) != f.Locations().Len() ||
		len(slices.Collect(track.References())) != track.Len() {
		t.Fatalf("a list in %+v is not as long as it says", f)
	}
	sub, _ := f.Subchannel()
	first, second := f.Pair()
	read := f.Number() != 0 || f.Text() != nil || first|second != 0 || f.TMGI().IsValid() ||
		sub.Address.IsValid() || f.Location() != wire.Location{} || track.Len() > 0
	if read && (f.Malformed || f.Field == wire.FieldUnknown) {
		t.Fatalf("a value was read from %+v", f)
	}
}

// checkCopy requires that a copy from another sender says the same.
func checkCopy(t *testing.T, m *wire.Message) {
	profile := wire.ProfileMCMC
	if string(m.Name()) == "MCCP" {
		profile = wire.ProfileMCCP2
	}
	again := parse(t, profile.Build(nil, m.Kind, m.SSRC+1).Copy(m).Bytes())
	same := slices.EqualFunc(slices.Collect(m.Fields()), slices.Collect(again.Fields()), func(a, b wire.RawField) bool {
		return a.ID == b.ID && a.Field == b.Field && a.Malformed == b.Malformed && bytes.Equal(a.Value(), b.Value())
	})
	if !same || again.Event() != m.Event() {
		t.Fatalf("%x was copied as %x", m.Bytes(), again.Bytes())
	}
}
