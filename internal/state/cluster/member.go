package cluster

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"mbmsgw/gateway"
	"mbmsgw/internal/state/store"
)

// beat is how often a host says how it stands, and reads how the others do.
const beat = time.Second

// A Member is one host. It is safe for concurrent use.
type Member struct {
	Config
	log                    *slog.Logger
	client                 *clientv3.Client
	mirror                 *store.Mirror
	pairNumber, hostNumber int
	poked                  chan struct{}

	mu    sync.Mutex
	epoch uint32 // for the next takeover; 0 if none is in hand
	drawn uint32 // the last that this host has had
	term  *Term  // nil on standby
	hosts []Host
	// chosen counts, by pair, the groups that we have sent there since hosts was read.
	chosen    map[string]int
	takeovers uint64
}

// Join returns once the host has its place, and its pair's state. The caller closes it.
func Join(ctx context.Context, cfg Config, log *slog.Logger) (m *Member, err error) {
	m = &Member{Config: cfg, log: log, poked: make(chan struct{}, 1), chosen: map[string]int{}}
	if m.client, err = cfg.Etcd.connect(context.WithoutCancel(ctx)); err != nil {
		return nil, err
	}
	if err = m.enrol(ctx); err == nil {
		m.mirror, err = store.OpenMirror(ctx, m.client, m.key("state", m.Pair))
	}
	if err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

// Close ends the connection to etcd.
func (m *Member) Close() { m.client.Close() }

// Mirror returns the pair's state.
func (m *Member) Mirror() *store.Mirror { return m.mirror }

// Prepare is what Run does at every beat. It must succeed before a first takeover.
func (m *Member) Prepare(ctx context.Context) error {
	return errors.Join(m.drawEpoch(ctx), m.readHosts(ctx))
}

// Run follows the pair's state and the other hosts until ctx ends, or the state becomes unreadable.
func (m *Member) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	running.Go(func() {
		listed := new(lease)
		defer m.signOff(listed)
		for {
			// What fails here shows as the Mirror's fault, and is tried again.
			if _ = m.publish(ctx, listed); ctx.Err() == nil {
				_ = m.Prepare(ctx)
			}
			select {
			case <-ctx.Done():
				return
			case <-m.poked:
			case <-time.After(beat):
			}
		}
	})
	return m.mirror.Follow(ctx)
}

func (m *Member) poke() {
	select {
	case m.poked <- struct{}{}:
	default:
	}
}

// drawEpoch keeps a standby ahead of the active host, while etcd is there to say so.
func (m *Member) drawEpoch(ctx context.Context) error {
	m.mu.Lock()
	needless := m.term != nil || m.epoch > m.mirror.Status().Epoch
	m.mu.Unlock()
	if needless {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, store.Timeout)
	defer cancel()
	put, err := m.client.Put(ctx, m.key("epochs", m.Pair), m.Host, clientv3.WithPrevKV())
	if err != nil {
		return store.Explain(err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.epoch = 1; put.PrevKv != nil {
		m.epoch += uint32(put.PrevKv.Version)
	}
	m.drawn = m.epoch
	return nil
}

// A Term is a host's time as the active one.
type Term struct {
	*store.Writer
	// Abandon makes every save fail at once, for a host that has lost the addresses.
	Abandon context.CancelFunc

	member  *Member
	gateway *gateway.Gateway
	claims  claims
}

// TakeOver gives a gateway's configuration the pair's state, and this host's share of what
// the cluster has in common. The caller then calls Serve, or Abandon.
func (m *Member) TakeOver(cfg *gateway.Config) *Term {
	m.mu.Lock()
	epoch, drawn := m.epoch, m.drawn
	m.epoch = 0
	m.takeovers++
	m.mu.Unlock()
	if epoch <= m.mirror.Status().Epoch {
		epoch = 0
	}
	ctx, abandon := context.WithCancel(context.Background())
	t := &Term{Writer: m.mirror.Claim(ctx, store.Claim{Host: m.Host, Epoch: epoch, Trust: m.Trust}), Abandon: abandon, member: m}
	cfg.Store = t.Writer
	cfg.Place = gateway.Place{Pair: m.pairNumber, Pairs: m.Pairs, Host: m.hostNumber, Epoch: epoch, Drawn: drawn}
	return t
}

// Begin offers the gateway to the cluster. Its groups are looked after until ctx ends.
func (t *Term) Begin(ctx context.Context, g *gateway.Gateway, running *sync.WaitGroup) {
	t.gateway, t.claims.used = g, map[string]time.Time{}
	t.member.setTerm(t)
	running.Go(func() {
		defer t.member.setTerm(nil)
		t.tend(ctx)
	})
}

func (m *Member) setTerm(t *Term) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.term = t
	m.poke()
}

func (m *Member) active() *Term {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.term
}
