package cluster

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"mbmsgw/gateway"
	"mbmsgw/internal/state/store"
)

// A claim that no session has needed for claimLife is given up. That is much longer than a
// request can take from its claim to its session.
const claimLife, tendEvery = 15 * time.Second, 5 * time.Second

// claims are a pair's own. Only its active host makes and ends them.
type claims struct {
	// Making one holds this for reading, and ending some for writing.
	ending sync.RWMutex
	mu     sync.Mutex
	used   map[string]time.Time // when each was last needed
}

func (c *claims) use(keys ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, key := range keys {
		c.used[key] = time.Now()
	}
}

func (m *Member) claimKeys(sessionID, group string) []string {
	keys := []string{m.key("owners", "session", sessionID)}
	if group != "" {
		keys = append(keys, m.key("owners", "group", group))
	}
	return keys
}

// Owner returns the pair to which a request about a session that this host lacks must go. It is
// nil if that is this host, or nobody.
func (m *Member) Owner(ctx context.Context, sessionID string) (*Host, error) {
	ctx, cancel := context.WithTimeout(ctx, store.Timeout)
	defer cancel()
	owner, _, err := m.readOwner(ctx, m.claimKeys(sessionID, ""))
	if err != nil || owner == nil || owner.Pair == m.Pair {
		return nil, err
	}
	return owner, nil
}

// Place is Owner for a session that is to be created. If nobody has its group, that goes to
// the least loaded pair, or to this one if another host has chosen it. A pair claims only for
// itself, so of two that are chosen at once, the second passes the request on to the first.
func (m *Member) Place(ctx context.Context, sessionID, group string, chosen bool) (*Host, error) {
	t := m.active()
	if t == nil {
		return nil, gateway.ErrClosed
	}
	ctx, cancel := context.WithTimeout(ctx, store.Timeout)
	defer cancel()
	t.claims.ending.RLock()
	defer t.claims.ending.RUnlock()
	for keys := m.claimKeys(sessionID, group); ; {
		owner, unchanged, err := m.readOwner(ctx, keys)
		if err != nil {
			return nil, err
		}
		if owner == nil && !chosen {
			owner = m.choose(ctx)
		}
		if owner != nil && owner.Pair != m.Pair {
			return owner, nil
		}
		t.claims.use(keys...) // before, in case the answer is lost
		if claimed, err := m.claim(ctx, keys, unchanged); claimed || err != nil {
			return nil, err
		}
	}
}

func (m *Member) claim(ctx context.Context, keys []string, conditions []clientv3.Cmp) (bool, error) {
	var puts []clientv3.Op
	for _, key := range keys {
		puts = append(puts, clientv3.OpPut(key, m.Pair))
	}
	response, err := m.client.Txn(ctx).If(conditions...).Then(puts...).Commit()
	if err != nil {
		return false, unplaced(err)
	}
	return response.Succeeded, nil
}

func unplaced(err error) error {
	return &gateway.Error{Kind: gateway.ErrStore, Message: fmt.Sprintf("nothing has changed, since the session's pair cannot be found or claimed: %v", store.Explain(err))}
}

// readOwner returns the live pair that has the first of some claims, or nil, and the conditions
// under which that still holds. A pair whose hosts have both gone loses its groups: to split a
// call is better than to refuse it.
func (m *Member) readOwner(ctx context.Context, keys []string) (owner *Host, unchanged []clientv3.Cmp, err error) {
	var gets []clientv3.Op
	for _, key := range keys {
		gets = append(gets, clientv3.OpGet(key))
	}
	response, err := m.client.Txn(ctx).Then(gets...).Commit()
	if err != nil {
		return nil, nil, unplaced(err)
	}
	for i, key := range keys {
		revision := int64(0)
		for _, kv := range response.Responses[i].GetResponseRange().Kvs {
			if revision = kv.ModRevision; owner == nil {
				if owner, err = m.hostOf(ctx, string(kv.Value)); err != nil {
					return nil, nil, unplaced(err)
				}
			}
		}
		unchanged = append(unchanged, clientv3.Compare(clientv3.ModRevision(key), "=", revision))
	}
	return owner, unchanged, nil
}

