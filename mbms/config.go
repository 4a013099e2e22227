// Package mbms is the participating function's MBMS subchannel control
// (3GPP TS 24.380 clause 10.2): it decides when a group call takes a subchannel
// of a bearer, and lets each packet onto it once.
//
// MBMS is the multicast service of an LTE network. A bearer is one of its multicast
// channels, and is divided into subchannels. A conversation is a spell of talk during which
// a group call holds a subchannel. The controlling function is the call's server, which
// sends a copy of each packet on every leg, that is, for every client. Clause numbers refer
// to TS 24.380 unless another specification is named.
//
// A program that embeds the gateway needs only the types that describe bearers and
// settings. The deprecated names are the state machine that the gateway's workers run.
// That is a Session, which does no I/O: it takes its time from a timer wheel, and sends to
// an Output, which outside tests is a Sender.
package mbms

import (
	"cmp"
	"math"
	"net/netip"
	"reflect"
	"time"
)

// Timers are the timers and the counter of clauses 11.1.4 and 11.2.4. Map Group To Bearer
// tells a group's clients which subchannel to listen to, and Unmap Group To Bearer tells them
// to leave it.
type Timers struct {
	T15 time.Duration // silence that ends a conversation
	T16 time.Duration // the interval between Map Group To Bearer messages
	T17 time.Duration // the interval between Unmap Group To Bearer messages
	C17 int           // repeats of Unmap Group To Bearer, after the first
}

// DefaultTimers returns the values that the specification suggests.
func DefaultTimers() Timers {
	return Timers{T15: 30 * time.Second, T16: 500 * time.Millisecond, T17: 200 * time.Millisecond, C17: 3}
}

// Settings apply to every conversation. A zero duration or count takes its default.
type Settings struct {
	Timers
	// SSRC identifies the gateway in the Floor Ack and subchannel control messages that it
	// sends.
	SSRC uint32
	// StampSSRC puts SSRC in floor control messages on a subchannel as well, for
	// clients that accept only the SSRC which they saw in Map Group To Bearer.
	StampSSRC bool
	// MinListeners is how many of a session's clients must hear a bearer's general
	// purpose subchannel before a conversation starts there. The default is 1.
	MinListeners int
	// AcceptLowerAfter lets a lower message sequence number through once no Floor
	// Idle or Floor Taken has come for this long. Zero means never.
	AcceptLowerAfter time.Duration
	// IgnoreClientAcks keeps a client's Floor Ack from restarting T15, for clients
	// that send it as a keep-alive.
	IgnoreClientAcks bool
	// EvictAfter lets a conversation that finds no free subchannel move the longest silent
	// conversation to unicast, if that has been silent for at least this long. Zero means
	// never.
	EvictAfter time.Duration
}

// WithDefaults returns s with its zero values replaced by the defaults.
func (s Settings) WithDefaults() Settings {
	d := DefaultTimers()
	s.Timers = Timers{cmp.Or(s.T15, d.T15), cmp.Or(s.T16, d.T16), cmp.Or(s.T17, d.T17), cmp.Or(s.C17, d.C17)}
	s.MinListeners = cmp.Or(s.MinListeners, 1)
	return s
}

// maxSubchannels is the most subchannels that a bearer can have. If its range of multicast
// groups is larger, only the first addresses are used.
const maxSubchannels = 1 << 16

// BearerConfig describes an activated MBMS bearer.
//
// The JSON names here and in Service, Link and SubchannelRange are the stored format, and
// must not change.
type BearerConfig struct {
	TMGI TMGI `json:"TMGI"`
	Link Link `json:"Link"`
	Service
	// GeneralPurpose is the multicast endpoint of the general purpose subchannel, on which
	// clients learn which subchannel carries their group.
	GeneralPurpose netip.AddrPort  `json:"GeneralPurpose"`
	Subchannels    SubchannelRange `json:"Subchannels"`
	Profile        Profile         `json:"Profile"`
	// Dialect is that of the clients for which the bearer's messages are written.
	Dialect ClientDialect `json:"Dialect,omitzero"`
	// AnnounceEvery is the interval of Bearer Announcement. Zero means never.
	AnnounceEvery time.Duration `json:"AnnounceEvery"`
	// Announcements are sent on this bearer's general purpose subchannel. An announcement
	// without a TMGI describes this bearer.
	Announcements []Announcement `json:"Announcements"`
}

// ForDialect returns c as it is for a gateway whose clients have a dialect by default. MCOP
// clients need a port for floor control, so a bearer for them that has none gets the second port
// after its media port.
func (c BearerConfig) ForDialect(byDefault ClientDialect) BearerConfig {
	c.Dialect = c.Dialect.Or(byDefault)
	if r := &c.Subchannels; c.Dialect == MCOPClient && r.FloorPort == 0 && r.MediaPort <= math.MaxUint16-2 {
		r.FloorPort, r.FloorMLine = r.MediaPort+2, 2
		if r.AudioMLine == r.FloorMLine {
			r.FloorMLine = 1
		}
	}
	return c
}

