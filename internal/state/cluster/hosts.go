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
	drainRecord  = "cluster/draining"
)

// A Host is the status that one host last published. It is stored in etcd and shown by the API.
type Host struct {
	Pair string `json:"pair"`
	Name string `json:"host"`
	Contact
	Active bool `json:"active"`
	// Draining is true if the host's pair accepts no new groups.
	Draining bool `json:"draining"`
	Sessions int  `json:"sessions"`
	Legs     int  `json:"legs"`
}

func (m *Member) self(ctx context.Context) Host {
	mirrored := m.mirror.Status()
	h := Host{Pair: m.Pair, Name: m.Host, Contact: m.Contact, Sessions: mirrored.Sessions, Legs: mirrored.Legs}
	if t := m.active(); t != nil {
		stats, _ := t.gateway.Stats(ctx) // if Stats fails, the host is about to become the standby
		h.Active, h.Draining = true, stats.Draining || len(t.gateway.Kept(drainRecord)) > 0
	}
	return h
}

// A lease is the etcd lease that keeps this host on the list of live hosts. The zero value has not
// been granted yet.
type lease struct {
	id clientv3.LeaseID
	// renewals is closed when etcd's client has given up renewing the lease.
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

// publish writes the host's status to etcd. If it needs a new lease, that is renewed until ctx
// ends.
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
	coded, _ := json.Marshal(m.self(ctx)) // marshalling a Host cannot fail
	_, err := m.client.Put(ctx, m.key("live", m.Pair, m.Host), string(coded), clientv3.WithLease(id))
	return err
}

// signOff publishes that the host is no longer active. The host stays on the list until its lease
// ends, so that its pair does not lose its groups during a restart.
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

// Others returns one host of each other pair that was live at the last reading. It returns nil for
// a nil Member.
func (m *Member) Others() (others []Host) {
	if m == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	others = slices.DeleteFunc(slices.Clone(m.hosts), func(h Host) bool { return h.Pair == m.Pair })
	return slices.CompactFunc(others, func(a, b Host) bool { return a.Pair == b.Pair })
}

// IsPeer reports whether an address is another pair's ng or SIP address.
func (m *Member) IsPeer(address netip.Addr) bool {
	return slices.ContainsFunc(m.Others(), func(h Host) bool { return h.NG.Addr() == address || h.SIP.Addr() == address })
}

// Drain sets whether the pair refuses new groups. Existing calls are not affected. On a standby
// host it does nothing and returns false.
func (m *Member) Drain(draining bool) bool {
	t := m.active()
	if t == nil {
		return false
	}
	t.gateway.Keep(drainRecord, map[bool]json.RawMessage{true: json.RawMessage("true")}[draining])
	t.gateway.Flush()
	m.poke()
	return true
}

// Status is this host's view of the cluster, as the API shows it.
type Status struct {
	Pair   string `json:"pair"`
	Host   string `json:"host"`
	Active bool   `json:"active"`
	// Fault is why etcd cannot be followed. While it is set, Hosts is the last list that was read.
	Fault     string `json:"fault,omitempty"`
	Hosts     []Host `json:"hosts"`
	Takeovers uint64 `json:"-"`
}

// Status returns the current status, or nil for a nil Member.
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
