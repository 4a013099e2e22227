package schema

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
)

const (
	maxMLine     = 15 // An m-line's number has four bits (TS 24.380 clause 8.4.3.3).
	maxAnnounced = 32 // TMGIs in either list of an announcement
	maxAreas     = 256
	maxBitrate   = 4_000_000 // kbit/s: MB2-C has 32 bits for bit/s
)

// The values of Bearer.Origin.
const fromFile, fromAPI, fromMB2 = "file", "api", "mb2"

var (
	// profiles has the names of Bearer.Profile, indexed by their values.
	profiles = namesOf(wire.ProfileMCMC, wire.ProfileMCCP3)
	// monitorings has the names of Announcement.Monitoring, and monitoringStates their values.
	monitorings      = []string{"omit", "active", "inactive"}
	monitoringStates = []wire.Monitoring{0, wire.MonitoringActive, wire.MonitoringInactive}
)

// A Bearer is one broadcast channel of the mobile network. mbms.BearerConfig and
// gateway.Bearer explain the fields.
type Bearer struct {
	// The API takes the TMGI from the path. Package config reads TMGI and Name itself.
	TMGI         mbms.TMGI      `json:"tmgi" readonly:"true"`
	Name         string         `json:"name,omitzero" readonly:"true"`
	Origin       string         `json:"origin" readonly:"true" choices:"origins"`
	Interface    string         `json:"interface,omitzero" format:"name"`
	Tunnel       netip.AddrPort `json:"tunnel,omitzero" format:"endpoint"`
	TunnelSource netip.AddrPort `json:"-" key:"tunnel_source" format:"endpoint"`
	Bitrate      int            `json:"bitrate_kbps,omitzero" range:"1,maxBitrate"`
	// The default of TalkerBitrate depends on the IP version: see defaultTalkerBitrate.
	TalkerBitrate int      `json:"talker_kbps,omitzero" range:"1,maxBitrate"`
	Areas         []uint16 `json:"service_areas,omitempty" items:"maxAreas"`
	// The default QoS class is the one for mission critical voice.
	QCI       uint8  `json:"qci,omitzero" range:"1,254" default:"65"`
	Frequency uint32 `json:"frequency,omitzero" range:"1,4294967295"`
	// MSCCKKey protects subchannel control, and MSCCK is its id.
	MSCCKKey       *Key           `json:"-" key:"mscck"`
	MSCCK          mbms.KeyID     `json:"mscck_id,omitzero" readonly:"true"`
	Source         netip.Addr     `json:"source,omitzero" format:"host"`
	LinkUp         bool           `json:"link_up" readonly:"true"`
	TTL            uint8          `json:"ttl" range:"1,255" default:"16"`
	DSCP           uint8          `json:"dscp" range:"0,63" default:"46"`
	Profile        string         `json:"profile" choices:"profiles"`
	Dialect        string         `json:"dialect,omitzero" choices:"dialects"`
	GeneralPurpose netip.AddrPort `json:"general_purpose" format:"endpoint" required:"the multicast group and port that clients were told of, as in 239.10.0.1:20000"`
	Subchannels    Subchannels    `json:"subchannels" required:"groups and ports, as in {groups: 239.10.1.0/24, media_port: 20002}"`
	Announcement   *Announcement  `json:"-" key:"announcement"`
	Suspended      bool           `json:"suspended" readonly:"true"`
	Conversations  int            `json:"conversations" readonly:"true"`
	Listeners      int            `json:"listeners" readonly:"true"`
}

// ReadOrder implements strict.Orderer.
func (Bearer) ReadOrder() []string {
	return []string{
		"general_purpose", "tunnel", "tunnel_source", "interface", "source", "ttl", "dscp", "subchannels", "profile",
		"bitrate_kbps", "talker_kbps", "service_areas", "qci", "mscck",
	}
}

// Subchannels are the multicast groups and ports that a bearer gives to conversations.
type Subchannels struct {
	Groups     netip.Prefix `json:"groups" format:"prefix" required:"a range of multicast groups, as in 239.10.1.0/24"`
	MediaPort  uint16       `json:"media_port" range:"1,65535" required:"the UDP port of speech on every subchannel"`
	FloorPort  uint16       `json:"floor_port,omitempty" range:"1,65535"`
	AudioMLine uint8        `json:"audio_mline" range:"1,maxMLine" default:"1"`
	FloorMLine uint8        `json:"floor_mline" range:"0,maxMLine" default:"2"`
	Total      int          `json:"total" readonly:"true"`
	Free       int          `json:"free" readonly:"true"`
}

// ReadOrder implements strict.Orderer.
func (Subchannels) ReadOrder() []string { return []string{"groups", "floor_port", "floor_mline"} }

// An Announcement has a bearer send Bearer Announcement messages (TS 24.380 clause 8.4.7):
// one for each of TMGIs or, without those, one about the bearer itself.
type Announcement struct {
	Interval     strict.TextDuration `json:"interval" shortest:"10ms" required:"the time between announcements, as in 5s"`
	TMGIs        []mbms.TMGI         `json:"tmgis" items:"maxAnnounced" format:"tmgi"`
	Alternatives []mbms.TMGI         `json:"alternatives" items:"maxAnnounced" format:"tmgi"`
	Monitoring   string              `json:"monitoring" choices:"monitorings"`
	OmitSSRC     bool                `json:"omit_ssrc"`
}

