package mb2

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/network/mb2/diameter"
	"mbmsgw/mbms"
)

const (
	recordKey = "mb2"
	// tick is how often the Controller checks its deadlines.
	tick = 50 * time.Millisecond
)

// A Controller obtains and maintains one gateway's bearers. In the terms of TS 29.468 it is the
// group communication application server (GCS AS).
type Controller struct {
	cfg      Config
	gateway  *gateway.Gateway
	log      *slog.Logger
	declared chan []Declared
	status   atomic.Pointer[Status]

	// The fields below belong to the goroutine that calls Run.
	storedState
	saved   []byte
	bearers []*bearer
	offered map[string]mbms.BearerConfig // the bearers that the gateway has been given, by name
	counts  Counts
	ticker  *time.Ticker
	path
}

// New returns a Controller that resumes from the state which an earlier Controller saved in the
// gateway's store. If cfg has no peers, New discards the saved leases, and Run need not be called.
func New(cfg Config, declared []Declared, g *gateway.Gateway, log *slog.Logger) (*Controller, error) {
	c := &Controller{cfg: cfg, gateway: g, log: log, declared: make(chan []Declared, 1), offered: map[string]mbms.BearerConfig{}}
	c.storedState = storedState{RestartCounter: uint32(time.Now().Unix()), Nodes: map[string]node{}}
	c.saved = g.Kept(recordKey)[""]
	if c.saved != nil {
		if err := json.Unmarshal(c.saved, &c.storedState); err != nil {
			return nil, fmt.Errorf("read what is stored of MB2-C: %w", err)
		}
	}
	for _, l := range slices.Clone(c.Leases) {
		if at := slices.IndexFunc(cfg.Peers, func(p Peer) bool { return p.String() == l.Peer }); at < 0 {
			c.forget(l)
		} else if l.Bearer != "" {
			c.current = at
		}
	}
	c.failedAt, c.why = time.Now(), "not connected yet"
	c.declare(declared)
	c.reconcile()
	return c, nil
}

// Declare replaces the declared bearers. It does not wait for Run to apply them. Calls must not be
// concurrent with each other.
func (c *Controller) Declare(declared []Declared) {
	select {
	case <-c.declared:
	default:
	}
	c.declared <- declared
}

func (c *Controller) declare(declared []Declared) {
	// Ask the gateway which bearers it still has. A reload may have removed one, by giving its
	// TMGI or subchannels to a bearer in the configuration file.
	_, added := c.gateway.BearerConfigs()
	clear(c.offered)
	for _, b := range added {
		if b.Name != "" {
			c.offered[b.Name] = *b
		}
	}
	var bearers []*bearer
	for _, d := range declared {
		b := c.bearerNamed(d.Name)
		if b == nil {
			b = new(bearer)
		}
		if !b.terms().equal(d.terms()) {
			b.fault = ""
		}
		b.Declared, b.retry, bearers = d, retry{}, append(bearers, b)
	}
	c.bearers = bearers
	for _, l := range c.Leases {
		if c.bearerNamed(l.Bearer) == nil {
			l.Bearer = ""
		}
	}
}

// Run maintains the bearers until ctx ends. It then returns them to the BM-SC if giveBack is true,
// and otherwise leaves them active for a later Controller.
func (c *Controller) Run(ctx context.Context, giveBack bool) {
	c.ticker = time.NewTicker(tick)
	defer c.ticker.Stop()
	for ctx.Err() == nil {
		err := c.connect(ctx)
		for err == nil {
			err = c.step(ctx)
		}
		if ctx.Err() == nil {
			c.failed(ctx, err)
		}
	}
	if c.conn == nil {
		return
	}
	if giveBack {
		c.declare(nil)
		c.reconcile()
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), c.cfg.Timeout)
		defer cancel()
		for c.surplus() != nil && c.step(ctx) == nil {
			continue
		}
	}
	c.conn.Disconnect()
	c.conn.Close()
}

// await handles one event: a tick, a new declaration or a message. If the event is an answer,
// await returns it. All waiting in the Controller goes through await, so that the loss of a bearer
// is acted on even while a request is outstanding.
func (c *Controller) await(ctx context.Context) (answer *diameter.Message, err error) {
	var messages <-chan *diameter.Message
	if c.conn != nil {
		messages = c.conn.Messages
	}
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case declared := <-c.declared:
		c.declare(declared)
	case <-c.ticker.C:
	case m, open := <-messages:
		if !open {
			return nil, c.conn.Err()
		}
		if !m.IsRequest() {
			return m, nil
		}
		err = c.notified(m)
	}
	c.reconcile()
	return nil, err
}

// reconcile applies the deadlines that have passed, and then updates the gateway's bearers, the
// stored state and the status to match the leases.
func (c *Controller) reconcile() {
	for _, l := range slices.Clone(c.Leases) {
		switch {
		case passed(l.Expires):
			c.lose(l, CauseExpiry, "its TMGI has expired without being refreshed")
		case l.Bearer != "" && l.Flow.usable() && c.outageTooLong():
			l.Flow.Withheld = true
			c.counts.Lost[CauseOutage]++
			c.log.Warn("a bearer is no longer trusted, as its BM-SC does not answer: its listeners are on unicast", "bearer", l.Bearer, "tmgi", l.TMGI)
		}
	}
	c.offer()
	if coded, err := json.Marshal(c.storedState); err == nil && !bytes.Equal(coded, c.saved) && len(c.cfg.Peers)+len(c.saved) > 0 {
		c.gateway.Keep(recordKey, coded)
		c.saved = coded
	}
	c.publish()
}

// offer removes the bearers that are no longer usable from the gateway, and then adds or updates
// those that are usable.
func (c *Controller) offer() {
	wanted := map[string]mbms.BearerConfig{}
	for _, b := range c.bearers {
		if l := c.leaseOf(b); l != nil && l.Flow.usable() {
			cfg, granted := b.BearerConfig, l.Flow.Terms
			cfg.TMGI, cfg.Link.Tunnel = l.TMGI, l.Flow.Tunnel
			cfg.Areas, cfg.QCI, cfg.Bitrate, cfg.Frequency = granted.Areas, granted.QCI, granted.Bitrate, l.Flow.Frequency
			wanted[b.Name] = cfg
		}
	}
	for name, has := range c.offered {
		if want := wanted[name]; want.TMGI != has.TMGI || !want.SameSubchannels(has) {
			_ = c.gateway.DeleteBearer(has.TMGI) // if it fails, a reload has taken the bearer already
			delete(c.offered, name)
		}
	}
	for name, want := range wanted {
		b := c.bearerNamed(name)
		if reflect.DeepEqual(c.offered[name], want) || c.offered[name].Name == "" && !b.due() {
			continue
		}
		if _, err := c.gateway.PutBearer(want); err == nil {
			c.offered[name], b.fault = want, ""
		} else if !errors.Is(err, gateway.ErrClosed) {
			delete(c.offered, name)
			c.refused(b, "the gateway cannot use it: "+err.Error())
		}
	}
}
