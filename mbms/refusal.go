package mbms

import (
	"net/netip"
	"time"

	"mbmsgw/timers"
)

// A link can be up and yet carry nothing: its queue is full or stuck, a firewall
// rule matches, or the tunnel's far end has closed its port. Each packet that the
// kernel refuses goes to the listeners by unicast instead. If the trouble lasts,
// they are served by unicast, and speech goes on the bearer as well, because only
// the real traffic can show that the link carries it again.

const (
	reviewEvery = 20 * time.Millisecond
	// idleReviewEvery is for a tunnel on which this worker sends nothing. The kernel
	// gives a complaint to any one of the workers' sockets.
	idleReviewEvery = 100 * time.Millisecond
	// lastingTrouble is how many reviews must find trouble before it is a fault.
	lastingTrouble = 3
	// calmBeforeReturn is longer than the second between a host's ICMP errors.
	calmBeforeReturn = 2 * time.Second
	// speechBeforeReturn is the packets of one talker in that time.
	speechBeforeReturn = 100
)

// A flow counts packets of speech, and all the others.
type flow struct{ speech, control uint64 }

func (f *flow) add(kind Traffic, packets uint64) {
	if kind == TrafficMedia {
		f.speech += packets
	} else {
		f.control += packets
	}
}

// A linkReport is what a link has done since it was last asked.
type linkReport struct {
	accepted flow
	// waiting says that packets have not left the host yet, and stuck that they should have.
	waiting, stuck bool
	// tunnel says that there is a far end, and complained that it has sent an ICMP error.
	tunnel, complained bool
}

// A watch is a worker's judgement of a bearer's link.
type watch struct {
	timer  timers.Timer
	wheel  *timers.Wheel
	report func() linkReport // nil if nobody watches
	brisk  bool              // the timer runs at reviewEvery

	refused    flow   // since the last review
	complaints uint64 // the pool's count, at the last review
	losing     bool   // at the last review, it accepted packets and did not deliver them
	judgement
}

type judgement struct {
	refusing      bool
	troubled      int // reviews that have found trouble, with no calm between them
	lastTrouble   timers.Time
	accepted      flow // since then
	controlPasses bool // the latest packets that were not speech have been accepted
	onlySpeech    bool // so Map Group To Bearer proves nothing
}

// Watch makes the bearer act on what becomes of its packets at their Sender.
func (b *Bearer) Watch(wheel *timers.Wheel, sender *Sender) {
	sender.onRefusal = b.refused
	b.watchLink(wheel, sender.report)
}

func (b *Bearer) watchLink(wheel *timers.Wheel, report func() linkReport) {
	b.watch.wheel, b.watch.report = wheel, report
	b.watch.timer.Init(wheel, b.review)
}

// Refusing reports that the bearer's link is up, but that its packets are not getting
// through. Its listeners are served by unicast meanwhile.
func (b *Bearer) Refusing() bool { return b.watch.refusing }

// losesControl reports whether a packet that is sent now may be lost without a refusal.
func (b *Bearer) losesControl() bool { return b.faulty || b.watch.losing }

// reviewSoon is called for each packet that is sent.
func (w *watch) reviewSoon() {
	if !w.brisk && w.report != nil {
		w.brisk = true
		w.timer.Start(reviewEvery)
	}
}

// refused takes back a packet that the kernel would not send.
func (b *Bearer) refused(kind Traffic, to netip.AddrPort, packet []byte) {
	b.watch.refused.add(kind, 1)
	b.watch.reviewSoon()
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

func (b *Bearer) review() {
	w, now := &b.watch, b.watch.wheel.Now()
	link, refused := w.report(), w.refused
	if link.complained {
		b.pool.complaints.Add(1)
	}
	complaints := b.pool.complaints.Load()
	complained := complaints > w.complaints
	w.refused, w.complaints = flow{}, complaints

	lasting := complained || link.stuck && w.losing // a queue is found stuck only after it has been so for a while
	if w.losing = link.stuck || complained; w.losing {
		b.controlLosses++
		refused.control++
	}
	if refused.control+link.accepted.control > 0 {
		w.controlPasses = refused.control == 0
	}
	if refused != (flow{}) {
		b.noteTrouble(lasting, now)
	} else {
		b.noteCalm(link.accepted, now)
	}

	if w.brisk = w.troubled > 0 || link.waiting || link.accepted != (flow{}); w.brisk {
		w.timer.Start(reviewEvery)
	} else if link.tunnel {
		w.timer.Start(idleReviewEvery)
	}
}

func (b *Bearer) noteTrouble(lasting bool, now timers.Time) {
	w := &b.watch
	w.troubled++
	w.lastTrouble, w.accepted = now, flow{}
	w.onlySpeech = w.refusing && w.controlPasses
	if !w.refusing && (lasting || w.troubled >= lastingTrouble) {
		w.refusing, w.controlPasses = true, false
		b.doubtChanged()
	}
}

func (b *Bearer) noteCalm(accepted flow, now timers.Time) {
	w := &b.watch
	w.accepted.speech += accepted.speech
	w.accepted.control += accepted.control
	proven := w.accepted.speech >= speechBeforeReturn || !w.onlySpeech && w.accepted != flow{}
	switch {
	case now.Sub(w.lastTrouble) < calmBeforeReturn:
	case !w.refusing:
		w.troubled = 0
	case proven || b.conversations == nil: // without any, nothing could be proven or lost
		w.judgement = judgement{}
		b.doubtChanged()
	}
}
