package bench

import (
	"encoding/binary"
	"net/netip"
)

// A workload describes the calls that a system is given.
type workload struct {
	groups, listeners int
	// onePort makes the controlling function send every leg's packets from one endpoint.
	onePort bool
	// unicast leaves every leg off the bearer, so that the gateway relays each copy.
	unicast bool
	// batched sends several packets of a leg with one system call (UDP_SEGMENT), which lets one
	// CPU offer more than the gateway can handle on another.
	batched bool
	// protected gives every side and session a key.
	protected bool
	// ownFloor gives the gateway the controlling role. Each group then has one more leg, whose client
	// talks, and a quarter of those who hear it are on unicast.
	ownFloor bool
}

// onBearer returns how many legs of a group listen to the bearer. They are its first legs.
func (s workload) onBearer() int {
	switch {
	case s.unicast:
		return 0
	case s.ownFloor:
		return s.listeners - s.listeners/4
	default:
		return s.listeners
	}
}

// copiesPerPacket returns how many copies of each packet of speech arrive at the system.
func (s workload) copiesPerPacket() int {
	if s.ownFloor {
		return 1
	}
	return s.listeners
}

// deliveriesPerCopy returns how many clients must hear each copy that arrives.
func (s workload) deliveriesPerCopy() int { return s.listeners / s.copiesPerPacket() }

// batchSize returns the number of packets that are sent on a leg at a time.
func (s workload) batchSize() int {
	if s.batched {
		return largestBatch
	}
	return 1
}

const largestBatch = 16

func (s workload) legs() int { return s.groups * s.listeners }

// The controlling function uses separate ports for each leg, and moves to another address when the
// ports run out. Each client has its own address, and moves to another port when the addresses run
// out.
const (
	legsPerAddress = 4000
	clientsPerPort = 1 << 14
	firstPort      = 5000
	portStep       = 4
	floorOffset    = 2
)

func endpoint(within netip.Prefix, host, port int) netip.AddrPort {
	address := within.Addr().As4()
	binary.BigEndian.PutUint32(address[:], binary.BigEndian.Uint32(address[:])+1+uint32(host))
	return netip.AddrPortFrom(netip.AddrFrom4(address), uint16(firstPort+port*portStep))
}

// controlling and client return a leg's media endpoints. If the gateway has the controlling role,
// the talker of group n has the endpoint controlling(n).
func (s workload) controlling(leg int) netip.AddrPort {
	if s.onePort {
		leg = 0
	}
	return endpoint(controllingRange, leg/legsPerAddress, leg%legsPerAddress)
}

func client(leg int) netip.AddrPort {
	return endpoint(clientRange, leg%clientsPerPort, leg/clientsPerPort)
}

// legOf is the inverse of client.
func legOf(client netip.AddrPort) int {
	address, first := client.Addr().As4(), clientRange.Addr().As4()
	return int(binary.BigEndian.Uint32(address[:])-binary.BigEndian.Uint32(first[:])) - 1 + (int(client.Port())-firstPort)/portStep*clientsPerPort
}

func floorOf(media netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(media.Addr(), media.Port()+floorOffset)
}

// A target is where the system under test wants a leg's packets.
type target struct {
	Media, Floor netip.AddrPort
}

// The RTP packet is AMR-WB at 23.85 kbit/s. Its SSRC is 1 + its group, and its
// payload begins with the time at which this copy was sent.
const (
	packetSize   = 74
	payloadType  = 96
	frameTicks   = 320
	stampOffset  = 12
	speechOffset = stampOffset + 8
	speech       = "The rest is these 54 octets, which the receiver checks"
)
