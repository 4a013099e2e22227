package mbms

import (
	"mbmsgw/internal/forwarding"
	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/wire"
)

// This file names the internal types that the package's signatures mention, because a
// program in another module cannot import the packages that define them.

// TMGI is a Temporary Mobile Group Identity, which identifies a bearer.
type TMGI = wire.TMGI

// ParseTMGI reads a TMGI written in hex, such as "00000100f110".
func ParseTMGI(text string) (TMGI, error) { return wire.ParseTMGI(text) }

// Key is a key for SRTCP, or only the ID of one. Printing a Key shows its KeyID and never the
// secret.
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

// The codings of subchannel control messages.
const (
	ProfileMCMC  = wire.ProfileMCMC  // RTCP APP name MCMC, group in field 2: the present form
	ProfileMCCP2 = wire.ProfileMCCP2 // name MCCP, group in field 2
	ProfileMCCP3 = wire.ProfileMCCP3 // name MCCP, group in field 3: the oldest form
)

// Announcement is the content of a Bearer Announcement.
type Announcement = wire.Announcement

// Monitoring is the monitoring state in an Announcement. The zero value leaves the field out.
type Monitoring = wire.Monitoring

// The monitoring states, which tell clients whether to monitor the announced bearer.
const (
	MonitoringInactive = wire.MonitoringInactive
	MonitoringActive   = wire.MonitoringActive
)

// PacketID identifies an RTP packet by its SSRC, timestamp and sequence number.
type PacketID = wire.PacketID

// Tally counts packets and their bytes.
type Tally = udp.Tally

// Message is a floor control message. Its Parse method fills it in from a packet.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Message = wire.Message

// Builder appends the fields of a message that Profile.Build has begun.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Builder = wire.Builder

// MessageKind says which message of clause 8 a Message or a Builder holds.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type MessageKind = wire.Kind

// The subchannel control messages (clause 8.4), whose coding depends on the Profile.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
const (
	MapGroupToBearer   = wire.MapGroupToBearer
	UnmapGroupToBearer = wire.UnmapGroupToBearer
	ApplicationPaging  = wire.ApplicationPaging
	BearerAnnouncement = wire.BearerAnnouncement
)

// Outbox queues a worker's datagrams, and sends them in batches.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Outbox = udp.Outbox

// An Outlet describes a Sender's socket to a fast path.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Outlet = forwarding.Outlet

// A Broadcast is the next packets of a stream, which a fast path may send on a subchannel.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Broadcast = forwarding.Broadcast

// Delegated is the packets that a fast path has sent on a subchannel.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Delegated = forwarding.Sent
