package config

import (
	"math"
	"net/netip"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/shape"
	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
)

const (
	maxMLine     = 15 // four bits (clause 8.4.3.3)
	maxAnnounced = 32 // TMGIs in either list of an announcement
)

var profileNames = []string{wire.ProfileMCMC.String(), wire.ProfileMCCP2.String(), wire.ProfileMCCP3.String()}

func readBearers(v strict.Value, sendBuffer int) (bearers []mbms.BearerConfig) {
	items := v.Items(gateway.MaxBearers)
	for _, item := range items {
		bearers = append(bearers, readBearer(item, sendBuffer))
	}
	checkBearersApart(items, bearers)
	return bearers
}

func readBearer(v strict.Value, sendBuffer int) mbms.BearerConfig {
	v.Unsupported("tunnel", "remove it, and give the interface that carries multicast to the bearer")
	generalPurpose := v.Require("general_purpose", "the multicast group and port that clients were told of, as in 239.10.0.1:20000")
	b := mbms.BearerConfig{
		TMGI: shape.TMGI(v.Require("tmgi", "12 hex digits, as in 00000100f110")),
		Link: mbms.Link{
			Name:       strict.Parse(v.Require("interface", "the name of the link that leads to the bearer"), "", parseName),
			Source:     hostAddress(v.Get("source")),
			TTL:        strict.Int[uint8](v.Get("ttl"), 16, 1, math.MaxUint8),
			DSCP:       dscp(v.Get("dscp")),
			SendBuffer: sendBuffer,
			Bitrate:    strict.Int(v.Get("bitrate_kbps"), 0, 1, maxLimit),
		},
		GeneralPurpose: shape.Endpoint(generalPurpose),
		Subchannels:    readSubchannels(v.Require("subchannels", "groups and ports, as in {groups: 239.10.1.0/24, media_port: 20002}")),
		Profile:        strict.Choice[mbms.Profile](v.Get("profile"), profileNames),
	}
	if announcement := v.Get("announcement"); announcement.Present() {
		b.AnnounceEvery, b.Announcements = readAnnouncement(announcement, b)
	}

	if gp := b.GeneralPurpose; gp.IsValid() && (!gp.Addr().IsMulticast() || gp.Port() == 0) {
		generalPurpose.Failf("%s is not a multicast endpoint: use a group within 224.0.0.0/4 or ff00::/8, and a port from 1", gp)
	}
	checkFamily(generalPurpose, b.GeneralPurpose.Addr(), b.Subchannels.Groups)
	checkFamily(v.Get("source"), b.Link.Source, b.Subchannels.Groups)
	return b
}

// checkFamily holds a bearer to one IP version, since it has one socket.
func checkFamily(v strict.Value, address netip.Addr, groups netip.Prefix) {
	if address.IsValid() && groups.IsValid() && address.Is4() != groups.Addr().Is4() {
		v.Failf("%s is not of the same IP version as the subchannel groups %s: use one version for the bearer", address, groups)
	}
}

func readSubchannels(v strict.Value) mbms.SubchannelRange {
	groups := v.Require("groups", "a range of multicast groups, as in 239.10.1.0/24")
	floorPort, floorMLine := v.Get("floor_port"), v.Get("floor_mline")
	r := mbms.SubchannelRange{
		Groups:     prefix(groups),
		MediaPort:  port(v.Require("media_port", "the UDP port of speech on every subchannel")),
		FloorPort:  port(floorPort),
		AudioMLine: strict.Int[uint8](v.Get("audio_mline"), 1, 1, maxMLine),
		FloorMLine: strict.Int[uint8](floorMLine, 2, 0, maxMLine),
	}
	// An aligned prefix that starts among the multicast addresses ends among them,
	// unless it is as wide as 224.0.0.0/3.
	if r.Groups.IsValid() && (!r.Groups.Addr().IsMulticast() || r.Groups.Bits() < 4) {
		groups.Failf("%s is not multicast: use groups within 224.0.0.0/4 or ff00::/8", r.Groups)
		r.Groups = netip.Prefix{}
	}

	switch shared := r.FloorPort == 0 || r.FloorPort == r.MediaPort; {
	case floorPort.Failed():
	case shared && floorMLine.Present() && r.FloorMLine != 0:
		floorMLine.Failf("is %d, but floor control shares the media port: remove it, or give another floor_port", r.FloorMLine)
	case shared:
		r.FloorPort, r.FloorMLine = 0, 0
	case r.FloorMLine == 0:
		floorMLine.Failf("0 puts floor control on the media port: remove floor_port, or use 1 to %d", maxMLine)
	case r.FloorMLine == r.AudioMLine:
		floorMLine.Failf("is %d, as is audio_mline: give each stream its own m-line", r.FloorMLine)
	}
	return r
}

func port(v strict.Value) uint16 { return strict.Int[uint16](v, 0, 1, math.MaxUint16) }

// readAnnouncement gives each TMGI a Bearer Announcement of its own (clause 8.4.7).
func readAnnouncement(v strict.Value, b mbms.BearerConfig) (every time.Duration, list []mbms.Announcement) {
	every = strict.Duration(v.Require("interval", "the time between announcements, as in 5s"), 0, 10*time.Millisecond)
	tmgis := shape.TMGIs(v.Get("tmgis"), maxAnnounced)
	if len(tmgis) == 0 {
		tmgis = []mbms.TMGI{b.TMGI}
	}
	states := []wire.Monitoring{0, wire.MonitoringActive, wire.MonitoringInactive}
	a := mbms.Announcement{
		Alternatives: shape.TMGIs(v.Get("alternatives"), maxAnnounced),
		Monitoring:   states[strict.Choice[int](v.Get("monitoring"), []string{"omit", "active", "inactive"})],
		OmitSSRC:     v.Get("omit_ssrc").Bool(),
	}
	if a.OmitSSRC && b.Profile != wire.ProfileMCMC {
		v.Get("omit_ssrc").Failf("the profile %s has no such form: remove it, or use the profile %s", b.Profile, wire.ProfileMCMC)
	}
	for _, a.TMGI = range tmgis {
		list = append(list, a)
	}
	return every, list
}
