// Package mbms is the participating function's MBMS subchannel control
// (3GPP TS 24.380 clause 10.2): it decides when a group call takes a subchannel
// of a bearer, and lets each packet onto it once.
//
// A Session is the state machine. It does no I/O and takes its time from a
// timer wheel; what it sends goes to an Output, of which Sender is the real one.
package mbms

import (
	"cmp"
	"net/netip"
	"reflect"
	"time"

	"mbmsgw/internal/wire"
)

// TMGI names a bearer.
type TMGI = wire.TMGI

// ParseTMGI reads a TMGI written in hex, such as "00000100f110".
func ParseTMGI(text string) (TMGI, error) { return wire.ParseTMGI(text) }

// Key is a key for SRTCP, or its id alone. Printed, it shows only its KeyID.
type Key = wire.Key

// KeyID names a Key.
type KeyID = wire.KeyID

// ParseKey reads "id:key:rand" in hex, optionally with ":" and a CS-ID, or an id alone.
func ParseKey(text string) (Key, error) { return wire.ParseKey(text) }

// Subchannel is the multicast address and ports that one conversation uses.
type Subchannel = wire.Subchannel

// Profile is the coding of subchannel control messages. The zero value is that
// of current releases.
type Profile = wire.Profile

// Announcement is the content of a Bearer Announcement.
type Announcement = wire.Announcement

// Timers are the timers and the counter of clauses 11.1.4 and 11.2.4.
type Timers struct {
	T15 time.Duration // silence that ends a conversation
	T16 time.Duration // between Map Group To Bearer messages
	T17 time.Duration // between Unmap Group To Bearer messages
	C17 int           // repeats of Unmap Group To Bearer, after the first
}

// DefaultTimers returns the values that the specification suggests.
func DefaultTimers() Timers {
	return Timers{T15: 30 * time.Second, T16: 500 * time.Millisecond, T17: 200 * time.Millisecond, C17: 3}
}

// Settings apply to every conversation. A zero duration or count takes its default.
type Settings struct {
	Timers
	// SSRC is the participating function's own, in Floor Ack and subchannel control.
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
	// EvictAfter lets a conversation that finds no free subchannel move to unicast
	// the one that has been silent longest, if for at least this long. Zero means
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

// maxSubchannels is the most subchannels of one bearer. Of a larger range of
// groups, only the first are used.
const maxSubchannels = 1 << 16

// BearerConfig describes an activated MBMS bearer.
type BearerConfig struct {
	TMGI TMGI
	Link Link
	Service
	GeneralPurpose netip.AddrPort
	Subchannels    SubchannelRange
	Profile        Profile
	// AnnounceEvery is the interval of Bearer Announcement. Zero means never.
	AnnounceEvery time.Duration
	// Announcements are what is announced, on this bearer's general purpose
	// subchannel. One without a TMGI is of this bearer.
	Announcements []Announcement
}

// SameSubchannels reports whether conversations can go on as c becomes d.
func (c BearerConfig) SameSubchannels(d BearerConfig) bool {
	c.Link, c.Service = d.Link, d.Service
	return reflect.DeepEqual(c, d)
}

// Service is as much of a bearer as can change while its conversations go on. All of it is optional.
type Service struct {
	// Name is for a bearer whose TMGI may change, since a BM-SC hands it out.
	Name string
	// Bitrate is its guaranteed bit rate, and TalkerBitrate what is set aside of that
	// for each talker, in kbit/s of IP packets. With both, conversations are admitted
	// only while they fit.
	Bitrate, TalkerBitrate int
	// These are for announcing it to clients.
	Areas     []uint16
	QCI       uint8
	Frequency uint32
	// MSCCK, if set, protects subchannel control.
	MSCCK Key `json:",omitzero"`
}

// Link says how a bearer's packets leave the host.
type Link struct {
	// Name and Index are those of the interface. A tunnel needs none.
	Name  string
	Index int
	// Down says that nothing can be sent on it. The rest may then be unknown.
	Down      bool
	Source    netip.Addr
	TTL, DSCP uint8
	// SendBuffer is the socket's buffer size in bytes; 0 keeps the system's default.
	SendBuffer int
	// Tunnel, if set, is the BM-SC's end of an MB2-U tunnel. Ours is TunnelSource, or
	// else any port of Source if the host has that address, or else the kernel's choice.
	Tunnel, TunnelSource netip.AddrPort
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
	Groups               netip.Prefix
	MediaPort, FloorPort uint16
	// The numbers of the m-lines in the bearer's SDP, counted from 1. With
	// FloorMLine 0, floor control shares the media port.
	AudioMLine, FloorMLine uint8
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

// A Dialect is the way in which a controlling function makes its copies.
type Dialect struct {
	// PerLegNumbering is for one that counts message sequence numbers for each
	// leg, so that copies of one event bear different numbers.
	PerLegNumbering bool
	// LeadLeg is for one that rewrites RTP headers for each leg, so that copies
	// cannot be recognised: one leg's stream then stands for all.
	LeadLeg bool
}
