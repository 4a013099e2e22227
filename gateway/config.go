package gateway

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"time"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// The limits that are not settings.
const (
	MaxWorkers         = 256
	MaxBearers         = 256
	MaxCPU             = 1023 // the highest that a worker can be pinned to
	MaxID              = 255  // bytes in the id of a session or a leg
	MaxURI             = 255  // bytes in the URI of a group or a user: what a field can carry
	maxParticipantType = 64   // bytes
)

// The sizes of the unicast sockets' buffers, in bytes, where none is set. Many
// legs share a socket, so the system's defaults are too small.
const (
	DefaultReceiveBuffer = 8 << 20
	DefaultSendBuffer    = 4 << 20
)

// Config describes a gateway. Zero values take their defaults.
type Config struct {
	// Controlling and Client are the gateway's addresses towards controlling functions and
	// towards clients. They may be the same.
	Controlling, Client unicast.Config
	// Ports is the range from which the legs' local ports are taken, on both addresses.
	Ports unicast.PortRange

	Bearers []mbms.BearerConfig
	// BearerNames are the names of bearers that PutBearer may bring.
	BearerNames []string
	// MBMS holds the timers and switches of clause 10.2. Its SSRC is random by
	// default.
	MBMS mbms.Settings
	// FloorTimers are for sessions whose floor control is the gateway's own.
	FloorTimers FloorTimers
	// Keys are the keys that a request may name by id alone.
	Keys map[mbms.KeyID]mbms.Key
	// Dialects lists controlling functions that make their copies in a way of
	// their own. The first match counts.
	Dialects []Dialect
	// ClientDialect is that of the legs and bearers that name none.
	ClientDialect mbms.ClientDialect

	// Workers is the number of goroutines that move packets. The default is one
	// for each of CPUs, or else one for every two of the host's, and at most 8.
	// They run best when GOMAXPROCS is greater.
	Workers int
	// CPUs pins each worker to one of these CPUs, in order and starting again at the end.
	CPUs   []int
	Limits Limits

	// ExpireAfter deletes a session that has had neither a packet nor a change for
	// this long. Zero means never.
	ExpireAfter time.Duration

	// Place is for a gateway that has bearers and keys in common with other hosts.
	Place ClusterPosition

	// Fastpath is optional, and must outlive the gateway.
	//
	// Deprecated: the only implementation is part of "mbmsgw serve". Leave it nil.
	Fastpath Fastpath
	// Store keeps the calls across a restart. It is optional, and must outlive the gateway.
	Store Store
}

// A ClusterPosition is where a host stands in a cluster of pairs. It gives the host subchannels
// and SRTCP indices that no other host has. The zero value is for a host on its own.
type ClusterPosition struct {
	// Pair is the number of the host's pair, which is below Pairs. Host is 0 or 1.
	Pair, Pairs, Host int
	// Epoch, if set, is higher than that of any earlier run in the pair. It lets the gateway
	// send under known keys before the store has answered.
	Epoch uint32
	// Drawn is the highest Epoch that this host has had, in this run or before.
	Drawn uint32
}

// Place is the former name of ClusterPosition.
//
// Deprecated: use ClusterPosition.
type Place = ClusterPosition

// A Dialect applies to the legs whose controlling function is within Prefix.
type Dialect struct {
	Prefix netip.Prefix
	mbms.Dialect
}

// Limits bound what signalling can make the gateway hold, and what peers can send.
type Limits struct {
	Sessions       int
	Legs           int
	LegsPerSession int
	Users          int // those who have reported that they hear a general purpose subchannel
	// ClientRate and ControllingRate are the packets a second that one leg takes from each
	// peer. A client's floor control datagram counts as ten.
	ClientRate, ControllingRate int
}

// DefaultLimits returns the limits that apply where none is set.
func DefaultLimits() Limits {
	return Limits{Sessions: 50_000, Legs: 250_000, LegsPerSession: 10_000, Users: 1_000_000, ClientRate: 5_000, ControllingRate: 250_000}
}

// Reloaded returns c with those settings of next that Reload applies.
func (c Config) Reloaded(next Config) Config {
	c.takeReloadable(&next)
	c.Bearers = next.Bearers
	return c
}

func (c *Config) takeReloadable(next *Config) {
	settings := next.MBMS
	settings.SSRC = c.MBMS.SSRC
	c.MBMS, c.FloorTimers, c.Limits, c.ExpireAfter, c.BearerNames, c.Keys = settings, next.FloorTimers, next.Limits, next.ExpireAfter, next.BearerNames, next.Keys
}

