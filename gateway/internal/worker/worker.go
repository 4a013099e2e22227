// Package worker moves the gateway's packets. A Worker is one goroutine and all that it
// owns: sessions, their legs and sockets, timers, and its part of each bearer.
//
// One rule says which goroutine runs what. Every exported method of a Worker, Session or
// Leg is a request: any goroutine may call it, and it returns once the worker has carried
// it out. Everything else runs on the worker, and is out of other packages' reach.
//
// A packet's way begins at iterate in this file. It goes on in route.go for the
// participating role, and in distribute.go where floor control is the gateway's own.
package worker

import (
	"fmt"
	"net/netip"
	"sync"
	"time"

	"mbmsgw/gateway/internal/keys"
	"mbmsgw/internal/floor"
	"mbmsgw/internal/forwarding"
	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/timers"
	"mbmsgw/unicast"
)

const (
	// floorBatches is how many batches a floor control socket may have in one iteration of
	// the loop. A media socket has one, so overload costs speech before floor control.
	floorBatches = 16
	// idleWait is the longest sleep of a worker that has no timer running.
	idleWait = time.Minute
)

// Config is what a Worker is given once and for all.
type Config struct {
	// Unicast is the gateway's address towards each peer, and Ports lends out the ports there.
	Unicast [Peers]unicast.Config
	Ports   [Peers]*unicast.Ports
	// SharedPorts are the media ports that the shared sockets should have, or 0 for any.
	SharedPorts [Peers]uint16
	// IsPeer reports whether packets may be sent to an endpoint. It must not allocate.
	IsPeer func(netip.AddrPort) bool
	// Announces is set for the one worker that sends Bearer Announcement.
	Announces bool
	// KeepProcessor is as in udp.Poller.
	KeepProcessor bool
	Ledger        *protect.Ledger
	// Fastpath and Journal may be nil.
	Fastpath Fastpath
	Journal  Journal
}

// Settings are what a reload may change.
type Settings struct {
	MBMS        mbms.Settings
	FloorTimers floor.Timers
	// Rates are the packets a second that one leg may have from each peer.
	Rates [Peers]int
}

type port = unicast.Port[*Leg]

// A Worker is one goroutine and all that it owns.
type Worker struct {
	poller       *udp.Poller[*port]
	inboxes      [unicast.Floor + 1]*udp.Inbox // one for each channel, since a floor message can call for a read of media
	outbox       *udp.Outbox
	socketSets   [Peers]*unicast.SocketSet[*Leg]
	counters     Counters
	packetCost   [Peers]time.Duration // how much of a leg's rate one packet uses up
	wheel        timers.Wheel
	lastStranger netip.AddrPort // the sender of the latest datagram that belonged to no leg
	capture      *capture       // nil unless one is running
	stopwatch

	// These are room for the message in hand, so that nothing is allocated.
	message                  wire.Message // the floor control message that has been received
	ack                      [32]byte     // a Floor Ack that is being built
	announcement             wire.Message // a message of our own floor control, on its way through clause 10
	announced                [udp.MaxDatagram]byte
	request                  wire.Message // a Floor Request that has been given an urgency
	outgoing                 wire.Message // a message that may need another dialect
	marked, stamped, adapted [udp.MaxDatagram + 32]byte
	sealed                   [udp.MaxDatagram + 32 + protect.Overhead]byte

	fastpath  Fastpath // nil if there is none
	cache     Cache    // the fast path, if it is a Cache
	offloaded int      // how many legs the fast path has
	withdrawn *Leg     // the first of the legs that await their claims
	recalling bool     // no leg may be offloaded, since recall is waiting for some
	missed    Missed

	forwarder forwarding.Forwarder // the fast path, if it is a Forwarder
	offers    []offer
	broadcast forwarding.Sent // room for what the kernel has sent on a subchannel

	cfg      Config
	settings Settings
	keys     *keys.Table
	bearers  []*bearer
	sessions map[*Session]struct{}
	// remapped is the first of the sessions whose subchannels have changed since
	// RecordActivity, and unconfirmed are those that then wait for Saved, with their
	// machines' counts of changes.
	remapped    *Session
	unconfirmed map[*Session]uint64

	// Other goroutines use these, and the poller's Wake.
	requests chan *request
	urged    chan struct{}
	stopped  chan struct{}
	waking   sync.RWMutex // keeps the poller open during a Wake

	started, stopping bool

	held holding
}

// An AddressError says that the sockets towards a peer cannot be opened.
type AddressError struct {
	Peer Peer
	Err  error
}

func (e *AddressError) Error() string { return fmt.Sprintf("open the %s sockets: %v", e.Peer, e.Err) }

// New opens a worker's sockets. Until Start, one goroutine may make requests, and packets
// wait in the sockets. The caller calls Stop.
func New(cfg Config, settings Settings) (*Worker, error) {
	poller, err := udp.NewPoller[*port]()
	if err != nil {
		return nil, err
	}
	poller.KeepProcessor = cfg.KeepProcessor
	w := &Worker{
		poller: poller, outbox: udp.NewOutbox(), cfg: cfg, keys: keys.NewTable(cfg.Ledger), fastpath: cfg.Fastpath,
		sessions: map[*Session]struct{}{}, unconfirmed: map[*Session]uint64{},
		requests: make(chan *request, requestQueue), urged: make(chan struct{}, 1), stopped: make(chan struct{}),
	}
	w.cache, _ = w.fastpath.(Cache)
	if w.forwarder, _ = w.fastpath.(forwarding.Forwarder); w.forwarder != nil {
		w.offers = make([]offer, 0, maxOffers)
	}
	w.Reconfigure(settings)
	w.wheel.OnFire = w.timing.TimerLateness.observe
	for channel := range w.inboxes {
		w.inboxes[channel] = udp.NewInbox()
	}
	w.wheel.Advance(timers.Now())
	w.initHolding()
	for p := range Peers {
		if w.socketSets[p], err = unicast.Open[*Leg](cfg.Unicast[p], cfg.Ports[p], (*socketReader)(w), cfg.SharedPorts[p]); err != nil {
			w.close()
			return nil, &AddressError{p, err}
		}
	}
	return w, nil
}

