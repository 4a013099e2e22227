package wire_test

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"mbmsgw/internal/wire"
)

var subchannel4 = wire.Subchannel{
	AudioMLine: 1, FloorMLine: 2, Address: netip.MustParseAddr("233.252.0.1"), MediaPort: 40002, FloorPort: 40003,
}

func mustTMGI(t testing.TB, text string) wire.TMGI {
	t.Helper()
	id, err := wire.ParseTMGI(text)
	if err != nil {
		t.Fatal(err)
	}
	return id
}

func TestBuilderRefusesWhatItCannotEncode(t *testing.T) {
	long := strings.Repeat("x", wire.MaxText)
	mapping := func() wire.Builder { return wire.Build(nil, wire.MapGroupToBearer, 1) }
	huge := make([]byte, 65535)
	for name, c := range map[string]struct {
		b    wire.Builder
		want error
	}{
		"longest URI":     {taken().GrantedParty(long), nil},
		"URI":             {taken().GrantedParty(long + "x"), wire.ErrTooLong},
		"phrase":          {taken().RejectCause(1, long[1:]), wire.ErrTooLong},
		"URI list":        {taken().GrantedUsers(long[:127], long[:126]), wire.ErrTooLong},
		"63 SSRCs":        {taken().SSRCs(make([]uint32, 63)...), nil},
		"64 SSRCs":        {taken().SSRCs(make([]uint32, 64)...), wire.ErrTooLong},
		"references":      {taken().TrackInfo(wire.TrackInfo{}, make([]uint32, 64)...), wire.ErrTooLong},
		"locations":       {taken().Locations(make([]wire.Location, 255)...), wire.ErrTooLong},
		"long field":      {taken().Raw(192, make([]byte, 65536)), wire.ErrTooLong},
		"whole message":   {taken().Raw(192, huge).Raw(192, huge).Raw(192, huge).Raw(192, huge), wire.ErrTooLong},
		"location type":   {taken().Location(wire.Location{Type: 8}), wire.ErrBadValue},
		"cell identity":   {taken().Location(wire.Location{Type: wire.LocationECGI, Code: 1 << 28}), wire.ErrBadValue},
		"ack of a Map":    {taken().Acknowledged(wire.MapGroupToBearer), wire.ErrBadValue},
		"unknown kind":    {wire.Build(nil, wire.Unknown, 1).WantAck(true).Sequence(1), wire.ErrBadValue},
		"empty group":     {mapping().GroupID(""), wire.ErrBadValue},
		"zero TMGI":       {mapping().TMGI(wire.TMGI{}), wire.ErrBadValue},
		"no address":      {mapping().Subchannel(wire.Subchannel{}), wire.ErrBadValue},
		"m-line 16":       {mapping().Subchannel(wire.Subchannel{AudioMLine: 16, Address: subchannel4.Address}), wire.ErrBadValue},
		"foreign field":   {mapping().Sequence(1), wire.ErrWrongField},
		"foreign message": {mapping().Copy(parse(t, taken().Bytes())), wire.ErrWrongField},
		"first error":     {taken().UserID(long + "x").GroupID(group).Sequence(1), wire.ErrTooLong},
	} {
		if !errors.Is(c.b.Err(), c.want) || (c.b.Bytes() == nil) != (c.want != nil) {
			t.Errorf("%s: got %v and %d octets, want %v", name, c.b.Err(), len(c.b.Bytes()), c.want)
		}
	}
}

func TestBuilderLeavesOutWhatPeersWouldReject(t *testing.T) {
	if got := taken().GrantedParty("").Bytes(); !bytes.Equal(got, taken().Bytes()) {
		t.Errorf("an empty identity gave %x", got)
	}
	if m := parse(t, wire.Build(nil, wire.FloorRevoke, 1).WantAck(true).RejectCause(wire.RevokeTooLong, "").Bytes()); m.Ack {
		t.Error("Floor Revoke asks for an acknowledgement")
	}
}

func TestCopyOnly(t *testing.T) {
	m := parse(t, taken().UserID(alice).Raw(99, nil).Indicator(wire.DualFloor).Bytes())
	got := wire.Build(nil, wire.FloorRelease, 1).CopyOnly(m, wire.FieldIndicator).Bytes()
	if want := wire.Build(nil, wire.FloorRelease, 1).Indicator(wire.DualFloor).Bytes(); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestNotification(t *testing.T) {
	got := wire.Build(nil, wire.GroupDynamicDataNotify, 1).
		Status(1).StatusUser("a").CallOngoing(true).BroadcastAlias("b").RegroupAlias("c").GroupID("d").Bytes()
	want := unhex(t, "80cc0008 00000001 4d434e43 00020001 01016100 02010100 03016200 04016300 05016400")
	if !bytes.Equal(got, want) || slices.ContainsFunc(slices.Collect(parse(t, got).Fields()), func(f wire.RawField) bool { return f.Malformed }) {
		t.Errorf("got %x, want %x with every field well formed", got, want)
	}
}

func TestProfilesMatchTheVectors(t *testing.T) {
	const ssrc = 0x55667788
	bearer := mustTMGI(t, "00000100f110")
	mapped := subchannel4
	mapped.Address = netip.AddrFrom16(mapped.Address.As16())
	for name, got := range map[string][]byte{
		"map_group_ipv4":               wire.ProfileMCMC.AppendMap(nil, ssrc, group, bearer, mapped),
		"legacy_mccp_map_group_id_3":   wire.ProfileMCCP3.AppendMap(nil, ssrc, group, mustTMGI(t, "A1B2C3130014"), subchannel4),
		"unmap_group":                  wire.ProfileMCMC.AppendUnmap(nil, ssrc, group),
		"legacy_mccp_unmap_group_id_2": wire.ProfileMCCP2.AppendUnmap(nil, ssrc, group),
		"application_paging":           wire.ProfileMCMC.AppendPaging(nil, ssrc, "sip:ems@example.org"),
		"bearer_announcement_with_ssrc": wire.ProfileMCMC.AppendAnnouncement(nil, ssrc, wire.Announcement{
			TMGI: bearer, Alternatives: []wire.TMGI{mustTMGI(t, "000002")}, Monitoring: wire.MonitoringActive,
		}),
		"bearer_announcement_without_ssrc": wire.ProfileMCMC.AppendAnnouncement(nil, ssrc, wire.Announcement{
			TMGI: bearer, Monitoring: wire.MonitoringInactive, OmitSSRC: true,
		}),
	} {
		if want := vectorNamed(t, name); !bytes.Equal(got, want) {
			t.Errorf("%s:\n got %x\nwant %x", name, got, want)
		}
	}
}

func TestEarlyAnnouncementKeepsItsSSRCAndMonitoringState(t *testing.T) {
	m := parse(t, wire.ProfileMCCP3.AppendAnnouncement(nil, 7, wire.Announcement{
		TMGI: mustTMGI(t, "000001"), Monitoring: wire.MonitoringActive, OmitSSRC: true,
	}))
	if state, _ := m.Monitoring(); m.SSRC != 7 || state != wire.MonitoringActive || m.Has(wire.FieldGroupID) {
		t.Errorf("got %x", m.Bytes())
	}
}

func TestFailedAppendReturnsTheBuffer(t *testing.T) {
	dst := append(make([]byte, 0, 64), "kept"...)
	if got := wire.ProfileMCMC.AppendUnmap(dst, 1, strings.Repeat("x", wire.MaxText+1)); string(got) != "kept" {
		t.Errorf("got %q", got)
	}
}