// WithDefaults returns c with its zero values replaced by the defaults.
func (c Config) WithDefaults() Config {
	c.Workers = cmp.Or(c.Workers, len(c.CPUs), min(max(runtime.NumCPU()/2, 1), 8))
	for _, side := range []*unicast.Config{&c.Controlling, &c.Client} {
		side.ReceiveBuffer, side.SendBuffer = cmp.Or(side.ReceiveBuffer, DefaultReceiveBuffer), cmp.Or(side.SendBuffer, DefaultSendBuffer)
	}
	c.Bearers = slices.Clone(c.Bearers)
	for i, b := range c.Bearers {
		c.Bearers[i] = b.ForDialect(c.ClientDialect)
	}
	c.MBMS = c.MBMS.WithDefaults()
	c.MBMS.SSRC = cmp.Or(c.MBMS.SSRC, rand.Uint32())
	l, d := c.Limits, DefaultLimits()
	c.Limits = Limits{
		cmp.Or(l.Sessions, d.Sessions), cmp.Or(l.Legs, d.Legs),
		cmp.Or(l.LegsPerSession, d.LegsPerSession), cmp.Or(l.Users, d.Users),
		cmp.Or(l.ClientRate, d.ClientRate), cmp.Or(l.ControllingRate, d.ControllingRate),
	}
	return c
}

func (c *Config) validate() error {
	switch {
	case c.Workers < 1 || c.Workers > MaxWorkers:
		return invalid("workers", "%d is out of range: use 1 to %d", c.Workers, MaxWorkers)
	case slices.ContainsFunc(c.CPUs, func(cpu int) bool { return cpu < 0 || cpu > MaxCPU }):
		return invalid("cpus", "%v is out of range: use 0 to %d", c.CPUs, MaxCPU)
	case len(c.Bearers) > MaxBearers:
		return invalid("bearers", "there are %d: use at most %d", len(c.Bearers), MaxBearers)
	case !isHost(c.Controlling.Address):
		return invalid("unicast.controlling.address", "give one unicast address of this host")
	case !isHost(c.Client.Address):
		return invalid("unicast.client.address", "give one unicast address of this host")
	}
	for p, side := range [peers]unicast.Config{c.Controlling, c.Client} {
		if a := side.Advertised; a.IsValid() && (!isHost(a) || a.Is4() != side.Address.Is4()) {
			return invalid("unicast."+Peer(p).String()+".advertised_address", "%s cannot stand for %s: give a unicast address of the same IP version", a, side.Address)
		}
	}
	need := c.Workers
	if c.Controlling.Address == c.Client.Address {
		need *= 2
	}
	if c.Ports.First == 0 || c.Ports.Blocks() < need {
		return invalid("unicast.ports", "%s is too small for %d workers: give at least %d ports, from an even one", c.Ports, c.Workers, 4*need)
	}
	return c.checkMSCCKs()
}

// workerSettings returns the part that workers take again at a reload.
func (c *Config) workerSettings() worker.Settings {
	return worker.Settings{MBMS: c.MBMS, FloorTimers: c.FloorTimers, Rates: [peers]int{Controlling: c.Limits.ControllingRate, Client: c.Limits.ClientRate}}
}

// advertised returns the gateway's endpoints towards a peer as that peer is to be told them.
func (c *Config) advertised(p Peer, local unicast.Endpoints) unicast.Endpoints {
	if address := [peers]netip.Addr{c.Controlling.Advertised, c.Client.Advertised}[p]; address.IsValid() && local.Media.IsValid() {
		for _, endpoint := range []*netip.AddrPort{&local.Media, &local.RTCP, &local.Floor} {
			*endpoint = netip.AddrPortFrom(address, endpoint.Port())
		}
	}
	return local
}

// dialectOf returns the dialect of the controlling function at an address.
func (c *Config) dialectOf(address netip.Addr) mbms.Dialect {
	for _, d := range c.Dialects {
		if d.Prefix.Contains(address) {
			return d.Dialect
		}
	}
	return mbms.Dialect{}
}

func (c *Config) hasBearer(tmgi mbms.TMGI) bool {
	return slices.ContainsFunc(c.Bearers, func(b mbms.BearerConfig) bool { return b.TMGI == tmgi })
}
