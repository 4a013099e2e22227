package mbms

import "mbmsgw/internal/host/udp"

// samplePatience is how many reviews a sample may take to reach the driver.
const samplePatience = 3

// samples follows the packets that a Sender has asked the driver to confirm, at most one for
// each review. They are listed by age, the newest first.
type samples [samplePatience + 1]flow

// review takes the latest sample and the confirmations, and returns the sample, if any, that
// has vanished: the kernel accepted it, but it has not reached the driver. A confirmation does
// not say which sample it is for. It counts for the newest, so that a single loss shows.
func (s *samples) review(sent flow, confirmed int) (vanished flow) {
	copy(s[1:], s[:])
	s[0] = sent
	for i := 0; i < len(s) && confirmed > 0; i++ {
		if s[i] != (flow{}) {
			s[i], confirmed = flow{}, confirmed-1
		}
	}
	vanished, s[samplePatience] = s[samplePatience], flow{}
	return vanished
}

// A queueCheck judges a Sender's packets by the drop counts of the interface's queues, where
// samples cannot tell. The counts include other programs' packets, so ours count as vanished only
// if the drops are enough to account for half of them.
type queueCheck struct {
	// checking are the packets that the open request is about, and unchecked those sent since.
	checking, unchecked flow
	discarding          bool // the last answer was that they had vanished
}

// review adds the latest answer to a report, and asks about the packets that are new in it.
func (q *queueCheck) review(socket *udp.Socket, r *linkReport) {
	if drops, answered := socket.QueueDrops(); answered {
		q.discarding = 2*drops >= q.checking.speech+q.checking.control
		if q.discarding {
			r.vanished = q.checking
		}
		r.departed = r.departed || !socket.ConfirmsSamples()
		q.checking = flow{}
	}
	q.unchecked.speech += r.accepted.speech
	q.unchecked.control += r.accepted.control
	if q.checking == (flow{}) && q.unchecked != (flow{}) {
		if socket.CheckQueues() {
			q.checking, q.unchecked = q.unchecked, flow{}
		} else {
			*q = queueCheck{}
		}
	}
	r.departed = r.departed && !q.discarding
	r.waiting = r.waiting || q.checking != flow{}
}
