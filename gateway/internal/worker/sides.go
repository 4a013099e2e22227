package worker

import (
	"fmt"
	"net/netip"

	"mbmsgw/internal/forwarding"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// SideSettings describe a leg's connection to one peer.
type SideSettings struct {
	Remote unicast.Endpoints
	// Key protects floor control and RTCP, and NextKey is accepted too. Both are whole, or unset.
	Key, NextKey mbms.Key
	// LatchFrom, if it is valid, has the only senders that may latch the side, and Relatch opens
	// its latch again.
	LatchFrom netip.Prefix
	Relatch   bool
	// FloorSSRC, unless it is 0, is the SSRC of the gateway's own floor control to the peer.
	FloorSSRC uint32
	// FormerPort is the local media port that the side had before a restart, or 0.
	FormerPort uint16
}

// SideStatus is a side's endpoints. It is zero for a side that a leg does not have.
type SideStatus struct {
	// Local is where the peer sends to, and Remote is as in the side's settings.
	Local, Remote unicast.Endpoints
	// Shared says that these are the worker's shared sockets.
	Shared bool
}

// A PortsError says that a side needs sockets of its own, and cannot have them.
type PortsError struct {
	Peer Peer
	Err  error
}

func (e *PortsError) Error() string { return fmt.Sprintf("open the %s side: %v", e.Peer, e.Err) }

// attach gives sockets and keys to each side that is not nil, or else to none of them.
func (l *Leg) attach(sides [Peers]*SideSettings) (err error) {
	w := l.session.worker
	w.recall(l)
	var sockets [Peers]*unicast.Sockets[*Leg]
	for p, side := range sides {
		if side == nil {
			continue
		}
		if sockets[p], err = w.socketSets[p].Choose(&l.sides[p], side.Remote, side.FormerPort); err != nil {
			w.socketSets[Controlling].Abandon(sockets[Controlling])
			return &PortsError{Peer(p), err}
		}
	}
	for p, side := range sides {
		if side != nil {
			var before forwarding.Flow
			if l.inKernel != 0 {
				before = l.flow(Peer(p))
			}
			l.sides[p].Leg = l
			remote, latched := l.sides[p].Remote(), l.sides[p].Latched()
			w.socketSets[p].Attach(&l.sides[p], sockets[p], side.Remote)
			l.signalLatch(Peer(p), side, remote, latched)
			if side.FloorSSRC != 0 || l.extras != nil {
				l.withExtras().floorSSRCs[p] = side.FloorSSRC
			}
			if l.flow(Peer(p)) != before {
				l.leaveKernel(Peer(p))
			}
			l.srtcp[p] = w.keys.Rekey(l.srtcp[p], side.Key, side.NextKey, w.wheel.Now())
		}
	}
	return nil
}

func (l *Leg) detach() {
	w := l.session.worker
	w.recall(l)
	l.leaveKernel(Controlling)
	for p, sockets := range w.socketSets {
		sockets.Detach(&l.sides[p])
		l.srtcp[p] = w.keys.Rekey(l.srtcp[p], mbms.Key{}, mbms.Key{}, w.wheel.Now())
	}
}

func (l *Leg) sideStatus(p Peer) SideStatus {
	return SideStatus{l.sides[p].Local(), l.sides[p].Remote(), l.sides[p].Shared()}
}
