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
	"mbmsgw/internal/uri"
)

// A claim is a key in etcd that assigns a session or a group to a pair. It is released when no
// session has needed it for claimLife, which is much longer than a request can take between making
// the claim and creating its session. Claims are reviewed every maintainEvery.
const claimLife, maintainEvery = 15 * time.Second, 5 * time.Second

// claims are the claims of this host's pair. Only the pair's active host makes and releases them.
type claims struct {
	// ending is held for reading while a claim is made, and for writing while claims are released.
	ending sync.RWMutex
	mu     sync.Mutex
	used   map[string]time.Time // when each claim was last needed, by its key; protected by mu
}

func (c *claims) use(keys ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, key := range keys {
		c.used[key] = time.Now()
	}
}

// claimKeys returns the keys of a session's claims. A URI is claimed as it is spelt, which is all
// that an earlier release looks for, and in the form that its spellings have in common.
func (m *Member) claimKeys(sessionID, group string) []string {
	keys := slices.Compact([]string{m.key("owners", "session", sessionID), m.key("owners", "session", uri.Key(sessionID))})
	if group != "" {
		keys = append(keys, m.key("owners", "group", group), m.key("owners", "group", uri.Key(group)))
	}
	return slices.Compact(keys)
}

// Owner returns a host of the pair that owns a session, for forwarding a request about a session
// that this host lacks. It returns nil if this host's pair owns the session, or if no pair does.
func (m *Member) Owner(ctx context.Context, sessionID string) (*Host, error) {
	ctx, cancel := context.WithTimeout(ctx, store.Timeout)
	defer cancel()
	owner, _, err := m.readOwner(ctx, m.claimKeys(sessionID, ""))
	if err != nil || owner == nil || owner.Pair == m.Pair {
		return nil, err
	}
	return owner, nil
}

// Place is like Owner, for a session that is about to be created. If no pair owns the group, it
// goes to the least loaded pair; if chosen is true, another host has already picked this pair. A
// nil Host without an error means that this pair has claimed the session. A pair claims only for
// itself, so if two are chosen at once, the second forwards the request to the first.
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
		t.claims.use(keys...) // record the claim first, in case etcd applies it and the answer is lost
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
		return false, ownerError(err)
	}
	return response.Succeeded, nil
}

func ownerError(err error) error {
	return &gateway.Error{Kind: gateway.ErrStore, Message: fmt.Sprintf("nothing has changed, since the session's pair cannot be found or claimed: %v", store.Explain(err))}
}

// readOwner returns the live pair that holds the first of some claims, or nil, and the conditions
// for a transaction that requires those claims to be unchanged. A pair whose hosts have both gone
// loses its groups, because splitting a call is better than refusing it.
func (m *Member) readOwner(ctx context.Context, keys []string) (owner *Host, unchanged []clientv3.Cmp, err error) {
	var gets []clientv3.Op
	for _, key := range keys {
		gets = append(gets, clientv3.OpGet(key))
	}
	response, err := m.client.Txn(ctx).Then(gets...).Commit()
	if err != nil {
		return nil, nil, ownerError(err)
	}
	for i, key := range keys {
		revision := int64(0)
		for _, kv := range response.Responses[i].GetResponseRange().Kvs {
			revision = kv.ModRevision
			if owner == nil {
				if owner, err = m.hostOf(ctx, string(kv.Value)); err != nil {
					return nil, nil, ownerError(err)
				}
			}
		}
		unchanged = append(unchanged, clientv3.Compare(clientv3.ModRevision(key), "=", revision))
	}
	return owner, unchanged, nil
}

// hostOf returns a live host of a pair. It returns nil only after etcd has confirmed that there is
// none.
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

// choose returns the active host with the fewest legs and sessions. It returns a host that is
// draining only if all hosts are.
func (m *Member) choose(ctx context.Context) *Host {
	self := m.self(ctx)
	m.mu.Lock()
	defer m.mu.Unlock()
	load := func(h Host) int {
		return h.Legs + h.Sessions + m.chosen[h.Pair]*(1+h.Legs/max(h.Sessions, 1)) + map[bool]int{true: 1 << 30}[h.Draining]
	}
	others := slices.DeleteFunc(slices.Clone(m.hosts), func(h Host) bool { return h.Pair == m.Pair || !h.Active })
	best := slices.MinFunc(append([]Host{self}, others...), func(a, b Host) int { return cmp.Compare(load(a), load(b)) })
	if best.Pair != m.Pair { // this pair's own load is always up to date, and needs no estimate
		m.chosen[best.Pair]++
	}
	return &best
}

// maintainClaims keeps the pair's claims in step with its sessions, until ctx ends.
func (t *Term) maintainClaims(ctx context.Context) {
	for adopted := false; ; {
		if !adopted {
			adopted = t.adopt(ctx) == nil
		}
		// A host that cannot save may have been replaced as the active host, and must then leave
		// the claims alone.
		if stats, err := t.gateway.Stats(ctx); adopted && err == nil && stats.StoreFault == nil {
			if t.claimSessions(ctx) == nil {
				_ = t.endUnused(ctx) // a failure is retried in the next iteration
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(maintainEvery):
		}
	}
}

// adopt takes over the claims that the pair made before this Term.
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

// claimSessions marks the claims that are in use, and makes those that are missing. Sessions lack
// claims if they come from the configuration file, or from state that was moved into etcd.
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
				cancel()
				if err != nil {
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

// endUnused releases the unused claims. It works in small batches, since new sessions must wait
// while a batch is released.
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
