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

// publishEvery is how often a host publishes its own status and reads that of the others.
const publishEvery = time.Second

// A Member is this host's membership of a cluster. It is safe for concurrent use.
type Member struct {
	Config
	log                    *slog.Logger
	client                 *clientv3.Client
	mirror                 *store.Mirror
	pairNumber, hostNumber int
	poked                  chan struct{}

	mu    sync.Mutex
	epoch uint32 // the epoch reserved for the next takeover, or 0
	drawn uint32 // the last epoch that this host has reserved
	term  *Term  // nil on standby
	hosts []Host
	// chosen counts, for each pair, the groups that this host has sent there since it read hosts.
	chosen    map[string]int
	takeovers uint64
}

// Join connects to etcd, and returns once the host is on the roster and has read its pair's state.
// The caller closes the Member.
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

// Mirror returns this host's copy of the pair's state.
func (m *Member) Mirror() *store.Mirror { return m.mirror }

// Prepare reserves an epoch if one is needed, and reads the list of hosts. Run does this every
// second. It must have succeeded once before the first takeover.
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
			// A failure here also shows as the Mirror's fault, and is retried in the next
			// iteration.
			_ = m.publish(ctx, listed)
			if ctx.Err() == nil {
				_ = m.Prepare(ctx)
			}
			select {
			case <-ctx.Done():
				return
			case <-m.poked:
			case <-time.After(publishEvery):
			}
		}
	})
	return m.mirror.Follow(ctx)
}

// poke makes Run publish the host's status now.
func (m *Member) poke() {
	select {
	case m.poked <- struct{}{}:
	default:
	}
}

// drawEpoch reserves an epoch, the number of a pair's run, that is higher than the active host's.
// A standby does this in advance, because etcd may be unreachable when it has to take over.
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
	m.epoch = 1
	if put.PrevKv != nil {
		m.epoch += uint32(put.PrevKv.Version)
	}
	m.drawn = m.epoch
	return nil
}

// A Term is the period for which a host is its pair's active host.
type Term struct {
	*store.Writer
	// Abandon makes every save fail at once, for a host that has lost the addresses.
	Abandon context.CancelFunc

	member  *Member
	gateway *gateway.Gateway
	claims  claims
}

// TakeOver begins a Term. It sets cfg's store to the pair's state, and cfg's position to this
// host's numbers and epoch. The caller then calls Begin, or Abandon.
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

// Begin makes the gateway available to the cluster. It starts a goroutine in running that
// maintains the claims on the gateway's groups until ctx ends.
func (t *Term) Begin(ctx context.Context, g *gateway.Gateway, running *sync.WaitGroup) {
	t.gateway, t.claims.used = g, map[string]time.Time{}
	t.member.setTerm(t)
	running.Go(func() {
		defer t.member.setTerm(nil)
		t.maintainClaims(ctx)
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