// SameSubchannels reports whether c and d differ only in Link and Service, so that
// conversations can continue when d replaces c.
func (c BearerConfig) SameSubchannels(d BearerConfig) bool {
	c.Link, c.Service = d.Link, d.Service
	c.Dialect, d.Dialect = cmp.Or(c.Dialect, StandardClient), cmp.Or(d.Dialect, StandardClient)
	return reflect.DeepEqual(c, d)
}

// Service is the part of a bearer's description that can change while its conversations
// continue. Every field is optional.
type Service struct {
	// Name identifies a bearer whose TMGI may change, because a BM-SC (the network's broadcast
	// and multicast service centre) assigns it.
	Name string `json:"Name"`
	// Bitrate is the bearer's guaranteed bit rate, and TalkerBitrate is the share that is
	// reserved for each talker, both in kbit/s of IP packets. If both are set, a conversation
	// is admitted only if its talkers fit.
	Bitrate       int `json:"Bitrate"`
	TalkerBitrate int `json:"TalkerBitrate"`
	// Areas, QCI and Frequency are the MBMS service areas, the QoS class and the radio
	// frequency that are announced to clients.
	Areas     []uint16 `json:"Areas"`
	QCI       uint8    `json:"QCI"`
	Frequency uint32   `json:"Frequency"`
	// MSCCK, if set, is the key that protects subchannel control messages.
	MSCCK Key `json:"MSCCK,omitzero"`
}

// Link says how a bearer's packets leave the host.
type Link struct {
	// Name and Index identify the network interface. A tunnel does not need them.
	Name  string `json:"Name"`
	Index int    `json:"Index"`
	// Down says that nothing can be sent. The other fields may then be unknown.
	Down   bool       `json:"Down"`
	Source netip.Addr `json:"Source"`
	TTL    uint8      `json:"TTL"`
	DSCP   uint8      `json:"DSCP"`
	// SendBuffer is the socket's buffer size in bytes; 0 keeps the system's default.
	SendBuffer int `json:"SendBuffer"`
	// Tunnel, if set, is the BM-SC's end of an MB2-U tunnel. The gateway's end is TunnelSource
	// if that is set. Otherwise it is any port of Source if the host has that address, and
	// failing that the kernel chooses.
	Tunnel       netip.AddrPort `json:"Tunnel"`
	TunnelSource netip.AddrPort `json:"TunnelSource"`
}

// String returns the interface, the tunnel or both.
func (l Link) String() string {
	switch {
	case !l.Tunnel.IsValid():
		return l.Name
	case l.Name == "":
		return l.Tunnel.String()
	}
	return l.Tunnel.String() + " on " + l.Name
}

// A SubchannelRange gives each subchannel a group address of its own, and the
// same ports.
type SubchannelRange struct {
	Groups    netip.Prefix `json:"Groups"`
	MediaPort uint16       `json:"MediaPort"`
	FloorPort uint16       `json:"FloorPort"`
	// AudioMLine and FloorMLine are the numbers of the m-lines in the bearer's SDP, counted
	// from 1. If FloorMLine is 0, floor control shares the media port.
	AudioMLine uint8 `json:"AudioMLine"`
	FloorMLine uint8 `json:"FloorMLine"`
}

// Len returns the number of subchannels.
func (r SubchannelRange) Len() int {
	if !r.Groups.IsValid() {
		return 0
	}
	return min(1<<min(r.Groups.Addr().BitLen()-r.Groups.Bits(), 30), maxSubchannels)
}

// Contains reports whether an endpoint is one of the subchannels'.
func (r SubchannelRange) Contains(endpoint netip.AddrPort) bool {
	return r.Groups.Contains(endpoint.Addr()) && r.uses(endpoint.Port())
}

// SharedPort returns a port on which the two ranges have a group in common, or 0.
func (r SubchannelRange) SharedPort(other SubchannelRange) uint16 {
	for _, port := range []uint16{r.MediaPort, r.FloorPort} {
		if r.Groups.Overlaps(other.Groups) && other.uses(port) {
			return port
		}
	}
	return 0
}

func (r SubchannelRange) uses(port uint16) bool {
	return port != 0 && (port == r.MediaPort || port == r.FloorPort)
}

// A ClientDialect names the habits of a kind of client. The zero value stands for the gateway's
// default, which is StandardClient unless it is configured.
type ClientDialect uint8

// The dialects of clients.
const (
	StandardClient ClientDialect = iota + 1
	MCOPClient                   // built on the MCOP SDK
)

// Or returns d, or for the zero value a default that is not StandardClient.
func (d ClientDialect) Or(byDefault ClientDialect) ClientDialect {
	if d == 0 && byDefault != StandardClient {
		return byDefault
	}
	return d
}

// A Dialect describes how a controlling function's copies of one packet differ from leg to
// leg.
type Dialect struct {
	// PerLegNumbering is for a controlling function that counts message sequence numbers
	// separately for each leg, so that copies of one event have different numbers.
	PerLegNumbering bool
	// LeadLeg is for a controlling function that rewrites RTP headers for each leg, so that
	// copies cannot be recognised. The stream of one leg is then sent on the bearer for all.
	LeadLeg bool
}
