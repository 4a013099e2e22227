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
	"errors"
	"fmt"
	"net/netip"
	"sync"

	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// A Gateway is a set of running workers.
type Gateway struct {
	cfg     Config
	pools   []*mbms.Pool // in the order of cfg.Bearers, as is everything by bearer
	ports   map[netip.Addr]*unicast.Ports
	workers []*worker

	// mu guards the directory below, and is held through every change to it.
	// Workers never take it.
	mu       sync.Mutex
	closed   bool
	sessions map[string]*session
	legs     int
	legsOf   map[string][]*leg // by user
	hears    map[string][]int  // by user: bearers whose general purpose subchannel it hears
}

// Open binds the gateway's sockets and starts its workers. The caller closes it.
func Open(cfg Config) (*Gateway, error) {
	g := &Gateway{
		cfg:      cfg.WithDefaults(),
		ports:    map[netip.Addr]*unicast.Ports{},
		sessions: map[string]*session{},
		legsOf:   map[string][]*leg{},
		hears:    map[string][]int{},
	}
	if err := g.open(); err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

func (g *Gateway) open() error {
	if err := g.cfg.validate(); err != nil {
		return err
	}
	for _, address := range []netip.Addr{g.cfg.Controlling.Address, g.cfg.Client.Address} {
		g.ports[address] = unicast.NewPorts(address, g.cfg.Ports)
	}
	for i, b := range g.cfg.Bearers {
		if first, _ := g.findBearer(b.TMGI, "", ErrInvalid); first != i {
			return invalid(fmt.Sprintf("bearers[%d].tmgi", i), "%s is listed twice: remove one", b.TMGI)
		}
		pool, err := mbms.NewPool(b)
		if err != nil {
			return invalid(fmt.Sprintf("bearers[%d].subchannels.groups", i), "%v", err)
		}
		g.pools = append(g.pools, pool)
	}
	for i := range g.cfg.Workers {
		w, err := startWorker(i, g)
		if err != nil {
			return err
		}
		g.workers = append(g.workers, w)
	}
	return nil
}

// Close releases every session, so that listeners are told to leave their
// subchannels, and stops the workers.
func (g *Gateway) Close() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed {
		return nil
	}
	g.closed = true
	clear(g.sessions)
	for _, w := range g.workers {
		w.stop()
	}
	var errs []error
	for _, pool := range g.pools {
		errs = append(errs, pool.Close())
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
