package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"mbmsgw/gateway"
)

// In etcd, a pair's state is the keys FOLDER/BUCKET/KEY, and FOLDER/pulse.
const pulseKey = "pulse"

const (
	// Timeout is how long etcd may take over one request.
	Timeout = 2 * time.Second
	// checkEvery is how often a Mirror makes sure that its watch has not stalled.
	checkEvery = 500 * time.Millisecond
	pageLength = 2000 // keys
)

// ErrUnreadable means that what is in etcd is damaged, or from a newer release.
var ErrUnreadable = errors.New("the state in etcd cannot be read, and has been left as it is")

// A pulse is rewritten by every transaction, on condition that nobody else has done so
// meanwhile. It is thus the sign of life, and the fence against a former writer.
type pulse struct {
	Format int
	Writer string // drawn for each Writer
	Host   string
	Epoch  uint32
	// At is zero while a save that takes several transactions is under way.
	At time.Time
}

// A Mirror follows a pair's state in etcd, so that a host can take over whether or not etcd
// answers then. It is safe for concurrent use.
type Mirror struct {
	client *clientv3.Client
	folder string

	mu sync.Mutex
	replica
	fault error // of the last contact
}

// A replica is the state as of a revision.
type replica struct {
	state         gateway.State
	buckets       []bucket // of state
	revision      int64
	pulse         pulse
	pulseRevision int64
	pulseAt       time.Time // by our own clock, if we saw it happen
}

// OpenMirror reads the state in a folder of keys. The caller then calls Follow.
func OpenMirror(ctx context.Context, client *clientv3.Client, folder string) (*Mirror, error) {
	m := &Mirror{client: client, folder: folder + "/"}
	return m, m.reload(ctx)
}

func (m *Mirror) reload(ctx context.Context) error {
	r := replica{state: gateway.NewState()}
	r.buckets = bucketsOf(r.state)
	// The pulse comes first, since it has the format.
	page, err := m.get(ctx, m.folder+pulseKey)
	if err != nil {
		return err
	}
	r.revision = page.Header.Revision
	for from, isPulse := m.folder, true; ; isPulse = false {
		for _, kv := range page.Kvs {
			if err := r.apply(strings.TrimPrefix(string(kv.Key), m.folder), kv, false); err != nil {
				return err
			}
			if !isPulse {
				from = string(kv.Key) + "\x00"
			}
		}
		if !isPulse && !page.More {
			break
		}
		if page, err = m.get(ctx, from, clientv3.WithRange(clientv3.GetPrefixRangeEnd(m.folder)), clientv3.WithRev(r.revision), clientv3.WithLimit(pageLength)); err != nil {
			return err
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	r.pulseAt = r.pulse.At
	m.replica = r
	return nil
}

func (m *Mirror) get(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	response, err := m.client.Get(ctx, key, options...)
	return response, Explain(err)
}

// Explain puts an error of etcd's client into words. It returns nil for nil.
func Explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, context.DeadlineExceeded):
		return errors.New("etcd does not answer, or has no quorum")
	}
	return fmt.Errorf("etcd: %w", err)
}

func (r *replica) apply(key string, kv *mvccpb.KeyValue, deleted bool) (err error) {
	value := append([]byte{}, kv.Value...)
	if deleted {
		value = nil
	}
	name, key, _ := strings.Cut(key, "/")
	switch at := slices.IndexFunc(r.buckets, func(b bucket) bool { return b.name == name }); {
	case at >= 0:
		err = r.buckets[at].apply(key, value)
	case name != pulseKey:
		err = fmt.Errorf("%q is no kind of record", name)
	case deleted:
		r.pulse, r.pulseRevision = pulse{}, 0
	default:
		if err = json.Unmarshal(value, &r.pulse); r.pulse.Format > format {
			err = fmt.Errorf("it %w", newerError(r.pulse.Format))
		}
		r.pulseRevision, r.pulseAt = kv.ModRevision, time.Now()
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnreadable, err)
	}
	return nil
}

// Follow keeps the Mirror up to date until ctx ends, or the state becomes unreadable.
func (m *Mirror) Follow(ctx context.Context) error {
	for stale := false; ; {
		var err error
		if stale {
			err = m.reload(ctx)
			stale = err != nil
		}
		if err == nil {
			err = m.watch(ctx)
			stale = errors.Is(err, rpctypes.ErrCompacted) || errors.Is(err, errWentBack)
		}
		if errors.Is(err, ErrUnreadable) {
			return err
		}
		m.setFault(err)
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(100 * time.Millisecond):
		}
	}
}

var errWentBack = errors.New("etcd has gone back to an earlier revision, as after a restore")

// watch returns why it can go no further.
func (m *Mirror) watch(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() { cancel(m.check(ctx)) }()
	m.mu.Lock()
	from := m.revision // not the next: a watch that begins at a compaction misses its deletions
	m.mu.Unlock()
	for response := range m.client.Watch(clientv3.WithRequireLeader(ctx), m.folder, clientv3.WithPrefix(), clientv3.WithRev(from)) {
		if err := response.Err(); err != nil {
			return Explain(err)
		}
		if err := m.take(response.Events); err != nil {
			return err
		}
	}
	return errors.Join(errors.New("the watch has ended"), context.Cause(ctx))
}

func (m *Mirror) take(events []*clientv3.Event) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, e := range events {
		if err := m.apply(strings.TrimPrefix(string(e.Kv.Key), m.folder), e.Kv, e.Type == mvccpb.DELETE); err != nil {
			return err
		}
		m.revision = e.Kv.ModRevision
	}
	// A pulse that comes late, after an interruption, is no sign of life now.
	if time.Since(m.pulse.At) > Timeout {
		m.pulseAt = m.pulse.At
	}
	return nil
}

// check returns when the watch is behind what etcd has had for a while, as when it is on a
// member that has been cut off.
func (m *Mirror) check(ctx context.Context) error {
	for expected := int64(0); ; {
		m.mu.Lock()
		has := m.revision
		m.mu.Unlock()
		if has < expected {
			return errors.New("the watch has fallen behind")
		}
		response, err := m.get(ctx, m.folder+pulseKey)
		if err == nil && response.Header.Revision < has {
			return errWentBack
		}
		if m.setFault(err); err == nil && len(response.Kvs) > 0 {
			expected = response.Kvs[0].ModRevision
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(checkEvery):
		}
	}
}

func (m *Mirror) setFault(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.fault = err
}

// Status is how a Mirror stands.
type Status struct {
	// Fault is why it may be out of date, or nil.
	Fault          error
	Sessions, Legs int
	// Epoch is the last writer's.
	Epoch uint32
}

// Status returns it.
func (m *Mirror) Status() Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	return Status{m.fault, len(m.state.Sessions), len(m.state.Legs), m.pulse.Epoch}
}