// hostOf returns nil only once etcd has confirmed that a pair has no live host.
func (m *Member) hostOf(ctx context.Context, pair string) (*Host, error) {
	if pair == m.Pair {
		return &Host{Pair: pair}, nil
	}
	for fresh := false; ; fresh = true {
		others := m.Others()
		if at := slices.IndexFunc(others, func(h Host) bool { return h.Pair == pair }); at >= 0 {
			return &others[at], nil
		} else if fresh {
			return nil, nil
		}
		if err := m.readHosts(ctx); err != nil {
			return nil, err
		}
	}
}

// choose returns the active host with the fewest legs and sessions, and one that is draining
// only if all are.
func (m *Member) choose(ctx context.Context) *Host {
	self := m.self(ctx)
	m.mu.Lock()
	defer m.mu.Unlock()
	load := func(h Host) int {
		return h.Legs + h.Sessions + m.chosen[h.Pair]*(1+h.Legs/max(h.Sessions, 1)) + map[bool]int{true: 1 << 30}[h.Draining]
	}
	others := slices.DeleteFunc(slices.Clone(m.hosts), func(h Host) bool { return h.Pair == m.Pair || !h.Active })
	best := slices.MinFunc(append([]Host{self}, others...), func(a, b Host) int { return cmp.Compare(load(a), load(b)) })
	if best.Pair != m.Pair { // our own load is always current
		m.chosen[best.Pair]++
	}
	return &best
}

// tend keeps the pair's claims in step with its sessions, until ctx ends.
func (t *Term) tend(ctx context.Context) {
	for adopted := false; ; {
		if !adopted {
			adopted = t.adopt(ctx) == nil
		}
		// A host that cannot save may be a former active, to which the sessions no longer belong.
		if stats, err := t.gateway.Stats(ctx); adopted && err == nil && stats.StoreFault == nil {
			if t.claimSessions(ctx) == nil {
				_ = t.endUnused(ctx) // what fails is tried again
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(tendEvery):
		}
	}
}

// adopt takes up the claims of the pair's earlier runs.
func (t *Term) adopt(ctx context.Context) error {
	m := t.member
	ctx, cancel := context.WithTimeout(ctx, 5*store.Timeout)
	defer cancel()
	found, err := m.client.Get(ctx, m.key("owners", ""), clientv3.WithPrefix())
	if err != nil {
		return err
	}
	for _, kv := range found.Kvs {
		if string(kv.Value) == m.Pair {
			t.claims.use(string(kv.Key))
		}
	}
	return nil
}

// claimSessions marks the claims that are in use, and makes those that are missing: of the
// configuration's sessions, and of state that has been moved here.
func (t *Term) claimSessions(ctx context.Context) error {
	m := t.member
	for id, group := range t.gateway.Groups() {
		for _, key := range m.claimKeys(id, group) {
			t.claims.mu.Lock()
			_, held := t.claims.used[key]
			t.claims.mu.Unlock()
			if !held {
				brief, cancel := context.WithTimeout(ctx, store.Timeout)
				claimed, err := m.claim(brief, []string{key}, []clientv3.Cmp{clientv3.Compare(clientv3.CreateRevision(key), "=", 0)})
				if cancel(); err != nil {
					return err
				} else if !claimed {
					m.log.Warn("a session or its group is also another pair's, so its legs may not meet", "session", id, "group", group)
				}
			}
			t.claims.use(key)
		}
	}
	return nil
}

// endUnused gives up a few at a time, since new sessions wait meanwhile.
func (t *Term) endUnused(ctx context.Context) error {
	for {
		if more, err := t.endSome(ctx); err != nil || !more {
			return err
		}
	}
}

func (t *Term) endSome(ctx context.Context) (more bool, err error) {
	const atOnce = 32
	c, m := &t.claims, t.member
	ctx, cancel := context.WithTimeout(ctx, store.Timeout)
	defer cancel()
	c.ending.Lock()
	defer c.ending.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	var keys []string
	var deletions []clientv3.Op
	for key, at := range c.used {
		if len(keys) < atOnce && time.Since(at) > claimLife {
			ours := []clientv3.Cmp{clientv3.Compare(clientv3.Value(key), "=", m.Pair)}
			keys, deletions = append(keys, key), append(deletions, clientv3.OpTxn(ours, []clientv3.Op{clientv3.OpDelete(key)}, nil))
		}
	}
	if len(keys) == 0 {
		return false, nil
	}
	if _, err := m.client.Txn(ctx).Then(deletions...).Commit(); err != nil {
		return false, err
	}
	for _, key := range keys {
		delete(c.used, key)
	}
	return len(keys) == atOnce, nil
}
