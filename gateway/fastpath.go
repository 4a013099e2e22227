package gateway

import (
	"net/netip"
	"slices"
	"time"

	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/timers"
	"mbmsgw/unicast"
)

// A fast path discards repeat RTP copies on listeners' legs before they reach a
// socket. The one copy that it passes then stands for all listeners, so a rule
// holds throughout:
//
//	A leg that the fast path takes for a listener is still one when the worker
//	reads the copy that was passed on it.
//
// A worker hands a leg over when it reads RTP on it as a listener. Before
// anything can end that, it recalls the leg: it withdraws it, and goes on reading
// until the copies passed in the listeners' name have come. The conversation
// machine thus sees one sequence of events, and needs no cases of its own.

// Fastpath is the kernel's side of that. Workers call it from the packet path,
// so the first two must neither wait nor allocate.
type Fastpath interface {
	// Offload starts discarding a leg's repeats. It returns nil if it has no room.
	Offload(Listener) Offloaded
	// SinceDiscard returns the time since a copy was last discarded for a subchannel.
	SinceDiscard(bearer, subchannel int) time.Duration
	// Attached reports whether it is on the links by which the copies arrive.
	Attached() bool
	// Discarded counts the copies discarded for a bearer.
	Discarded(bearer int) (Tally, error)
	// Reserve makes room for a bearer, while it has no conversation.
	Reserve(bearer, subchannels int)
}

// A Listener is a leg as a Fastpath needs to know it.
type Listener struct {
	Remote    netip.AddrPort // where its RTP comes from
	LocalPort uint16
	// Bearers are numbered as in Config.Bearers, and then as they are added.
	// Subchannel is an index within the bearer.
	Bearer, Subchannel int
}

// Offloaded is a leg that a Fastpath has taken on.
type Offloaded interface {
	// Received is told of every RTP packet that is read on the leg.
	Received(wire.PacketID)
	// Withdraw makes all the leg's copies pass from now on. It reports whether one
	// that stands for other listeners is still to be read. It may be called again.
	Withdraw() (outstanding bool)
	// Free ends the use of a withdrawn leg's entry.
	Free()
}

// An outstanding copy that has not come by these times has been lost on the way:
// the first applies once the sockets are empty.
const (
	recallPatience = 20 * time.Millisecond
	recallLimit    = 500 * time.Millisecond
)

// offload is called for each RTP packet from a controlling function, after the
// conversation has had it.
func (w *worker) offload(l *leg, id wire.PacketID) {
	if l.offloaded != nil {
		l.offloaded.Received(id)
		if !l.withdrawn || l.offloaded.Withdraw() {
			return
		}
		w.free(l)
	}
	// The copies of a lead leg's fellows are not repeats of its own.
	if c := l.mbms.Conversation(); c != nil && !l.mbms.LeadLeg && !w.recalling {
		side := &l.sides[Controlling]
		socket, remote := side.Route(unicast.Media)
		bearer, subchannel := c.Place()
		if l.offloaded = w.fastpath.Offload(Listener{remote, socket.Local().Port(), bearer, subchannel}); l.offloaded != nil {
			w.offloaded++
		}
	}
}

func (w *worker) free(l *leg) {
	if l.offloaded != nil {
		l.offloaded.Free()
		l.offloaded, l.withdrawn = nil, false
		w.offloaded--
	}
}

// withdraw reports whether a copy is outstanding on the leg.
func (l *leg) withdraw() bool {
	l.withdrawn = l.offloaded != nil
	return l.withdrawn && l.offloaded.Withdraw()
}

// recall takes legs back from the fast path. Every request that could make one
// of them stop listening, or change its endpoints, calls this first. Packets and
// timers are served meanwhile.
func (w *worker) recall(legs ...*leg) {
	if !slices.ContainsFunc(legs, func(l *leg) bool { return l.offloaded != nil }) {
		return
	}
	withdraw := func() (outstanding bool) {
		for _, l := range legs {
			outstanding = l.withdraw() || outstanding
		}
		return outstanding
	}
	w.recalling = true
	withdraw()
	w.catchUp()
	// What is outstanding now is between the driver and the socket, or behind a backlog.
	for start := timers.Now(); withdraw(); {
		backlog := w.turn(time.Millisecond)
		if waited := timers.Now().Sub(start); waited > recallLimit || waited > recallPatience && !backlog {
			break
		}
	}
	for _, l := range legs {
		w.free(l)
	}
	w.recalling = false
}

// Silence implements mbms.Witness. It is how a timer recalls a conversation's
// legs, and it cannot wait. Nor need it: a copy that is outstanding has just
// arrived, so the conversation goes on. If it is still outstanding when the timer
// next asks, it has been lost.
func (s *session) Silence(c *mbms.Conversation) time.Duration {
	arriving := false
	for _, l := range s.legs {
		if l.mbms.Conversation() != c {
			continue
		}
		if askedBefore := l.withdrawn && !s.worker.recalling; l.withdraw() && !askedBefore {
			arriving = true
		} else {
			s.worker.free(l)
		}
	}
	if arriving {
		return 0
	}
	return s.worker.fastpath.SinceDiscard(c.Place())
}

// addFastpath counts the copies that never reached a worker as if they had.
func (s *Stats) addFastpath(fastpath Fastpath) (err error) {
	s.Fastpath = fastpath.Attached()
	for i := range s.Bearers {
		b := &s.Bearers[i]
		if b.Discarded, err = fastpath.Discarded(i); err != nil {
			return err
		}
		s.Received[Controlling][unicast.Media].Add(b.Discarded)
		s.Drops[DropDuplicate] += b.Discarded.Packets
		b.Discarded.Packets -= b.slot.discardedBefore.Packets
		b.Discarded.Bytes -= b.slot.discardedBefore.Bytes
		b.Copies += b.Discarded.Packets
		b.CopyBytes += b.Discarded.Bytes
	}
	return nil
}
