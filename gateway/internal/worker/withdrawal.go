package worker

import (
	"slices"
	"time"

	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/timers"
	"mbmsgw/unicast"
)

// The fast path passes the first copy of a packet in the name of all listeners: it
// claims that copy. A leg can stop listening while its claimed copy is still between the
// driver and the worker, and the others' copies have been discarded already. Nothing
// waits for such a copy. When it is read, it goes on the subchannel for those who still
// listen, and by unicast to those who have just stopped.

// A claimed copy that has not come by these times has been lost on the way: the first
// applies once the sockets are empty.
const (
	claimPatience = 20 * time.Millisecond
	claimLimit    = 500 * time.Millisecond
)

// A withdrawal is a leg's latest return from the fast path.
type withdrawal struct {
	from *mbms.Conversation
	at   timers.Time
	// next goes on with the worker's list of legs that await their claims.
	next *Leg
}

// LeftBearer implements mbms.LegOwner.
func (o *legOwner) LeftBearer(from *mbms.Conversation) { (*Leg)(o).withdraw(from) }

// withdraw is the one place where a leg is taken back from the fast path.
func (l *Leg) withdraw(from *mbms.Conversation) {
	if l.offloaded == nil || l.awaitsClaim {
		return
	}
	w := l.session.worker
	l.withdrawal = withdrawal{from: from, at: w.wheel.Now()}
	if l.offloaded.Withdraw() {
		l.awaitsClaim, l.withdrawal.next, w.withdrawn = true, w.withdrawn, l
	} else {
		w.free(l)
	}
}

func (w *Worker) free(l *Leg) {
	l.offloaded.Free()
	l.offloaded = nil
	w.offloaded--
}

// deliverClaimed takes a packet that has been read on a withdrawn leg, and may stand for others.
func (w *Worker) deliverClaimed(from *Leg, id wire.PacketID, packet []byte) {
	c := from.withdrawal.from
	c.Carry(&from.mbms, id, packet)
	for _, l := range from.session.legs {
		if l != from && l.withdrawal.from == c && l.mbms.Conversation() != c && w.wheel.Now().Sub(l.withdrawal.at) < claimLimit {
			l.sendExtra(c, unicast.Media, packet)
		}
	}
	if !from.offloaded.Withdraw() {
		w.free(from)
	}
}

// endWithdrawals frees the entries whose claimed copies have been read, or lost.
func (w *Worker) endWithdrawals(backlog bool) {
	for link := &w.withdrawn; *link != nil; {
		l := *link
		if waited := w.wheel.Now().Sub(l.withdrawal.at); l.offloaded != nil && waited < claimLimit && (waited < claimPatience || backlog) {
			link = &l.withdrawal.next
			continue
		}
		if l.offloaded != nil {
			w.free(l)
		}
		*link, l.withdrawal.next, l.awaitsClaim = l.withdrawal.next, nil, false
	}
}

// recall is for legs whose controlling sides are about to change or go. A claimed copy
// would be a stranger's after that, so it is waited for, while packets and timers are served.
func (w *Worker) recall(legs ...*Leg) {
	for _, l := range legs {
		l.stopRelays()
		l.withdraw(l.mbms.Conversation())
	}
	w.recalling = true
	for slices.ContainsFunc(legs, func(l *Leg) bool { return l.awaitsClaim }) {
		w.iterate(time.Millisecond)
	}
	w.recalling = false
}
