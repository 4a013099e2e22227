package gateway

import (
	"fmt"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/timers"
	"mbmsgw/unicast"
)

const (
	// floorBatches is how many batches a floor control socket may have in a turn.
	// A media socket has one, so overload costs speech before floor control.
	floorBatches = 16
	// idleWait is the longest sleep of a worker that has no timer running.
	idleWait = time.Minute
)

type port = unicast.Port[*leg]

// A worker is one goroutine and all that it owns. Others touch only requests,
// stopped, hasUnsaved and the poller's Wake.
type worker struct {
	poller     *udp.Poller[*port]
	inboxes    [unicast.Floor + 1]*udp.Inbox // by channel, as a floor message can call for a read of media
	outbox     *udp.Outbox
	faces      [peers]*unicast.Face[*leg]
	counters   Counters
	packetCost [peers]time.Duration // for the meters
	wheel      timers.Wheel
	message    wire.Message // the floor control message in hand
	scratch    [32]byte     // a Floor Ack being built
	stranger   netip.AddrPort
	capture    *capture // or nil
	stopwatch
	// A message of our own floor control, on its way through clause 10.
	announcement wire.Message
	announced    [udp.MaxDatagram]byte

	keys   map[mbms.Key]*workerKey
	ledger *protect.Ledger
	sealed [udp.MaxDatagram + protect.Overhead]byte

	fastpath  Fastpath // or nil
	cache     Cache    // the same, if it is one
	offloaded int      // legs that it has
	withdrawn *leg     // the first of those whose withdrawal is pending
	recalling bool

	// unsaved is the first of the sessions whose subchannels have changed since the keeper
	// last asked, and hasUnsaved tells the keeper that there is one.
	unsaved    *session
	hasUnsaved atomic.Bool
	keeper     *keeper // or nil

	index     int
	ssrc      uint32
	cfg       *Config
	settings  mbms.Settings // its own copy, since a reload changes them
	bearers   []*workerBearer
	suspended []bool // by bearer: by request, as against drained
	expired   uint64 // sessions
	sessions  map[*session]struct{}

	requests          chan *request
	started, stopping bool
	stopped           chan struct{}
	waking            sync.RWMutex // keeps the poller open during a Wake
}

// newWorker opens a worker's sockets, at these shared ports if it can. Until it
// is started, the caller is its goroutine.
func newWorker(index int, g *Gateway, shared [peers]uint16) (*worker, error) {
	poller, err := udp.NewPoller[*port]()
	if err != nil {
		return nil, err
	}
	poller.KeepProcessor = runtime.GOMAXPROCS(0) > g.cfg.Workers
	w := &worker{
		poller: poller, outbox: udp.NewOutbox(), cfg: &g.cfg, keys: map[mbms.Key]*workerKey{}, ledger: &g.ledger,
		fastpath: g.cfg.Fastpath, index: index, ssrc: g.cfg.MBMS.SSRC, sessions: map[*session]struct{}{},
		requests: make(chan *request, requestQueue), stopped: make(chan struct{}),
	}
	w.cache, _ = w.fastpath.(Cache)
	w.takeSettings()
	w.wheel.OnFire = w.timing.TimerLateness.observe
	for channel := range w.inboxes {
		w.inboxes[channel] = udp.NewInbox()
	}
	w.wheel.Advance(timers.Now())
	if err := w.open(g, shared); err != nil {
		w.close()
		return nil, err
	}
	return w, nil
}

// takeSettings copies what packets and timers need of the configuration.
func (w *worker) takeSettings() {
	w.settings = w.cfg.MBMS
	for p, rate := range [peers]int{w.cfg.Limits.ControllingRate, w.cfg.Limits.ClientRate} {
		w.packetCost[p] = time.Second / time.Duration(rate)
	}
}

