// Package gateway is the media plane of an MCPTT participating function
// (3GPP TS 24.380 clauses 6.4 and 10). It relays each leg of a call between its
// controlling function and its client, and replaces the copies for clients that
// listen to an MBMS bearer by one multicast packet.
//
// A Gateway is the directory of calls: sessions, legs, listening reports and bearers. Each
// session's packets are moved by one worker goroutine. The methods of Gateway are safe for
// concurrent use. They return once the change is applied, and a request about one session
// never waits for another session's worker.
package gateway

import (
	"encoding/json"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	"mbmsgw/gateway/internal/saver"
	"mbmsgw/gateway/internal/worker"
	"mbmsgw/internal/protect"
	"mbmsgw/internal/uri"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// A request is checked against the Config, takes its session's lock, has the session's worker
// carry it out, enters the result in the directory and the journal, lets go of the lock, and
// waits for the store. PutLeg in legs.go is a good one to read first.
//
// Locks are taken in this order: Gateway.changingBearers or a session's lock, then
// Gateway.mu, then the journal's. Only the first two are held while a worker is asked.

// A Gateway is a directory of calls, and the workers that carry them.
type Gateway struct {
	// A reload replaces what these two point to, and never changes it in place.
	cfg     atomic.Pointer[Config]
	bearers atomic.Pointer[[]bearerSlot]
	// changingBearers is held through each change to either, and to a bearer's link.
	changingBearers sync.Mutex

	ports       [peers]*unicast.Ports
	workers     []*worker.Worker
	journal     *journal     // nil without a store
	saver       *saver.Saver // nil without a store, and until the workers have started
	ledger      protect.Ledger
	notRestored []error
	unpaid      unpaidDebts

	discardWatch, relayWatch idleWatch

	requests            sync.WaitGroup // the requests that are under way
	stopExpiry          chan struct{}
	draining, capturing atomic.Bool
	forgotten, expired  atomic.Uint64

	// mu guards the directory below. It is held only for moments, and workers never take it.
	mu       sync.Mutex
	closed   bool
	sessions map[string]*session
	// sessionsByKey has those whose ids differ from their uri.Key, by that key.
	sessionsByKey map[string][]*session
	sorted        []*session        // by id, without those that are still being created
	sessionsOn    []int             // how many sessions each worker has
	legs          int               // how many there are, with those that are being created
	legsOfUser    map[string][]*leg // by uri.Key
	legsOfCall    map[string][]*leg
	watchUsers    func(UserEvent)      // nil if nobody watches
	hears         uri.Map[[]mbms.TMGI] // by user: the bearers whose general purpose subchannel it hears
	numbering     map[string]formerNumbering
	records       map[string]json.RawMessage // those of Keep, and some of our own
	homes         homes
	musikUsers    uri.Map[struct{}] // the users who have records of their MuSiKs
}

// Open binds the gateway's sockets, brings back what the store holds and starts the
// workers. The caller closes it.
func Open(cfg Config) (*Gateway, error) {
	g := &Gateway{
		sessions:      map[string]*session{},
		legsOfUser:    map[string][]*leg{},
		legsOfCall:    map[string][]*leg{},
		sessionsByKey: map[string][]*session{},
		numbering:     map[string]formerNumbering{},
		records:       map[string]json.RawMessage{},
		stopExpiry:    make(chan struct{}),
	}
	g.cfg.Store(new(cfg.WithDefaults()))
	g.bearers.Store(new([]bearerSlot))
	position := cfg.Place
	g.ledger.Place = protect.Place{Sender: uint32(2*position.Pair + position.Host), Senders: uint32(2 * position.Pairs), Epoch: position.Epoch, Drawn: position.Drawn}
	g.ledger.Volatile = cfg.Store == nil
	if cfg.MBMS.SSRC == 0 {
		g.ledger.FreshSSRC = g.config().MBMS.SSRC
	}
	if cfg.Store != nil {
		g.journal = newJournal(cfg.Store, &g.ledger, g.allDebts)
	}
	if err := g.open(); err != nil {
		return nil, errors.Join(err, g.release(true))
	}
	if g.journal != nil {
		workers := make([]saver.Worker, len(g.workers))
		for i, w := range g.workers {
			workers[i] = w
		}
		g.saver = saver.Start(g.journal, workers)
	}
	go g.expire()
	return g, nil
}

func (g *Gateway) config() *Config { return g.cfg.Load() }

func (g *Gateway) open() error {
	cfg := g.config()
	if err := cfg.validate(); err != nil {
		return err
	}
	g.ports[Controlling] = unicast.NewPorts(cfg.Controlling.Address, cfg.Ports)
	g.ports[Client] = g.ports[Controlling]
	if cfg.Client.Address != cfg.Controlling.Address {
		g.ports[Client] = unicast.NewPorts(cfg.Client.Address, cfg.Ports)
	}
	stored, err := g.load()
	if err != nil {
		return invalid("state_dir", "%v", err)
	}
	g.ledger.Open(stored.Keys)
	if err := g.openWorkers(max(cfg.Workers, stored.workers), stored.sharedPorts); err != nil {
		return err
	}
	if err := g.openBearers(g.restoreBearers(stored)); err != nil {
		return err
	}
	if g.journal != nil { // packets wait in the sockets meanwhile
		g.restore(stored)
		if len(stored.Keys) > 0 && cfg.Place.Epoch == 0 { // nothing can be sent under those keys before this
			_ = g.journal.Save() // the saver tries again, and Stats reports a failure
		}
	}
	return g.startWorkers()
}

func (g *Gateway) openWorkers(count int, sharedPorts map[int][peers]uint16) error {
	cfg := g.config()
	common := worker.Config{
		Unicast: [peers]unicast.Config{cfg.Controlling, cfg.Client}, Ports: g.ports, IsPeer: cfg.isPeer,
		KeepProcessor: runtime.GOMAXPROCS(0) > count, Ledger: &g.ledger, Fastpath: cfg.Fastpath,
	}
	if g.journal != nil {
		common.Journal = g.journal
	}
	g.sessionsOn = make([]int, count)
	for i := range count {
		common.SharedPorts, common.Announces = sharedPorts[i], i == 0
		w, err := worker.New(common, cfg.workerSettings())
		if address, ok := errors.AsType[*worker.AddressError](err); ok {
			return invalid(fmt.Sprintf("unicast.%s.address", address.Peer), "%v: use an address of this host, and ports that are free", address.Err)
		} else if err != nil {
			return err
		}
		g.workers = append(g.workers, w)
	}
	return nil
}

func (g *Gateway) startWorkers() error {
	cpus := g.config().CPUs
	for i, w := range g.workers {
		w.Start()
		if len(cpus) == 0 {
			continue
		}
		cpu := cpus[i%len(cpus)]
		if err := w.Pin(cpu); err != nil {
			return invalid("cpus", "a worker cannot run on CPU %d (%v): list CPUs that are online, and that the service may use", cpu, err)
		}
	}
	return nil
}

// Close stops the gateway. With a store it saves the calls for the next gateway, and tells
// nobody. Without one it releases them, so that listeners leave their subchannels.
func (g *Gateway) Close() error {
	g.mu.Lock()
	wasClosed := g.closed
	g.closed = true
	g.mu.Unlock()
	if wasClosed {
		return nil
	}
	close(g.stopExpiry)
	g.requests.Wait()
	var unsaved error
	if g.saver != nil {
		g.withDirectory(g.forgetToldStrays)
		unsaved = g.saver.Stop()
	}
	return errors.Join(unsaved, g.release(g.saver != nil))
}

func (g *Gateway) release(quietly bool) error {
	for _, w := range g.workers {
		w.Stop(quietly)
	}
	var errs []error
	for _, slot := range g.slots() {
		errs = append(errs, slot.Close())
	}
	return errors.Join(errs...)
}

// whileOpen runs a request unless the gateway has stopped. The workers run until it returns.
func (g *Gateway) whileOpen(request func() error) error {
	g.mu.Lock()
	if g.closed {
		g.mu.Unlock()
		return ErrClosed
	}
	g.requests.Add(1)
	g.mu.Unlock()
	defer g.requests.Done()
	return request()
}

// withDirectory runs f with the directory to itself. f must not ask a worker.
func (g *Gateway) withDirectory(f func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	f()
}

// eachWorker calls f for all workers at once, so that a busy one delays no other.
func (g *Gateway) eachWorker(f func(index int, w *worker.Worker)) {
	var asking sync.WaitGroup
	for i, w := range g.workers {
		asking.Go(func() { f(i, w) })
	}
	asking.Wait()
}