// ReadBearer reads a bearer, without its TMGI and name. A negotiated bearer gets its
// tunnel later, from the network's broadcast centre (BM-SC).
func ReadBearer(v strict.Value, negotiated bool, sendBuffer int) mbms.BearerConfig {
	b := read[Bearer](v)
	if b.TalkerBitrate == 0 {
		b.TalkerBitrate = defaultTalkerBitrate(b.Subchannels.Groups.Addr())
	}
	b.checkRoute(v, negotiated)
	b.checkService(v)
	b.checkAddresses(v)
	cfg := b.spec()
	cfg.Link.SendBuffer, cfg.Dialect = sendBuffer, Dialect(v.Get("dialect"))
	return cfg
}

// defaultTalkerBitrate allows for AMR-WB at 23.85 kbit/s in SRTP, at 50 packets a second
// to a group's address, and for a conversation's control messages.
func defaultTalkerBitrate(group netip.Addr) int {
	const payloadKbps, packetsPerSecond = 45, 50
	return payloadKbps + packetsPerSecond*udp.Headers(group)*8/1000
}

// checkRoute requires a way for packets to leave the host: an interface, or a tunnel.
func (b Bearer) checkRoute(v strict.Value, negotiated bool) {
	far, near := v.Get("tunnel"), v.Get("tunnel_source")
	switch {
	case far.Present() || negotiated:
		v.Require("source", "the address that clients see the multicast come from")
	case near.Present():
		near.Failf("is only for a tunnel: remove it, or give tunnel")
	default:
		v.Require("interface", "the name of the link that leads to the bearer, or a tunnel")
	}
	if a := b.Tunnel.Addr(); a.IsValid() && (a.IsUnspecified() || a.IsMulticast() || b.Tunnel.Port() == 0) {
		far.Failf("%s is not the endpoint of a BM-SC: give a unicast address, and a port from 1", b.Tunnel)
	}
	if a := b.TunnelSource.Addr(); a.IsMulticast() || a.IsValid() && b.Tunnel.IsValid() && a.Is4() != b.Tunnel.Addr().Is4() {
		near.Failf("%s cannot send to the tunnel: give a unicast address of this host, in the tunnel's IP version", a)
	}
}

func (b Bearer) checkService(v strict.Value) {
	if b.Bitrate > 0 && b.Bitrate < b.TalkerBitrate {
		v.Get("bitrate_kbps").Failf("%d is too little for one talker, who takes %d: raise it, or lower talker_kbps", b.Bitrate, b.TalkerBitrate)
	}
	if b.Announcement != nil && b.Announcement.OmitSSRC && b.Profile != wire.ProfileMCMC.String() {
		v.Get("announcement").Get("omit_ssrc").Failf("the profile %s has no such form: remove it, or use the profile %s", b.Profile, wire.ProfileMCMC)
	}
}

func (b Bearer) checkAddresses(v strict.Value) {
	generalPurpose, groups := v.Get("general_purpose"), b.Subchannels.Groups
	if gp := b.GeneralPurpose; gp.IsValid() && (!gp.Addr().IsMulticast() || gp.Port() == 0) {
		generalPurpose.Failf("%s is not a multicast endpoint: use a group within 224.0.0.0/4 or ff00::/8, and a port from 1", gp)
	}
	if b.Subchannels.spec().Contains(b.GeneralPurpose) {
		generalPurpose.Failf("%s is also one of the subchannels %s on line %d: use another group or port", b.GeneralPurpose, groups, v.Get("subchannels").Line())
	}
	checkFamily(generalPurpose, b.GeneralPurpose.Addr(), groups)
	checkFamily(v.Get("source"), b.Source, groups)
}

// checkFamily restricts a bearer to one IP version, since it has one socket.
func checkFamily(v strict.Value, address netip.Addr, groups netip.Prefix) {
	if address.IsValid() && groups.IsValid() && address.Is4() != groups.Addr().Is4() {
		v.Failf("%s is not of the same IP version as the subchannel groups %s: use one version for the bearer", address, groups)
	}
}

// Check implements strict.Checker. If floor control shares the media port, Check
// clears FloorPort and FloorMLine.
func (s *Subchannels) Check(v strict.Value) {
	// An aligned prefix that starts among the multicast addresses ends among them,
	// unless it is as wide as 224.0.0.0/3.
	if s.Groups.IsValid() && (!s.Groups.Addr().IsMulticast() || s.Groups.Bits() < 4) {
		v.Get("groups").Failf("%s is not multicast: use groups within 224.0.0.0/4 or ff00::/8", s.Groups)
		s.Groups = netip.Prefix{}
	}

	floorMLine := v.Get("floor_mline")
	switch shared := s.FloorPort == 0 || s.FloorPort == s.MediaPort; {
	case v.Get("floor_port").Failed():
	case shared && floorMLine.Present() && s.FloorMLine != 0:
		floorMLine.Failf("is %d, but floor control shares the media port: remove it, or give another floor_port", s.FloorMLine)
	case shared:
		s.FloorPort, s.FloorMLine = 0, 0
	case s.FloorMLine == 0:
		floorMLine.Failf("0 puts floor control on the media port: remove floor_port, or use 1 to %d", maxMLine)
	case s.FloorMLine == s.AudioMLine:
		floorMLine.Failf("is %d, as is audio_mline: give each stream its own m-line", s.FloorMLine)
	}
}