func (w *worker) open(g *Gateway, shared [peers]uint16) (err error) {
	for p, cfg := range [peers]unicast.Config{g.cfg.Controlling, g.cfg.Client} {
		if w.faces[p], err = unicast.Open[*leg](cfg, g.ports[cfg.Address], w, shared[p]); err != nil {
			return invalid(fmt.Sprintf("unicast.%s.address", Peer(p)), "%v: use an address of this host, and ports that are free", err)
		}
	}
	return nil
}

func (w *worker) start(cpus []int) (err error) {
	w.flush()
	w.started = true
	go w.run()
	if len(cpus) > 0 {
		cpu := cpus[w.index%len(cpus)]
		if w.do(func() { err = pin(cpu) }); err != nil {
			return invalid("cpus", "a worker cannot run on CPU %d (%v): list CPUs that are online, and that the service may use", cpu, err)
		}
	}
	return nil
}

// stop ends the worker, and waits until it has closed its sockets. Unless it is to
// be quiet, it releases its calls first.
func (w *worker) stop(quietly bool) {
	w.do(func() {
		var legs []*leg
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

func (w *worker) close() {
	w.outbox.Flush()
	for _, face := range w.faces {
		if face != nil {
			face.Close()
		}
	}
	for _, b := range w.bearers {
		b.sender.Close()
	}
	w.waking.Lock()
	defer w.waking.Unlock()
	w.poller.Close()
	close(w.stopped)
}

func (w *worker) run() {
	defer w.close()
	for !w.stopping {
		wait := idleWait
		if next, ok := w.wheel.Next(); ok {
			wait = next.Sub(timers.Now())
		}
		if w.withdrawn != nil {
			wait = min(wait, claimPatience)
		}
		w.turn(wait)
		for len(w.requests) > 0 && !w.stopping { // obey's own turns may swallow a wake-up
			w.obey()
		}
	}
}

// turn waits for datagrams, runs the timers that are due, and serves floor
// control and then media. It reports whether it left datagrams waiting.
func (w *worker) turn(wait time.Duration) (backlog bool) {
	w.timing.Busy += timers.Now().Sub(w.wheel.Now())
	floor, media, backlog := w.poller.Wait(wait)
	w.wheel.Advance(timers.Now())
	for _, p := range floor {
		backlog = w.read(p, floorBatches) || backlog
	}
	w.flush()
	w.noteSent(&w.timing.FloorDelay)
	for _, p := range media {
		backlog = w.read(p, 1) || backlog
	}
	w.flush()
	w.noteSent(&w.timing.MediaDelay)
	w.endWithdrawals(backlog)
	return backlog
}

// flush sends what is queued, and then by unicast what a bearer's link has refused.
func (w *worker) flush() {
	w.outbox.Flush()
	w.outbox.Return()
}

// read routes some batches from a socket, and reports whether it holds more.
func (w *worker) read(p *port, batches int) bool {
	peer := Client
	if p.Face == w.faces[Controlling] {
		peer = Controlling
	}
	for range batches {
		n := w.inboxes[p.Channel].Read(p.Socket)
		w.noteArrival(w.inboxes[p.Channel].Arrival())
		for i := range n {
			w.route(p, peer, i)
		}
		if n < udp.Batch {
			return false
		}
		// A buffer that has overflowed holds full batches, so this is the time to ask.
		w.countOverflow(p)
	}
	return true
}

func (w *worker) countOverflow(p *port) {
	reason := DropMediaOverflow
	if p.Channel == unicast.Floor {
		reason = DropFloorOverflow
	}
	w.counters.Drops[reason] += p.Socket.NewDrops()
}

// Watch implements unicast.Reader.
func (w *worker) Watch(p *port) error {
	return w.poller.Add(p.Socket, p, p.Channel == unicast.Floor)
}

// Unwatch implements unicast.Reader.
func (w *worker) Unwatch(p *port) {
	w.read(p, floorBatches) // what is left is counted, as from a stranger
	w.countOverflow(p)
	w.outbox.Flush()
	w.poller.Remove(p.Socket)
}
