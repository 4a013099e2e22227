package unicast

import (
	"errors"
	"fmt"
	"net/netip"
	"syscall"

	"mbmsgw/internal/host/udp"
)

// Config describes the gateway's address towards one kind of peer.
type Config struct {
	Address netip.Addr
	// Advertised, if set, is the address that peers are told in place of Address, for a host
	// that is itself behind a NAT which keeps its ports.
	Advertised netip.Addr
	DSCP       uint8
	// UniqueEndpoints promises that no two legs have the same remote endpoint, so that a side
	// can share sockets before its endpoints are known.
	UniqueEndpoints bool
	// ReceiveBuffer and SendBuffer are the sizes of the sockets' buffers in bytes. Zero keeps
	// the system's default.
	ReceiveBuffer, SendBuffer int
}

// A Reader reads the sockets of a SocketSet. It is called on the goroutine that owns the set.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Reader[T any] interface {
	// Watch is told of a new socket.
	Watch(*Port[T]) error
	// Unwatch is told of a socket that is about to close.
	Unwatch(*Port[T])
}

// A SocketSet is one worker's sockets on one address. One goroutine owns it.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type SocketSet[T any] struct {
	cfg    Config
	ports  *Ports
	reader Reader[T]
	shared *Sockets[T]
	// dedicated counts, by remote endpoint, the sides that have sockets of their own.
	dedicated map[netip.AddrPort]int
}

// Face is another name for SocketSet.
//
// Deprecated: Use SocketSet.
type Face[T any] = SocketSet[T]

// Sockets is one socket for each channel, on one block of ports.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Sockets[T any] struct {
	ports  [channels]Port[T]
	shared bool
	sides  int
}

// Open opens a worker's shared sockets, with preferredPort as the media port if that port is
// free. The caller closes the SocketSet, after detaching its sides.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
func Open[T any](cfg Config, ports *Ports, reader Reader[T], preferredPort uint16) (*SocketSet[T], error) {
	set := &SocketSet[T]{cfg: cfg, ports: ports, reader: reader, dedicated: map[netip.AddrPort]int{}}
	var err error
	if set.shared, err = set.open(preferredPort); err != nil {
		return nil, err
	}
	set.shared.shared = true
	return set, nil
}

// Close closes the shared sockets.
func (set *SocketSet[T]) Close() { set.close(set.shared) }

// Buffers returns the sizes that the kernel has granted the sockets' buffers.
func (set *SocketSet[T]) Buffers() (receive, send int) {
	return set.shared.ports[Media].Socket.Buffers()
}

// Choose finds or opens sockets on which a side can talk to remote, and does not change the
// side. The caller must pass the sockets to Attach or to Abandon. A side keeps its present
// sockets unless its new endpoints conflict with another side's there. A new side gets
// preferredPort as its media port, unless that is 0 or not free.
func (set *SocketSet[T]) Choose(side *Side[T], remote Endpoints, preferredPort uint16) (*Sockets[T], error) {
	candidate := side.sockets
	if preferredPort == set.shared.ports[Media].Socket.Local().Port() {
		candidate = set.shared
	}
	// An endpoint that several legs use stays off the shared sockets, even if no side has it
	// there now. Otherwise late packets for the leg that left would be taken for this leg's.
	if candidate == nil && preferredPort == 0 && (remote != Endpoints{} || set.cfg.UniqueEndpoints) && set.dedicated[remote.Media]+set.dedicated[remote.Floor] == 0 {
		candidate = set.shared
	}
	if candidate != nil && !candidate.conflicts(side, remote) {
		return candidate, nil
	}
	return set.open(preferredPort)
}

// conflicts reports whether datagrams from remote could be confused with those of another side
// on these sockets.
func (s *Sockets[T]) conflicts(side *Side[T], remote Endpoints) bool {
	if s.shared && remote.Latch { // Any sender might be the peer of a side that latches.
		return true
	}
	for c := range channels {
		if other := s.ports[c].Lookup(remote.On(c)); other != nil && other != side {
			return true
		}
	}
	return false
}

