// Package mb2 obtains a gateway's bearers from a BM-SC, as the GCS AS of MB2-C
// (3GPP TS 29.468), and keeps them.
//
// One goroutine does all of it. It compares the bearers that are declared with what
// the BM-SC has granted, makes the one request that is due, and gives the gateway
// whichever bearers are then usable. A fault only changes what is held to be granted,
// so setting up again is no procedure of its own.
package mb2

import (
	"crypto/tls"
	"slices"
	"time"

	"mbmsgw/internal/network/mb2/diameter"
	"mbmsgw/mbms"
)

// MaxPeers is the most BM-SCs that can be configured.
const MaxPeers = 4

// Config says how to reach BM-SCs.
type Config struct {
	Origin diameter.Identity
	// Peers are tried in turn. The one in use is kept for as long as it answers.
	Peers []Peer
	// Heartbeat is the silence after which the path is tested, and Timeout how long
	// an answer may take.
	Heartbeat, Timeout time.Duration
	// OutageLimit is how long bearers are trusted once the path has failed.
	OutageLimit time.Duration
	// Features is sent as Feature-List, in which HeartbeatFeature is the heartbeat's bit.
	Features, HeartbeatFeature uint32
	// MarkMandatory sets the M bit of the borrowed AVPs on which dictionaries disagree.
	MarkMandatory bool
}

// A Peer is a BM-SC, and the way to it.
type Peer struct {
	// Address is the host and port of the BM-SC, or of an agent.
	Address string
	// Identity is the BM-SC's. Without a Host, it is whichever answers for the realm.
	diameter.Identity
	// TLS, if set, gives the configuration for each connection.
	TLS func() (*tls.Config, error)
}

// String tells peers apart, even behind one agent.
func (p Peer) String() string {
	if p.Host == "" {
		return p.Address
	}
	return p.Host + "@" + p.Address
}

// A Declared bearer is one to ask for. It has a Name, Areas, a QCI and a Bitrate, and
// neither a TMGI nor a Tunnel.
type Declared struct {
	mbms.BearerConfig
	ARP ARP
}

// ARP is an allocation and retention priority (TS 23.203 clause 6.1.7.3).
type ARP struct {
	Priority                uint8 // 1, the highest, to 15
	MayPreempt, Preemptable bool
}

// terms are what the BM-SC is told of a bearer.
type terms struct {
	Areas   []uint16
	QCI     uint8
	Bitrate int // kbit/s
	ARP     ARP
}

func (d *Declared) terms() terms { return terms{d.Areas, d.QCI, d.Bitrate, d.ARP} }

// modifiable reports whether a bearer can go from t to u while it is active (clause 5.3.4).
func (t terms) modifiable(u terms) bool { return t.QCI == u.QCI && t.Bitrate == u.Bitrate }

func (t terms) equal(u terms) bool {
	return t.modifiable(u) && t.ARP == u.ARP && slices.Equal(t.Areas, u.Areas)
}

func (t terms) avps() diameter.Set {
	bitrate := uint32(t.Bitrate) * 1000
	return diameter.Set{
		diameter.QoSInformation.Of(diameter.Set{
			diameter.QCI.Of(uint32(t.QCI)), diameter.MaxBitrate.Of(bitrate), diameter.GuaranteedBitrate.Of(bitrate),
			diameter.RetentionPriority.Of(diameter.Set{
				diameter.PriorityLevel.Of(uint32(t.ARP.Priority)), diameter.MayPreempt.Of(t.ARP.MayPreempt), diameter.Preemptable.Of(t.ARP.Preemptable),
			}),
		}),
		diameter.ServiceArea.Of(t.Areas),
	}
}
