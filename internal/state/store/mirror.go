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

// In etcd, a pair's state is the keys PREFIX/BUCKET/KEY, and its heartbeat is PREFIX/pulse.
const heartbeatKey = "pulse"

const (
	// Timeout is how long etcd may take over one request.
	Timeout = 2 * time.Second
	// checkEvery is how often a Mirror makes sure that its watch has not stalled.
	checkEvery = 500 * time.Millisecond
	pageLength = 2000 // keys
)

// ErrUnreadable means that what is in etcd is damaged, or from a newer release.
var ErrUnreadable = errors.New("the state in etcd cannot be read, and has been left as it is")

// A heartbeat is rewritten by every transaction, on condition that no other writer has changed it
// meanwhile. It thus shows that the writer is alive, and fences off a former writer. It is stored
// as JSON, so the names in the tags must not change.
type heartbeat struct {
	Format int    `json:"Format"`
	Writer string `json:"Writer"` // a random id for each Writer
	Host   string `json:"Host"`
	Epoch  uint32 `json:"Epoch"`
	// At is the time of the save. It is zero while a save that takes several transactions is under
	// way.
	At time.Time `json:"At"`
}

// A Mirror keeps an in-memory copy of a pair's state in etcd, so that a host can take over even if
// etcd does not answer at that moment. It is safe for concurrent use.
type Mirror struct {
	client *clientv3.Client
	prefix string

	mu sync.Mutex
	replica
	fault error // the error of the last contact with etcd, or nil
}

// A replica is the state as of a revision.
type replica struct {
	state             gateway.State
	buckets           []bucket // the buckets that write into state
	revision          int64
	heartbeat         heartbeat
	heartbeatRevision int64
	heartbeatAt       time.Time // by this host's clock if the change was seen live, else by the writer's
}

// OpenMirror reads the state under a key prefix. The caller then calls Follow to keep it up to
// date.
func OpenMirror(ctx context.Context, client *clientv3.Client, prefix string) (*Mirror, error) {
	m := &Mirror{client: client, prefix: prefix + "/"}
	return m, m.reload(ctx)
}

func (m *Mirror) reload(ctx context.Context) error {
	r := replica{state: gateway.NewState()}
	r.buckets = bucketsOf(r.state)
	// Read the heartbeat first, since it says which format the records have.
	page, err := m.get(ctx, m.prefix+heartbeatKey)
	if err != nil {
		return err
	}
	r.revision = page.Header.Revision
	for from, isHeartbeat := m.prefix, true; ; isHeartbeat = false {
		for _, kv := range page.Kvs {
			if err := r.apply(strings.TrimPrefix(string(kv.Key), m.prefix), kv, false); err != nil {
				return err
			}
			if !isHeartbeat {
				from = string(kv.Key) + "\x00"
			}
		}
		if !isHeartbeat && !page.More {
			break
		}
		if page, err = m.get(ctx, from, clientv3.WithRange(clientv3.GetPrefixRangeEnd(m.prefix)), clientv3.WithRev(r.revision), clientv3.WithLimit(pageLength)); err != nil {
			return err
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	r.heartbeatAt = r.heartbeat.At
	m.replica = r
	return nil
}

func (m *Mirror) get(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	response, err := m.client.Get(ctx, key, options...)
	return response, Explain(err)
}

// Explain rewords an error of etcd's client for an operator. It returns nil for nil.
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
	case name != heartbeatKey:
		err = fmt.Errorf("%q is no kind of record", name)
	case deleted:
		r.heartbeat, r.heartbeatRevision = heartbeat{}, 0
	default:
		err = json.Unmarshal(value, &r.heartbeat)
		if r.heartbeat.Format > format {
			err = fmt.Errorf("it %w", newerError(r.heartbeat.Format))
		}
		r.heartbeatRevision, r.heartbeatAt = kv.ModRevision, time.Now()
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

// watch applies etcd's changes to the replica until that fails, and returns the reason.
func (m *Mirror) watch(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() { cancel(m.check(ctx)) }()
	m.mu.Lock()
	from := m.revision // not the next revision: a watch that begins at a compaction misses its deletions
	m.mu.Unlock()
	for response := range m.client.Watch(clientv3.WithRequireLeader(ctx), m.prefix, clientv3.WithPrefix(), clientv3.WithRev(from)) {
		if err := response.Err(); err != nil {
			return Explain(err)
		}
		if err := m.applyEvents(response.Events); err != nil {
			return err
		}
	}
	return errors.Join(errors.New("the watch has ended"), context.Cause(ctx))
}

func (m *Mirror) applyEvents(events []*clientv3.Event) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, e := range events {
		if err := m.apply(strings.TrimPrefix(string(e.Kv.Key), m.prefix), e.Kv, e.Type == mvccpb.DELETE); err != nil {
			return err
		}
		m.revision = e.Kv.ModRevision
	}
	// A heartbeat that is delivered late, after an interruption, does not show that its writer is
	// alive now.
	if time.Since(m.heartbeat.At) > Timeout {
		m.heartbeatAt = m.heartbeat.At
	}
	return nil
}

// check polls etcd until ctx ends. It returns an error if the watch lacks a revision that etcd had
// at the previous poll, as happens when the watch is on an etcd member that has been cut off.
func (m *Mirror) check(ctx context.Context) error {
	for expected := int64(0); ; {
		m.mu.Lock()
		has := m.revision
		m.mu.Unlock()
		if has < expected {
			return errors.New("the watch has fallen behind")
		}
		response, err := m.get(ctx, m.prefix+heartbeatKey)
		if err == nil && response.Header.Revision < has {
			return errWentBack
		}
		m.setFault(err)
		if err == nil && len(response.Kvs) > 0 {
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

// Status is a summary of a Mirror's state.
type Status struct {
	// Fault is why the Mirror may be out of date, or nil.
	Fault          error
	Sessions, Legs int
	// Epoch is the epoch of the last writer.
	Epoch uint32
}

// Status returns the Mirror's current status.
func (m *Mirror) Status() Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	return Status{m.fault, len(m.state.Sessions), len(m.state.Legs), m.heartbeat.Epoch}
}
