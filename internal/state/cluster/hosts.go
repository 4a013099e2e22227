package cluster

import (
	"context"
	"encoding/json"
	"net/netip"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"mbmsgw/internal/state/store"
)

const (
	leaseSeconds = 10
	drainNote    = "cluster/draining"
)

// A Host is how one stands, as it last said.
type Host struct {
	Pair string `json:"pair"`
	Name string `json:"host"`
	Contact
	Active bool `json:"active"`
	// Draining says that its pair takes no new groups.
	Draining bool `json:"draining"`
	Sessions int  `json:"sessions"`
	Legs     int  `json:"legs"`
}

func (m *Member) self(ctx context.Context) Host {
	mirrored := m.mirror.Status()
	h := Host{Pair: m.Pair, Name: m.Host, Contact: m.Contact, Sessions: mirrored.Sessions, Legs: mirrored.Legs}
	if t := m.active(); t != nil {
		stats, _ := t.gateway.Stats(ctx) // if that fails, the host is about to stand by
		h.Active, h.Draining = true, stats.Draining || len(t.gateway.Kept(drainNote)) > 0
	}
	return h
}

// A lease keeps this host on the list. The zero value has yet to be granted.
type lease struct {
	id clientv3.LeaseID
	// renewals is closed when the client has given up renewing it.
	renewals <-chan *clientv3.LeaseKeepAliveResponse
}

func (l *lease) holds() bool {
	for {
		select {
		case _, open := <-l.renewals:
			if !open {
				return false
			}
		default:
			return l.id != 0
		}
	}
}

// publish says how the host stands. A new lease is renewed until ctx ends.
func (m *Member) publish(ctx context.Context, l *lease) error {
	brief, cancel := context.WithTimeout(ctx, store.Timeout)
	defer cancel()
	if !l.holds() {
		granted, err := m.client.Grant(brief, leaseSeconds)
		if err != nil {
			return err
		}
		renewals, err := m.client.KeepAlive(ctx, granted.ID)
		if err != nil {
			return err
		}
		*l = lease{granted.ID, renewals}
	}
	return m.putSelf(brief, l.id)
}

func (m *Member) putSelf(ctx context.Context, id clientv3.LeaseID) error {
	coded, _ := json.Marshal(m.self(ctx)) // it has nothing that could fail
	_, err := m.client.Put(ctx, m.key("live", m.Pair, m.Host), string(coded), clientv3.WithLease(id))
	return err
}

// signOff leaves the host on the list until its lease ends, so that a restart does not cost
// its pair any group, but no longer as active.
func (m *Member) signOff(l *lease) {
	ctx, cancel := context.WithTimeout(context.Background(), 200*time.Millisecond)
	defer cancel()
	if l.id != 0 {
		_ = m.putSelf(ctx, l.id) // the lease ends by itself
	}
}

func (m *Member) readHosts(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, store.Timeout)
	defer cancel()
	found, err := m.client.Get(ctx, m.key("live", ""), clientv3.WithPrefix(), clientv3.WithLimit(MaxPairs*hostsInPair))
	if err != nil {
		return store.Explain(err)
	}
	var hosts []Host
	for _, kv := range found.Kvs {
		var h Host
		if json.Unmarshal(kv.Value, &h) == nil {
			hosts = append(hosts, h)
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.hosts = hosts
	clear(m.chosen)
	return nil
}

// Others returns one host of each other pair that is live, as far as is known. A nil Member has none.
func (m *Member) Others() (others []Host) {
	if m == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	others = slices.DeleteFunc(slices.Clone(m.hosts), func(h Host) bool { return h.Pair == m.Pair })
	return slices.CompactFunc(others, func(a, b Host) bool { return a.Pair == b.Pair })
}

// IsPeer reports whether another pair speaks ng or SIP from an address.
func (m *Member) IsPeer(address netip.Addr) bool {
	return slices.ContainsFunc(m.Others(), func(h Host) bool { return h.NG.Addr() == address || h.SIP.Addr() == address })
}

// Drain makes the pair take no new groups, or ends that. Its calls go on as they are. It
// reports false on a standby.
func (m *Member) Drain(draining bool) bool {
	t := m.active()
	if t == nil {
		return false
	}
	t.gateway.Keep(drainNote, map[bool]json.RawMessage{true: json.RawMessage("true")}[draining])
	t.gateway.Flush()
	m.poke()
	return true
}

// Status is how the cluster stands, as the API shows it.
type Status struct {
	Pair   string `json:"pair"`
	Host   string `json:"host"`
	Active bool   `json:"active"`
	// Fault is why etcd cannot be followed. Hosts are then as they last were.
	Fault     string `json:"fault,omitempty"`
	Hosts     []Host `json:"hosts"`
	Takeovers uint64 `json:"-"`
}

// Status returns it, or nil for a nil Member.
func (m *Member) Status() *Status {
	if m == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	s := &Status{Pair: m.Pair, Host: m.Host, Active: m.term != nil, Hosts: append([]Host{}, m.hosts...), Takeovers: m.takeovers}
	if fault := m.mirror.Status().Fault; fault != nil {
		s.Fault = fault.Error()
	}
	return s
}