func (b Bearer) spec() mbms.BearerConfig {
	cfg := mbms.BearerConfig{
		Link: mbms.Link{Name: b.Interface, Source: b.Source, Tunnel: b.Tunnel, TunnelSource: b.TunnelSource, TTL: b.TTL, DSCP: b.DSCP},
		Service: mbms.Service{
			Bitrate: b.Bitrate, TalkerBitrate: b.TalkerBitrate, Areas: b.Areas, QCI: b.QCI, Frequency: b.Frequency, MSCCK: b.MSCCKKey.spec(),
		},
		GeneralPurpose: b.GeneralPurpose, Subchannels: b.Subchannels.spec(), Profile: choice[mbms.Profile](profiles, b.Profile),
	}
	if b.Announcement != nil {
		cfg.AnnounceEvery, cfg.Announcements = time.Duration(b.Announcement.Interval), b.Announcement.spec()
	}
	return cfg
}

func (s Subchannels) spec() mbms.SubchannelRange {
	return mbms.SubchannelRange{Groups: s.Groups, MediaPort: s.MediaPort, FloorPort: s.FloorPort, AudioMLine: s.AudioMLine, FloorMLine: s.FloorMLine}
}

func (a Announcement) spec() (list []mbms.Announcement) {
	tmgis := a.TMGIs
	if len(tmgis) == 0 {
		tmgis = []mbms.TMGI{{}} // The zero TMGI stands for the bearer's own.
	}
	monitoring := monitoringStates[choice[uint8](monitorings, a.Monitoring)]
	for _, tmgi := range tmgis {
		list = append(list, mbms.Announcement{TMGI: tmgi, Alternatives: a.Alternatives, Monitoring: monitoring, OmitSSRC: a.OmitSSRC})
	}
	return list
}

// BearerOf is the inverse of ReadBearer, and also keeps the TMGI and the name.
func BearerOf(cfg mbms.BearerConfig) Bearer {
	link, r := cfg.Link, cfg.Subchannels
	return Bearer{
		TMGI: cfg.TMGI, Name: cfg.Name,
		Interface: link.Name, Source: link.Source, Tunnel: link.Tunnel, TunnelSource: link.TunnelSource, TTL: link.TTL, DSCP: link.DSCP,
		Bitrate: cfg.Bitrate, TalkerBitrate: cfg.TalkerBitrate, Areas: cfg.Areas, QCI: cfg.QCI, Frequency: cfg.Frequency,
		MSCCKKey: keyOf(cfg.MSCCK), MSCCK: cfg.MSCCK.ID, Profile: cfg.Profile.String(), Dialect: nameOfDialect(cfg.Dialect), GeneralPurpose: cfg.GeneralPurpose,
		Subchannels:  Subchannels{Groups: r.Groups, MediaPort: r.MediaPort, FloorPort: r.FloorPort, AudioMLine: r.AudioMLine, FloorMLine: r.FloorMLine},
		Announcement: announcementOf(cfg.AnnounceEvery, cfg.Announcements),
	}
}

// announcementOf expects announcements that differ only in their TMGIs, as Announcement.spec makes them.
func announcementOf(every time.Duration, list []mbms.Announcement) *Announcement {
	if len(list) == 0 {
		return nil
	}
	a := &Announcement{
		Interval: strict.TextDuration(every), Alternatives: list[0].Alternatives, OmitSSRC: list[0].OmitSSRC,
		Monitoring: monitorings[max(slices.Index(monitoringStates, list[0].Monitoring), 0)],
	}
	for _, announced := range list {
		if announced.TMGI.IsValid() {
			a.TMGIs = append(a.TMGIs, announced.TMGI)
		}
	}
	return a
}

// ShowBearer returns a bearer with its present state, as the API answers with it.
func ShowBearer(state gateway.Bearer) Bearer {
	b := BearerOf(state.BearerConfig)
	b.Dialect = cmp.Or(b.Dialect, dialects[0])
	switch {
	case state.Name != "":
		b.Origin = fromMB2
	case state.Added:
		b.Origin = fromAPI
	default:
		b.Origin = fromFile
	}
	b.LinkUp, b.Suspended, b.Conversations, b.Listeners = !state.Link.Down, state.Suspended, state.Conversations, state.Listeners
	b.Subchannels.Total, b.Subchannels.Free = state.Room, state.Room-state.Conversations-state.Kept
	return b
}
