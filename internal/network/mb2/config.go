// Package mb2 obtains a gateway's bearers from a BM-SC, the node of a mobile network that provides
// them, and keeps them active. It is the application server's side of MB2-C (3GPP TS 29.468).
//
// One goroutine does all the work. It compares the declared bearers with what the BM-SC has
// granted, makes the most urgent request, and gives the gateway the bearers that are then usable.
// A fault only changes the record of what is granted, so the same loop also does the recovery.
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
	// Peers are tried in order. The peer in use is kept for as long as it answers.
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

// A Peer is a BM-SC, and how to connect to it.
type Peer struct {
	// Address is the host and port of the BM-SC, or of an agent.
	Address string
	// Identity is the BM-SC's. If its Host is empty, any BM-SC that answers for the realm is used.
	diameter.Identity
	// TLS, if set, gives the configuration for each connection.
	TLS func() (*tls.Config, error)
}

// String returns a name that distinguishes peers, even if they are behind the same agent.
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
	Priority    uint8 `json:"Priority"` // from 1, the highest, to 15
	MayPreempt  bool  `json:"MayPreempt"`
	Preemptable bool  `json:"Preemptable"`
}

// terms are the properties of a bearer that the BM-SC is asked for. They are stored with its flow.
type terms struct {
	Areas   []uint16 `json:"Areas"`
	QCI     uint8    `json:"QCI"`
	Bitrate int      `json:"Bitrate"` // kbit/s
	ARP     ARP      `json:"ARP"`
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
