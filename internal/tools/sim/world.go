// Package sim simulates what surrounds a gateway: clients that really join its
// multicast groups, and the controlling function of their calls. Both sides run the
// real floor control state machines. The simulation counts what the clients hear, and
// takes no figure from the gateway.
package sim

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/timers"
)

// Gateway is the signalling that a simulation does: these methods of a
// *gateway.Gateway, or the same through its API. They must be safe for
// concurrent use.
type Gateway interface {
	PutSession(id string, spec gateway.SessionSpec) (gateway.Session, bool, error)
	PutLeg(sessionID, id string, spec gateway.LegSpec) (gateway.Leg, bool, error)
	ReportListening(sessionID, legID string, tmgi mbms.TMGI, listening bool) error
	ReportGeneralPurpose(user string, tmgi mbms.TMGI, listening bool) error
	ReportMuSiK(user string, id mbms.KeyID) error
	DeleteSession(id string) error
}

// Setup describes a simulation's surroundings.
type Setup struct {
	Gateway Gateway
	// Arbitrated says that the gateway is the controlling function. Otherwise it is
	// the participating function, and the controlling function is simulated.
	Arbitrated bool
	// PerLegNumbering has the simulated controlling function count message sequence
	// numbers for each leg.
	PerLegNumbering bool
	// MCOP gives the clients the habits of the MCOP SDK, and their legs that dialect. The calls then
	// have floor control that such clients cannot take as it is.
	MCOP bool
	// BearerForMCOP says that the bearer has that dialect too, so they must be able to read all of it.
	BearerForMCOP bool

	// TMGI and GeneralPurpose identify the bearer. Link is the interface on which this host receives it.
	TMGI           mbms.TMGI
	GeneralPurpose netip.AddrPort
	Link           *net.Interface
	// The simulated peers' addresses, which are this host's.
	ControllingAddress, ClientAddress netip.Addr

	// Protected gives each side and session a key. Keys are the bearer's own keys.
	Protected bool
	Keys      []mbms.Key

	// Loss is the share of datagrams and "listening" reports that are thrown away.
	Loss float64
	Seed uint64
	// ReportDelay is how long a listening report takes to reach the gateway.
	ReportDelay time.Duration
	// Narrate, if set, is told of each thing that happens.
	Narrate func(at time.Duration, who, what string)
}

// A World runs a simulation on one goroutine, the caller's. Only listening
// reports are made on another goroutine, since they must not hold up speech.
type World struct {
	Setup
	wheel  timers.Wheel
	start  timers.Time
	random *rand.Rand
	groups []*Group
	err    error
	ended  bool

	poller  *udp.Poller[*socket]
	inbox   *udp.Inbox
	outbox  *udp.Outbox
	sockets map[*socket]struct{}
	sent    udp.Tally

	keyring  protect.Keyring
	spk      mbms.Key
	underKey mbms.KeyID // the key that protected the datagram being handled, or 0

	signalling signalling
	// general counts the traffic on the general purpose subchannel.
	general Count
}

// New returns a World with no calls. The caller closes it.
func New(setup Setup) (*World, error) {
	poller, err := udp.NewPoller[*socket]()
	if err != nil {
		return nil, err
	}
	w := &World{
		Setup: setup, start: timers.Now(), random: rand.New(rand.NewPCG(setup.Seed, 0)),
		poller: poller, inbox: udp.NewInbox(), outbox: udp.NewOutbox(), sockets: map[*socket]struct{}{},
	}
	w.keyring = protect.NewKeyring(setup.Keys...)
	w.spk = w.newKey(wire.SPK)
	w.wheel.Advance(w.start)
	w.signalling.start(poller.Wake)
	w.join(w.GeneralPurpose, floorControl, w.watchGeneralPurpose)
	if w.err != nil {
		return nil, errors.Join(w.err, w.Close())
	}
	return w, nil
}

// Close removes the simulation's sessions and reports from the gateway, and closes its sockets.
func (w *World) Close() error {
	w.signalling.stop()
	var errs []error
	for _, g := range w.groups {
		errs = append(errs, w.Gateway.DeleteSession(g.id))
		for _, c := range g.clients {
			if errors.Join(errs...) == nil { // a gateway that has gone is not asked again for each client
				errs = append(errs, w.Gateway.ReportGeneralPurpose(c.user, w.TMGI, false))
			}
			if c.hasMuSiK && errors.Join(errs...) == nil {
				errs = append(errs, w.Gateway.ReportMuSiK(c.user, 0))
			}
		}
	}
	for s := range w.sockets {
		w.close(s)
	}
	w.poller.Close()
	return errors.Join(errs...)
}

// Run lets time pass until End is called or limit has passed. It fails at the
// first error of the host or the gateway.
func (w *World) Run(ctx context.Context, limit time.Duration) error {
	w.ended = false
	w.wheel.Advance(timers.Now())
	deadline := w.After(limit, w.End)
	defer deadline.Stop()
	for !w.ended && w.check(ctx.Err()) {
		w.outbox.Flush()
		next, _ := w.wheel.Next()
		// Speech is read first, so that no Floor Release overtakes it.
		media, floor, _ := w.poller.Wait(min(next.Sub(timers.Now()), 100*time.Millisecond))
		for _, ready := range [][]*socket{media, floor} {
			for _, s := range ready {
				w.read(s)
			}
		}
		w.signalling.finish()
		w.wheel.Advance(timers.Now())
	}
	return w.err
}

// End makes Run return.
func (w *World) End() { w.ended = true }

// After calls f on the simulation's goroutine.
func (w *World) After(d time.Duration, f func()) *timers.Timer {
	t := new(timers.Timer)
	t.Init(&w.wheel, f)
	t.Start(d)
	return t
}

// Elapsed returns the time since the World was made.
func (w *World) Elapsed() time.Duration { return timers.Now().Sub(w.start) }

// check ends the run at the first error, and reports whether all is well.
func (w *World) check(err error) bool {
	if w.err == nil {
		w.err = err
	}
	return w.err == nil
}

func (w *World) lose() bool { return w.Loss > 0 && w.random.Float64() < w.Loss }

func (w *World) say(who, what string) {
	if w.Narrate != nil {
		w.Narrate(w.Elapsed(), who, what)
	}
}

func (w *World) watchGeneralPurpose(datagram []byte) {
	w.general.add(datagram)
	var m wire.Message
	if m.Parse(datagram) == nil && m.Kind == wire.MapGroupToBearer {
		for _, g := range w.groups {
			if sub, ours := g.mapping(&m); ours {
				g.air.follow(sub)
			}
		}
	}
}
