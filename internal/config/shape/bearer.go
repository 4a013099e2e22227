package shape

import (
	"math"
	"net/netip"
	"regexp"
	"time"

	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
)

const (
	maxMLine     = 15 // four bits (clause 8.4.3.3)
	maxAnnounced = 32 // TMGIs in either list of an announcement
	maxAreas     = 256
	maxBitrate   = 4_000_000 // kbit/s: MB2-C has 32 bits for bit/s
)

var profileNames = []string{wire.ProfileMCMC.String(), wire.ProfileMCCP2.String(), wire.ProfileMCCP3.String()}

// Bearer reads a bearer, without its TMGI and name. One that is negotiated gets its
// tunnel from a BM-SC.
func Bearer(v strict.Value, negotiated bool, sendBuffer int) mbms.BearerConfig {
	generalPurpose := v.Require("general_purpose", "the multicast group and port that clients were told of, as in 239.10.0.1:20000")
	b := mbms.BearerConfig{
		Link:           readLink(v, negotiated, sendBuffer),
		GeneralPurpose: Endpoint(generalPurpose),
		Subchannels:    readSubchannels(v.Require("subchannels", "groups and ports, as in {groups: 239.10.1.0/24, media_port: 20002}")),
		Profile:        strict.Choice[mbms.Profile](v.Get("profile"), profileNames),
	}
	b.Service = readService(v, b.Subchannels.Groups.Addr())
	if announcement := v.Get("announcement"); announcement.Present() {
		b.AnnounceEvery, b.Announcements = readAnnouncement(announcement, b.Profile)
	}

	if gp := b.GeneralPurpose; gp.IsValid() && (!gp.Addr().IsMulticast() || gp.Port() == 0) {
		generalPurpose.Failf("%s is not a multicast endpoint: use a group within 224.0.0.0/4 or ff00::/8, and a port from 1", gp)
	}
	if b.Subchannels.Contains(b.GeneralPurpose) {
		generalPurpose.Failf("%s is also one of the subchannels %s on line %d: use another group or port", b.GeneralPurpose, b.Subchannels.Groups, v.Get("subchannels").Line())
	}
	checkFamily(generalPurpose, b.GeneralPurpose.Addr(), b.Subchannels.Groups)
	checkFamily(v.Get("source"), b.Link.Source, b.Subchannels.Groups)
	return b
}

func readLink(v strict.Value, negotiated bool, sendBuffer int) mbms.Link {
	far, near := v.Get("tunnel"), v.Get("tunnel_source")
	l := mbms.Link{
		Name: Name(v.Get("interface")), Source: HostAddress(v.Get("source")), Tunnel: Endpoint(far), TunnelSource: Endpoint(near),
		TTL: strict.Int[uint8](v.Get("ttl"), 16, 1, math.MaxUint8), DSCP: DSCP(v.Get("dscp")), SendBuffer: sendBuffer,
	}
	switch {
	case far.Present() || negotiated:
		v.Require("source", "the address that clients see the multicast come from")
	case near.Present():
		near.Failf("is only for a tunnel: remove it, or give tunnel")
	default:
		v.Require("interface", "the name of the link that leads to the bearer, or a tunnel")
	}
	if a := l.Tunnel.Addr(); a.IsValid() && (a.IsUnspecified() || a.IsMulticast() || l.Tunnel.Port() == 0) {
		far.Failf("%s is not the endpoint of a BM-SC: give a unicast address, and a port from 1", l.Tunnel)
	}
	if a := l.TunnelSource.Addr(); a.IsMulticast() || a.IsValid() && l.Tunnel.IsValid() && a.Is4() != l.Tunnel.Addr().Is4() {
		near.Failf("%s cannot send to the tunnel: give a unicast address of this host, in the tunnel's IP version", a)
	}
	return l
}

func readService(v strict.Value, group netip.Addr) mbms.Service {
	// AMR-WB at 23.85 kbit/s in SRTP, 50 packets a second, and a conversation's control messages.
	const talkerPayloadKbps, packetsPerSecond, missionCriticalVoice = 45, 50, 65
	bitrate := v.Get("bitrate_kbps")
	s := mbms.Service{
		Bitrate:       strict.Int(bitrate, 0, 1, maxBitrate),
		TalkerBitrate: strict.Int(v.Get("talker_kbps"), talkerPayloadKbps+packetsPerSecond*udp.Headers(group)*8/1000, 1, maxBitrate),
		Areas:         List(v.Get("service_areas"), maxAreas, func(v strict.Value) uint16 { return strict.Int[uint16](v, 0, 0, math.MaxUint16) }),
		QCI:           strict.Int[uint8](v.Get("qci"), missionCriticalVoice, 1, 254),
		MSCCK:         Key(v.Get("mscck")),
		Frequency:     strict.Int[uint32](v.Get("frequency"), 0, 1, math.MaxUint32),
	}
	if s.Bitrate > 0 && s.Bitrate < s.TalkerBitrate {
		bitrate.Failf("%d is too little for one talker, who takes %d: raise it, or lower talker_kbps", s.Bitrate, s.TalkerBitrate)
	}
	return s
}

var nameForm = regexp.MustCompile(`^[A-Za-z][\w.-]{0,63}$`)

// isBearerName reports whether text is a bearer's name, which cannot also be a TMGI.
func isBearerName(text string) bool {
	_, err := mbms.ParseTMGI(text)
	return err != nil && nameForm.MatchString(text)
}

// BearerName reads one.
func BearerName(v strict.Value) string {
	if !isBearerName(v.Text()) {
		v.Failf("%s will not do: use a letter and up to 63 letters, digits, _, . or -, that could not be a TMGI", strict.Quote(v.Text()))
	}
	return v.Text()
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
		Groups:     Prefix(groups),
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
func readAnnouncement(v strict.Value, profile mbms.Profile) (every time.Duration, list []mbms.Announcement) {
	every = strict.Duration(v.Require("interval", "the time between announcements, as in 5s"), 0, 10*time.Millisecond)
	tmgis := TMGIs(v.Get("tmgis"), maxAnnounced)
	if len(tmgis) == 0 {
		tmgis = []mbms.TMGI{{}} // its own
	}
	states := []wire.Monitoring{0, wire.MonitoringActive, wire.MonitoringInactive}
	a := mbms.Announcement{
		Alternatives: TMGIs(v.Get("alternatives"), maxAnnounced),
		Monitoring:   states[strict.Choice[int](v.Get("monitoring"), []string{"omit", "active", "inactive"})],
		OmitSSRC:     v.Get("omit_ssrc").Bool(),
	}
	if a.OmitSSRC && profile != wire.ProfileMCMC {
		v.Get("omit_ssrc").Failf("the profile %s has no such form: remove it, or use the profile %s", profile, wire.ProfileMCMC)
	}
	for _, a.TMGI = range tmgis {
		list = append(list, a)
	}
	return every, list
}