// Abandon closes sockets that Choose has opened, unless a side uses them.
func (set *SocketSet[T]) Abandon(sockets *Sockets[T]) {
	if sockets != nil && sockets.sides == 0 && !sockets.shared {
		set.close(sockets)
	}
}

// Attach makes datagrams from remote, on the chosen sockets, belong to side.
func (set *SocketSet[T]) Attach(side *Side[T], sockets *Sockets[T], remote Endpoints) {
	sockets.sides++ // This comes first, so that Detach does not close sockets that the side keeps.
	set.Detach(side)
	if remote != side.remote { // If the endpoints are unchanged, the side stays latched.
		side.latched = nil
		if remote.Latch {
			side.latched = new(Latched)
		}
	}
	side.sockets, side.remote = sockets, remote
	set.register(side, side, +1)
}

// Detach stops datagrams from being attributed to the side, and closes its sockets unless they
// are shared.
func (set *SocketSet[T]) Detach(side *Side[T]) {
	if sockets := side.sockets; sockets != nil {
		set.register(side, nil, -1)
		side.sockets = nil
		sockets.sides--
		set.Abandon(sockets)
	}
}

// register makes Lookup return owner, which may be nil, for the side's endpoints. If the side
// has sockets of its own, register adds change to those endpoints' counts in set.dedicated.
func (set *SocketSet[T]) register(side, owner *Side[T], change int) {
	for c := range channels {
		if !side.remote.Media.IsValid() && !side.remote.Floor.IsValid() {
			side.sockets.ports[c].unanswered += change
		}
		if side.remote.Latch {
			side.sockets.ports[c].latching = owner
			continue
		}
		peer := side.remote.On(c)
		if !peer.IsValid() {
			continue
		}
		side.sockets.ports[c].sides.set(peer, owner)
		if !side.sockets.shared {
			set.dedicated[peer] += change
			if set.dedicated[peer] == 0 {
				delete(set.dedicated, peer)
			}
		}
	}
}

// open opens sockets on the block that begins at preferredPort, or else on the next free
// block. It skips blocks in which another program has bound a port.
func (set *SocketSet[T]) open(preferredPort uint16) (*Sockets[T], error) {
	for range set.ports.Free() {
		first, ok := set.ports.take(preferredPort)
		if !ok {
			break
		}
		sockets, err := set.openBlock(first)
		if err == nil {
			return sockets, nil
		}
		set.ports.giveBack(first)
		preferredPort = 0
		if !errors.Is(err, syscall.EADDRINUSE) {
			return nil, err
		}
	}
	return nil, fmt.Errorf("%w in %s on %s", ErrNoPorts, set.ports.span, set.ports.address)
}

func (set *SocketSet[T]) openBlock(first uint16) (*Sockets[T], error) {
	sockets := new(Sockets[T])
	opts := udp.Options{DSCP: set.cfg.DSCP, ReceiveBuffer: set.cfg.ReceiveBuffer, SendBuffer: set.cfg.SendBuffer, Timestamps: true}
	for c := range channels {
		socket, err := udp.Listen(netip.AddrPortFrom(set.ports.address, first+uint16(c)), opts)
		if err == nil {
			sockets.ports[c] = Port[T]{Socket: socket, Channel: c, Face: set}
			if err = set.reader.Watch(&sockets.ports[c]); err != nil {
				socket.Close()
			}
		}
		if err != nil {
			set.closePorts(sockets.ports[:c])
			return nil, err
		}
	}
	return sockets, nil
}

func (set *SocketSet[T]) close(sockets *Sockets[T]) {
	set.closePorts(sockets.ports[:])
	set.ports.giveBack(sockets.ports[Media].Socket.Local().Port())
}

func (set *SocketSet[T]) closePorts(ports []Port[T]) {
	for i := range ports {
		set.reader.Unwatch(&ports[i])
		ports[i].Socket.Close()
	}
}