// Reconfigure applies new settings. Timers that are running keep their deadlines.
func (w *Worker) Reconfigure(settings Settings) {
	w.do(func() {
		w.settings = settings
		for p, rate := range settings.Rates {
			w.packetCost[p] = time.Second / time.Duration(rate)
		}
		for s := range w.sessions {
			if s.floor != nil {
				s.floor.Configure(s.floorSettings(s.settings))
			}
			s.machine.Reclaim() // The next packet of each stream is handled under the new settings.
			for _, l := range s.legs {
				l.stopRelays()
			}
		}
	})
}

// Start starts the worker's goroutine.
func (w *Worker) Start() {
	w.flush()
	w.started = true
	go w.run()
}

// Stop ends the worker, and waits until it has closed its sockets. Unless it is to be
// quiet, it releases its calls first. No request may follow it but Stats.
func (w *Worker) Stop(quietly bool) {
	w.do(func() {
		var legs []*Leg
		for s := range w.sessions {
			legs = append(legs, s.legs...)
		}
		w.recall(legs...) // all at once, so that their waits overlap
		for s := range w.sessions {
			if !quietly {
				s.release()
			}
			for l := range s.allLegs {
				l.detach()
			}
		}
		w.stopping = true
	})
	if !w.started {
		w.close()
	}
	<-w.stopped
}

func (w *Worker) close() {
	w.outbox.Flush()
	for _, sockets := range w.socketSets {
		if sockets != nil {
			sockets.Close()
		}
	}
	for _, b := range w.bearers {
		b.closeOutlet()
		b.sender.Close()
	}
	w.waking.Lock()
	defer w.waking.Unlock()
	w.poller.Close()
	close(w.stopped)
}

func (w *Worker) run() {
	defer w.close()
	for !w.stopping {
		wait := idleWait
		if next, ok := w.wheel.Next(); ok {
			wait = next.Sub(timers.Now())
		}
		if w.withdrawn != nil {
			wait = min(wait, claimPatience)
		}
		w.iterate(wait)
		for len(w.requests) > 0 && !w.stopping { // serveRequests iterates too, and may swallow a wake-up
			w.serveRequests()
		}
	}
}

// iterate is one iteration of the loop. It waits for datagrams, runs the timers that are
// due, and serves floor control and then media. It reports whether it left datagrams waiting.
func (w *Worker) iterate(wait time.Duration) (backlog bool) {
	w.timing.Busy += timers.Now().Sub(w.wheel.Now())
	floorPorts, mediaPorts, backlog := w.poller.Wait(wait)
	w.wheel.Advance(timers.Now())
	for _, p := range floorPorts {
		backlog = w.read(p, floorBatches) || backlog
	}
	w.flush()
	w.noteSent(&w.timing.FloorDelay)
	for _, p := range mediaPorts {
		backlog = w.read(p, 1) || backlog
	}
	w.flush()
	delay := w.noteSent(&w.timing.MediaDelay)
	w.endWithdrawals(backlog)
	w.grantStreams(backlog && delay > farBehind)
	return backlog
}

// flush sends what is queued, and then sends by unicast what a bearer's link has refused.
func (w *Worker) flush() {
	w.outbox.Flush()
	w.outbox.Return()
}

// read routes some batches from a socket, and reports whether the socket holds more.
func (w *Worker) read(p *port, batches int) bool {
	peer := Client
	if p.Face == w.socketSets[Controlling] {
		peer = Controlling
	}
	for range batches {
		n := w.inboxes[p.Channel].Read(p.Socket)
		w.noteArrival(w.inboxes[p.Channel].Arrival())
		for i := range n {
			bytes, sender, whole := w.inboxes[p.Channel].Datagram(i)
			d := newDatagram(p, peer, bytes, sender, whole)
			w.countReceived(&d)
			w.route(&d)
		}
		if n < udp.Batch {
			return false
		}
		// A buffer that has overflowed holds full batches, so this is the time to ask.
		w.countOverflow(p)
	}
	return true
}

func (w *Worker) countOverflow(p *port) {
	reason := DropMediaOverflow
	if p.Channel == unicast.Floor {
		reason = DropFloorOverflow
	}
	w.counters.Drops[reason] += p.Socket.NewDrops()
}

// A socketReader is a Worker as a unicast.Reader. This type and those like it keep the
// methods that are called back on the worker's goroutine out of the exported types.
type socketReader Worker

func (r *socketReader) Watch(p *port) error {
	return r.poller.Add(p.Socket, p, p.Channel == unicast.Floor)
}

func (r *socketReader) Unwatch(p *port) {
	w := (*Worker)(r)
	w.read(p, floorBatches) // what is left is counted, as from a stranger
	w.countOverflow(p)
	w.outbox.Flush()
	w.poller.Remove(p.Socket)
}
