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
	// claimPatience is how long a takeover waits for etcd, while calls are silent.
	claimPatience = 150 * time.Millisecond
	// rivalPatience is how long another writer must have been silent to count as gone.
	rivalPatience = 2 * time.Second
)

// A Claim says who is to write.
type Claim struct {
	Host  string
	Epoch uint32
	// Trust is the age up to which the last writer's record of listeners is believed. It may
	// have been taking reports since, without a store to put them in.
	Trust time.Duration
	// Patience, if set, is how long to wait for etcd in place of a moment.
	Patience time.Duration
}

// A Writer is one host's turn at a pair's state. It implements gateway.Store, except that a
// save of very many changes which fails may leave a first part of them.
type Writer struct {
	// Superseded is closed when another has written what this one does not have, and has
	// since gone. Only a new Writer, and a gateway that loads from it, can then save.
	Superseded chan struct{}

	mirror    *Mirror
	ctx       context.Context
	supersede func()
	pulse     pulse
	revision  int64 // of the pulse, as last known
	loaded    gateway.State
	age       time.Duration

	rivalRevision int64
	rivalAt       time.Time
}

// Claim fences off the writer before, and takes all that it has saved. If etcd does not
// answer at once, the Writer has what the Mirror has, and claims at its first save, unless
// something has been saved meanwhile. Once ctx ends, every save fails at once.
func (m *Mirror) Claim(ctx context.Context, c Claim) *Writer {
	w := &Writer{Superseded: make(chan struct{}), mirror: m, ctx: ctx, pulse: pulse{Format: format, Writer: rand.Text(), Host: c.Host, Epoch: c.Epoch}}
	w.supersede = sync.OnceFunc(func() { close(w.Superseded) })
	brief, cancel := context.WithTimeout(ctx, max(claimPatience, c.Patience))
	defer cancel()
	for {
		m.mu.Lock()
		w.loaded, w.revision, w.age = cloneOf(m.state), m.pulseRevision, time.Since(m.pulseAt).Abs()
		if w.pulse.At = m.pulse.At; m.pulse.At.IsZero() || w.age > c.Trust {
			w.age = math.MaxInt64
		}
		m.mu.Unlock()
		if rival, err := w.commit(brief, nil); rival == nil || err != nil {
			return w
		}
		time.Sleep(2 * time.Millisecond) // in which the watch catches up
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
			key := w.mirror.folder + r.bucket + "/" + r.key
			if size += len(key) + len(r.value); r.value == nil {
				operations = append(operations, clientv3.OpDelete(key))
			} else {
				operations = append(operations, clientv3.OpPut(key, string(r.value)))
			}
		}
		if w.pulse.At = (time.Time{}); len(records) == 0 {
			w.pulse.At = time.Now()
		}
		err = w.commitOrYield(operations)
	}
	return err
}

func (w *Writer) commitOrYield(operations []clientv3.Op) error {
	ctx, cancel := context.WithTimeout(w.ctx, Timeout)
	defer cancel()
	rival, err := w.commit(ctx, operations)
	if rival == nil {
		return err
	}
	if rival.revision != w.rivalRevision || w.rivalAt.IsZero() {
		w.rivalRevision, w.rivalAt = rival.revision, time.Now()
	} else if time.Since(w.rivalAt) > rivalPatience {
		w.supersede()
	}
	return fmt.Errorf("host %q has written the pair's state since this one read it: if both hold the addresses, see to VRRP", rival.Host)
}

type rival struct {
	pulse
	revision int64
}

// commit returns the other writer, if that is why it has done nothing. Each transaction is
// on condition of the one before, so not even our own can overtake another.
func (w *Writer) commit(ctx context.Context, operations []clientv3.Op) (*rival, error) {
	key := w.mirror.folder + pulseKey
	coded, _ := json.Marshal(w.pulse) // it has nothing that could fail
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
		if _ = json.Unmarshal(found[0].Value, &r.pulse); r.Writer != w.pulse.Writer { // what cannot be read is not ours
			return r, nil
		}
		if r.revision < w.revision {
			return nil, fmt.Errorf("%w: restart the gateway to go on from that state, and change its keys", errWentBack)
		}
		w.revision = r.revision // one of ours has gone through, whose answer was lost
	}
}
