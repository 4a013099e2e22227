package store

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"mbmsgw/gateway"
)

const (
	// A transaction stays within etcd's default limits.
	maxOperations, maxBytes = 120, 1 << 20
	// claimTimeout is how long a takeover waits for etcd. It is short, as calls are silent
	// meanwhile.
	claimTimeout = 150 * time.Millisecond
	// rivalTimeout is how long another writer must have been silent to count as gone.
	rivalTimeout = 2 * time.Second
)

// A Claim describes the host that is about to become the writer.
type Claim struct {
	Host  string
	Epoch uint32
	// Trust is the greatest age at which the last writer's record of listeners is believed. That
	// writer may have gone on receiving reports while it was unable to save them.
	Trust time.Duration
	// Patience, if it is longer than claimTimeout, is how long to wait for etcd.
	Patience time.Duration
}

// A Writer saves a pair's state for as long as one host is active. It implements gateway.Store,
// with one exception: a very large save takes several transactions, so if it fails, the first of
// its changes may have been saved.
type Writer struct {
	// Superseded is closed when another host has saved changes that this Writer lacks, and has
	// since gone silent. Saving then needs a new Writer, and a gateway that has loaded from it.
	Superseded chan struct{}

	mirror    *Mirror
	ctx       context.Context
	supersede func()
	heartbeat heartbeat
	revision  int64 // the heartbeat's revision, as last known
	loaded    gateway.State
	age       time.Duration

	rivalRevision int64
	rivalAt       time.Time
}

// Claim fences off the previous writer, and returns a Writer that loads everything saved so far.
// If etcd does not answer in time, the Writer loads the Mirror's copy and makes the claim at its
// first save, which fails if another host has saved meanwhile. Once ctx ends, every save fails at
// once.
func (m *Mirror) Claim(ctx context.Context, c Claim) *Writer {
	w := &Writer{Superseded: make(chan struct{}), mirror: m, ctx: ctx, heartbeat: heartbeat{Format: format, Writer: rand.Text(), Host: c.Host, Epoch: c.Epoch}}
	w.supersede = sync.OnceFunc(func() { close(w.Superseded) })
	brief, cancel := context.WithTimeout(ctx, max(claimTimeout, c.Patience))
	defer cancel()
	for {
		m.mu.Lock()
		w.loaded, w.revision, w.age = cloneOf(m.state), m.heartbeatRevision, time.Since(m.heartbeatAt).Abs()
		w.heartbeat.At = m.heartbeat.At
		if m.heartbeat.At.IsZero() || w.age > c.Trust {
			w.age = math.MaxInt64
		}
		m.mu.Unlock()
		if rival, err := w.commit(brief, nil); rival == nil || err != nil {
			return w
		}
		time.Sleep(2 * time.Millisecond) // let the watch catch up with the other writer's changes
	}
}

// Load implements gateway.Store.
func (w *Writer) Load() (gateway.State, time.Duration, error) {
	state := w.loaded
	w.loaded = gateway.State{}
	return state, w.age, nil
}

// Save implements gateway.Store.
func (w *Writer) Save(changes gateway.State) error {
	records, err := recordsOf(changes)
	for first := true; err == nil && (first || len(records) > 0); first = false {
		var operations []clientv3.Op
		for size := 0; len(records) > 0 && len(operations) < maxOperations && (size == 0 || size+len(records[0].value) < maxBytes); records = records[1:] {
			r := records[0]
			key := w.mirror.prefix + r.bucket + "/" + r.key
			size += len(key) + len(r.value)
			if r.value == nil {
				operations = append(operations, clientv3.OpDelete(key))
			} else {
				operations = append(operations, clientv3.OpPut(key, string(r.value)))
			}
		}
		w.heartbeat.At = (time.Time{})
		if len(records) == 0 {
			w.heartbeat.At = time.Now()
		}
		err = w.commitOrYield(operations)
	}
	return err
}

// commitOrYield commits one transaction. If another writer prevents that, and has then been silent
// for rivalTimeout, it closes Superseded.
func (w *Writer) commitOrYield(operations []clientv3.Op) error {
	ctx, cancel := context.WithTimeout(w.ctx, Timeout)
	defer cancel()
	rival, err := w.commit(ctx, operations)
	if rival == nil {
		return err
	}
	if rival.revision != w.rivalRevision || w.rivalAt.IsZero() {
		w.rivalRevision, w.rivalAt = rival.revision, time.Now()
	} else if time.Since(w.rivalAt) > rivalTimeout {
		w.supersede()
	}
	return fmt.Errorf("host %q has written the pair's state since this one read it: if both hold the addresses, see to VRRP", rival.Host)
}

// A rival is the heartbeat of another Writer.
type rival struct {
	heartbeat
	revision int64
}

// commit runs operations in one transaction that also rewrites the heartbeat. If another writer
// has changed the heartbeat, commit changes nothing and returns that writer. Each transaction
// depends on the revision of the one before, so not even this Writer's own can be reordered.
func (w *Writer) commit(ctx context.Context, operations []clientv3.Op) (*rival, error) {
	key := w.mirror.prefix + heartbeatKey
	coded, _ := json.Marshal(w.heartbeat) // marshalling a heartbeat cannot fail
	for {
		response, err := w.mirror.client.Txn(ctx).If(clientv3.Compare(clientv3.ModRevision(key), "=", w.revision)).
			Then(append(operations, clientv3.OpPut(key, string(coded)))...).Else(clientv3.OpGet(key)).Commit()
		if err != nil {
			return nil, Explain(err)
		}
		if response.Succeeded {
			w.revision = response.Header.Revision
			return nil, nil
		}
		found := response.Responses[0].GetResponseRange().Kvs
		if len(found) == 0 {
			return nil, errors.New("the pair's state has gone from etcd: restore it, or restart the gateway to go on without its calls")
		}
		r := &rival{revision: found[0].ModRevision}
		_ = json.Unmarshal(found[0].Value, &r.heartbeat) // an unreadable heartbeat counts as another writer's
		if r.Writer != w.heartbeat.Writer {
			return r, nil
		}
		if r.revision < w.revision {
			return nil, fmt.Errorf("%w: restart the gateway to go on from that state, and change its keys", errWentBack)
		}
		w.revision = r.revision // an earlier transaction of this Writer succeeded, but its answer was lost
	}
}
