// Package gateway is the media plane of an MCPTT participating function
// (3GPP TS 24.380 clauses 6.4 and 10). It relays each leg of a call between its
// controlling function and its client, and replaces the copies for clients that
// listen to an MBMS bearer by one multicast packet.
//
// One worker owns a session: its legs, conversations, timers and sockets. The
// methods of Gateway are safe for concurrent use. They reach the worker as
// messages, and return once the change is in force.
package gateway

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"

	"mbmsgw/internal/protect"
	"mbmsgw/unicast"
)

// A Gateway is a set of running workers.
type Gateway struct {
	cfg         Config                       // what Reload changes of it is guarded by mu
	bearers     atomic.Pointer[[]bearerSlot] // replaced under mu, and never changed
	ports       map[netip.Addr]*unicast.Ports
	workers     []*worker
	keeper      *keeper // nil without a store
	ledger      protect.Ledger
	stopExpiry  chan struct{}
	draining    atomic.Bool
	forgotten   atomic.Uint64
	capturing   atomic.Bool
	notRestored []error

	// mu guards the directory below, and is held through every change to it.
	// Workers never take it.
	mu         sync.Mutex
	closed     bool
	sessions   map[string]*session
	legs       int
	legsOf     map[string][]*leg // by user
	legsOfCall map[string][]*leg
	watchUsers func(UserEvent)  // or nil
	hears      map[string][]int // by user: bearers whose general purpose subchannel it hears
	suspended  []bool
	numbering  map[string]formerNumbering // by group
	notes      map[string]json.RawMessage
	musikUsers int // among the notes
	unsaved    State
}

// Open binds the gateway's sockets, brings back what the store holds and starts the
// workers. The caller closes it.
func Open(cfg Config) (*Gateway, error) {
	g := &Gateway{
		cfg:        cfg.WithDefaults(),
		ports:      map[netip.Addr]*unicast.Ports{},
		sessions:   map[string]*session{},
		legsOf:     map[string][]*leg{},
		legsOfCall: map[string][]*leg{},
		hears:      map[string][]int{},
		numbering:  map[string]formerNumbering{},
		notes:      map[string]json.RawMessage{},
		unsaved:    NewState(),
		stopExpiry: make(chan struct{}),
	}
	g.bearers.Store(new([]bearerSlot))
	g.ledger.Place = protect.Place{Sender: uint32(2*cfg.Place.Pair + cfg.Place.Host), Senders: uint32(2 * cfg.Place.Pairs), Epoch: cfg.Place.Epoch, Drawn: cfg.Place.Drawn}
	if g.ledger.Volatile = cfg.Store == nil; cfg.MBMS.SSRC == 0 {
		g.ledger.FreshSSRC = g.cfg.MBMS.SSRC
	}
	if err := g.open(); err != nil {
		return nil, errors.Join(err, g.release(true))
	}
	if g.keeper != nil {
		go g.keep()
	}
	go g.expire(g.stopExpiry)
	return g, nil
}

func (g *Gateway) open() error {
	if err := g.cfg.validate(); err != nil {
		return err
	}
	for _, address := range []netip.Addr{g.cfg.Controlling.Address, g.cfg.Client.Address} {
		g.ports[address] = unicast.NewPorts(address, g.cfg.Ports)
	}
	stored, shared, err := g.load()
	if err != nil {
		return invalid("state_dir", "%v", err)
	}
	g.ledger.Open(stored.Keys)
	for i := range g.cfg.Workers {
		w, err := newWorker(i, g, shared[i])
		if err != nil {
			return err
		}
		g.workers = append(g.workers, w)
	}
	if err := g.openBearers(g.restoreBearers(stored)); err != nil {
		return err
	}
	// Packets wait in the sockets meanwhile.
	if g.cfg.Store != nil {
		g.keeper = newKeeper(g.cfg.Store)
		for _, w := range g.workers {
			w.keeper = g.keeper
		}
		g.restore(stored)
		if len(stored.Keys) > 0 && g.cfg.Place.Epoch == 0 { // nothing can be sent under those before
			_ = g.save(false) // the keeper tries again, and reports it
		}
	}
	for _, w := range g.workers {
		if err := w.start(g.cfg.CPUs); err != nil {
			return err
		}
	}
	return nil
}

func (g *Gateway) openBearers(wanted []bearerSlot) error {
	if err := g.setBearers(wanted); err != nil {
		return err
	}
	for i, slot := range g.slots() {
		if err := g.setLink(i, slot.cfg.Link); err != nil && !slot.added {
			return invalid(fmt.Sprintf("bearers[%d].interface", i), "%v", err)
		}
		g.trustLink(i)
	}
	return nil
}

// Close stops the gateway. With a store it saves the calls for the next one, and
// tells nobody; without, it releases them, so that listeners leave their subchannels.
func (g *Gateway) Close() error {
	if g.locked(func() error { g.closed = true; return nil }) != nil {
		return nil //nolint:nilerr // it has been closed already
	}
	close(g.stopExpiry)
	var unsaved error
	if k := g.keeper; k != nil {
		close(k.stop)
		<-k.stopped
		unsaved = *k.fault.Load()
	}
	return errors.Join(unsaved, g.release(g.keeper != nil))
}

func (g *Gateway) release(quietly bool) error {
	for _, w := range g.workers {
		w.stop(quietly)
	}
	var errs []error
	for _, slot := range g.slots() {
		errs = append(errs, slot.Close())
	}
	return errors.Join(errs...)
}

// locked runs f with the directory to itself, unless the gateway has stopped.
// While f runs, every worker is running.
func (g *Gateway) locked(f func() error) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed {
		return ErrClosed
	}
	return f()
}
