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
	DSCP    uint8
	// UniqueEndpoints vouches that no two legs have the same remote endpoint, so
	// that a side can share sockets before its endpoints are known.
	UniqueEndpoints bool
	// Socket buffer sizes in bytes.
	ReceiveBuffer, SendBuffer int
}

// A Reader is whoever reads the sockets of a Face.
type Reader[T any] interface {
	// Watch is told of a new socket.
	Watch(*Port[T]) error
	// Unwatch is told of a socket that is about to close.
	Unwatch(*Port[T])
}

// A Face is one worker's sockets on one address. One goroutine owns it.
type Face[T any] struct {
	cfg    Config
	ports  *Ports
	reader Reader[T]
	shared *Sockets[T]
	// apart counts, by remote endpoint, the sides that have sockets of their own.
	apart map[netip.AddrPort]int
}

// Sockets is one socket for each channel, on one block of ports.
type Sockets[T any] struct {
	ports  [channels]Port[T]
	shared bool
	sides  int
}

// Open opens a worker's shared sockets, at the media port wish if that can be. The
// caller closes the Face, after detaching its sides.
func Open[T any](cfg Config, ports *Ports, reader Reader[T], wish uint16) (*Face[T], error) {
	f := &Face[T]{cfg: cfg, ports: ports, reader: reader, apart: map[netip.AddrPort]int{}}
	var err error
	if f.shared, err = f.open(wish); err != nil {
		return nil, err
	}
	f.shared.shared = true
	return f, nil
}

// Close closes the shared sockets.
func (f *Face[T]) Close() { f.close(f.shared) }

// Buffers returns the sizes that the kernel has granted the sockets' buffers.
func (f *Face[T]) Buffers() (receive, send int) { return f.shared.ports[Media].Socket.Buffers() }

// Choose finds sockets on which a side can talk to remote, and changes nothing
// else. The caller passes them to Attach, or to Abandon. A side keeps the
// sockets it has unless its new endpoints clash there. A new side has the media
// port wish, unless that is 0 or cannot be.
func (f *Face[T]) Choose(side *Side[T], remote Endpoints, wish uint16) (*Sockets[T], error) {
	candidate := side.sockets
	if wish == f.shared.ports[Media].Socket.Local().Port() {
		candidate = f.shared
	}
	// An endpoint that several legs have stays off the shared sockets even when its
	// place there is free: stragglers of the leg that left would pass for this one's.
	if candidate == nil && wish == 0 && (remote != Endpoints{} || f.cfg.UniqueEndpoints) && f.apart[remote.Media]+f.apart[remote.Floor] == 0 {
		candidate = f.shared
	}
	if candidate != nil && !candidate.clash(side, remote) {
		return candidate, nil
	}
	return f.open(wish)
}

func (s *Sockets[T]) clash(side *Side[T], remote Endpoints) bool {
	if s.shared && remote.Latch { // anybody might be its peer
		return true
	}
	for c := range channels {
		if other := s.ports[c].Lookup(remote.on(c)); other != nil && other != side {
			return true
		}
	}
	return false
}

// Abandon closes sockets that no side uses.
func (f *Face[T]) Abandon(sockets *Sockets[T]) {
	if sockets != nil && sockets.sides == 0 && !sockets.shared {
		f.close(sockets)
	}
}

// Attach makes datagrams from remote, on the chosen sockets, belong to side.
func (f *Face[T]) Attach(side *Side[T], sockets *Sockets[T], remote Endpoints) {
	sockets.sides++ // first, so that sockets which the side keeps stay open
	f.Detach(side)
	if remote != side.remote { // a mere repeat leaves a side latched
		if side.latched = nil; remote.Latch {
			side.latched = new(Latched)
		}
	}
	side.sockets, side.remote = sockets, remote
	f.register(side, side, +1)
}

// Detach makes the side's peer a stranger, and closes sockets that were its own.
func (f *Face[T]) Detach(side *Side[T]) {
	if sockets := side.sockets; sockets != nil {
		f.register(side, nil, -1)
		side.sockets = nil
		sockets.sides--
		f.Abandon(sockets)
	}
}

// register makes a side's endpoints lead to owner, and keeps count of those apart.
func (f *Face[T]) register(side, owner *Side[T], change int) {
	for c := range channels {
		if side.remote.Latch {
			side.sockets.ports[c].latching = owner
			continue
		}
		peer := side.remote.on(c)
		if !peer.IsValid() {
			continue
		}
		side.sockets.ports[c].sides.set(peer, owner)
		if !side.sockets.shared {
			if f.apart[peer] += change; f.apart[peer] == 0 {
				delete(f.apart, peer)
			}
		}
	}
}

// open opens sockets on the next block that no other program has a port of.
func (f *Face[T]) open(wish uint16) (*Sockets[T], error) {
	for range f.ports.Free() {
		first, ok := f.ports.take(wish)
		if !ok {
			break
		}
		sockets, err := f.openBlock(first)
		if err == nil {
			return sockets, nil
		}
		f.ports.give(first)
		wish = 0
		if !errors.Is(err, syscall.EADDRINUSE) {
			return nil, err
		}
	}
	return nil, fmt.Errorf("%w in %s on %s", ErrNoPorts, f.ports.span, f.ports.address)
}

func (f *Face[T]) openBlock(first uint16) (*Sockets[T], error) {
	sockets := new(Sockets[T])
	opts := udp.Options{DSCP: f.cfg.DSCP, ReceiveBuffer: f.cfg.ReceiveBuffer, SendBuffer: f.cfg.SendBuffer, Timestamps: true}
	for c := range channels {
		socket, err := udp.Listen(netip.AddrPortFrom(f.ports.address, first+uint16(c)), opts)
		if err == nil {
			sockets.ports[c] = Port[T]{Socket: socket, Channel: c, Face: f}
			if err = f.reader.Watch(&sockets.ports[c]); err != nil {
				socket.Close()
			}
		}
		if err != nil {
			f.closePorts(sockets.ports[:c])
			return nil, err
		}
	}
	return sockets, nil
}

func (f *Face[T]) close(sockets *Sockets[T]) {
	f.closePorts(sockets.ports[:])
	f.ports.give(sockets.ports[Media].Socket.Local().Port())
}

func (f *Face[T]) closePorts(ports []Port[T]) {
	for i := range ports {
		f.reader.Unwatch(&ports[i])
		ports[i].Socket.Close()
	}
}
