package mbms

import (
	"net/netip"
	"time"

	"mbmsgw/timers"
)

// An interface or tunnel can be up and yet carry nothing: its queue is full, stuck or
// discards silently, a firewall rule matches, or the tunnel's far end has closed its port. Each
// packet that the kernel refuses goes to the listeners by unicast instead. If the trouble lasts,
// the listeners are served by unicast. Speech is then still sent on the bearer too, because
// only real traffic can show that the bearer works again.

const (
	// reviewEvery is the interval at which a worker checks a bearer on which it is sending.
	reviewEvery = 20 * time.Millisecond
	// idleReviewEvery is the interval for a tunnel on which this worker sends nothing. The
	// check is still needed, because the kernel may give an ICMP error to any worker's socket.
	idleReviewEvery = 100 * time.Millisecond
	// lastingTrouble is how many reviews must find trouble before it is a fault.
	lastingTrouble = 3
	// calmBeforeReturn is how long a bearer must be free of trouble before listeners return to
	// it. It is longer than the second that a host leaves between ICMP errors.
	calmBeforeReturn = 2 * time.Second
	// speechBeforeReturn is how many packets one talker sends during calmBeforeReturn.
	speechBeforeReturn = 100
)

// A flow counts speech packets and control packets separately.
type flow struct{ speech, control uint64 }

func (f *flow) add(kind Traffic, packets uint64) {
	if kind == TrafficMedia {
		f.speech += packets
	} else {
		f.control += packets
	}
}

// A linkReport says what has become of a Sender's packets since the previous report.
type linkReport struct {
	accepted flow
	// waiting says that some packets have not left the host yet, and stuck says that they are
	// overdue.
	waiting, stuck bool
	// tunnel says that the bearer uses a tunnel, and complained says that its far end has sent
	// an ICMP error.
	tunnel, complained bool
	// departed says that a sample of the packets has reached the driver, and vanished is a
	// sample that has not, although the kernel accepted it.
	departed bool
	vanished flow
}

// A linkMonitor is one worker's periodic check of whether a bearer's packets leave the host.
type linkMonitor struct {
	timer    timers.Timer
	wheel    *timers.Wheel
	report   func() linkReport // nil until Watch is called
	frequent bool              // the timer runs at reviewEvery

	refused    flow   // the packets that the kernel has refused since the last review
	icmpErrors uint64 // Pool.icmpErrors at the last review
	losing     bool   // at the last review, the kernel was accepting packets that were not delivered
	vanishing  bool   // the last sample whose fate is known did not reach the driver
	assessment
}

// An assessment is what the reviews have concluded so far. The zero value means no trouble.
type assessment struct {
	refusing      bool // the trouble has lasted, so listeners are served by unicast
	troubled      int  // reviews that have found trouble, each within calmBeforeReturn of the last
	lastTrouble   timers.Time
	accepted      flow // the packets that the kernel has accepted since lastTrouble
	controlPasses bool // the latest control packets were accepted
	onlySpeech    bool // only speech is refused, so an accepted control packet proves nothing
}

// Watch makes the bearer monitor its Sender, and fall back to unicast when packets are refused
// or stuck.
func (b *Bearer) Watch(wheel *timers.Wheel, sender *Sender) {
	sender.onRefusal = b.refused
	b.watchLink(wheel, sender.report)
}

func (b *Bearer) watchLink(wheel *timers.Wheel, report func() linkReport) {
	b.monitor.wheel, b.monitor.report = wheel, report
	b.monitor.timer.Init(wheel, b.review)
}

// Refusing reports whether the bearer's packets are not getting through although its interface
// is up. Its listeners are served by unicast meanwhile.
func (b *Bearer) Refusing() bool { return b.monitor.refusing }

// losesControl reports whether a packet that is sent now may be lost without a refusal.
func (b *Bearer) losesControl() bool { return b.faulty || b.monitor.losing || b.monitor.vanishing }

// reviewSoon makes sure that a review is due within reviewEvery. It is called for each packet
// that is sent.
func (w *linkMonitor) reviewSoon() {
	if !w.frequent && w.report != nil {
		w.frequent = true
		w.timer.Start(reviewEvery)
	}
}

// refused counts a packet that the kernel would not send, and resends speech and floor control
// to the listeners by unicast.
func (b *Bearer) refused(kind Traffic, to netip.AddrPort, packet []byte) {
	b.monitor.refused.add(kind, 1)
	b.monitor.reviewSoon()
	if kind != TrafficMedia {
		b.controlLosses++
	}
	if kind == TrafficUnmap {
		b.pool.unmapRefused(to.Addr())
	}
	c := b.pool.holderOf(to.Addr())
	switch {
	case c == nil || c.bearer != b:
	case kind == TrafficMedia:
		for _, l := range c.session.legs {
			if l.served == c {
				l.resend(kind, packet)
			}
		}
	case kind == TrafficFloor:
		c.repeatFloor()
	}
}

// review assesses what has happened to the bearer's packets since the last review, and
// schedules the next.
func (b *Bearer) review() {
	w, now := &b.monitor, b.monitor.wheel.Now()
	link, refused := w.report(), w.refused
	if link.complained {
		b.pool.icmpErrors.Add(1)
	}
	icmpErrors := b.pool.icmpErrors.Load()
	complained := icmpErrors > w.icmpErrors
	w.refused, w.icmpErrors = flow{}, icmpErrors

	// An ICMP error counts as lasting trouble at once, and a stuck queue or a vanished sample
	// the second time in a row.
	lasting := complained || link.stuck && w.losing
	w.losing = link.stuck || complained
	if w.losing {
		b.controlLosses++
		refused.control++
	}
	if link.vanished != (flow{}) {
		lasting = lasting || w.vanishing && !link.departed
		refused.speech, refused.control = refused.speech+link.vanished.speech, refused.control+link.vanished.control
		b.controlLosses++
		for c := b.conversations; c != nil; c = c.next {
			c.repeatRecentFloor()
		}
	}
	w.vanishing = (w.vanishing || link.vanished != flow{}) && !link.departed
	if refused.control+link.accepted.control > 0 {
		w.controlPasses = refused.control == 0
	}
	if refused != (flow{}) {
		b.recordTrouble(lasting, now)
	} else {
		b.recordCalm(link.accepted, now)
	}

	unsettled := b.pool.settleUnmaps(now, b.losesControl())
	w.frequent = unsettled || w.troubled > 0 || link.waiting || link.accepted != (flow{})
	if w.frequent {
		w.timer.Start(reviewEvery)
	} else if link.tunnel {
		w.timer.Start(idleReviewEvery)
	}
}

func (b *Bearer) recordTrouble(lasting bool, now timers.Time) {
	w := &b.monitor
	w.troubled++
	w.lastTrouble, w.accepted = now, flow{}
	w.onlySpeech = w.refusing && w.controlPasses
	if !w.refusing && (lasting || w.troubled >= lastingTrouble) {
		w.refusing, w.controlPasses = true, false
		b.doubtChanged()
	}
}

func (b *Bearer) recordCalm(accepted flow, now timers.Time) {
	w := &b.monitor
	w.accepted.speech += accepted.speech
	w.accepted.control += accepted.control
	proven := w.accepted.speech >= speechBeforeReturn || !w.onlySpeech && w.accepted != flow{}
	switch {
	case now.Sub(w.lastTrouble) < calmBeforeReturn:
	case !w.refusing:
		w.troubled = 0
	case proven || b.conversations == nil: // Without conversations there is no speech to test with, or to lose.
		w.assessment = assessment{}
		b.doubtChanged()
	}
}
