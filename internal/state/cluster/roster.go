package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	clientv3 "go.etcd.io/etcd/client/v3"

	"mbmsgw/internal/state/store"
)

// ErrNoPlace means that the configuration does not fit the cluster.
var ErrNoPlace = errors.New("this host cannot join the cluster")

// A roster gives each pair and host a permanent number. Subchannels and SRTCP indices are divided
// by those numbers, so no two hosts can use the same ones, even while etcd is unreachable. The
// roster is stored as JSON, so the names in the tags must not change.
type roster struct {
	Capacity int          `json:"Room"` // the most pairs that the cluster can have
	Pairs    []rosterPair `json:"Pairs"`
}

type rosterPair struct {
	Name  string   `json:"Name"`
	Hosts []string `json:"Hosts"`
}

const hostsInPair = 2

// assign returns the numbers of a host and of its pair, and whether it had to add the host.
func (r *roster) assign(c *Config) (pair, host int, added bool, err error) {
	if r.Capacity != c.Pairs {
		return 0, 0, false, fmt.Errorf("%w: that has room for %d pairs, and cluster.pairs is %d: make them the same", ErrNoPlace, r.Capacity, c.Pairs)
	}
	pair = slices.IndexFunc(r.Pairs, func(p rosterPair) bool { return p.Name == c.Pair })
	if pair < 0 {
		pair = len(r.Pairs)
		if pair == r.Capacity {
			return 0, 0, false, fmt.Errorf("%w: its %d pairs are %v: take over the name of one that has gone", ErrNoPlace, r.Capacity, r.Pairs)
		}
		r.Pairs = append(r.Pairs, rosterPair{Name: c.Pair})
	}
	hosts := &r.Pairs[pair].Hosts
	host = slices.Index(*hosts, c.Host)
	if host >= 0 {
		return pair, host, false, nil
	}
	if len(*hosts) == hostsInPair {
		return 0, 0, false, fmt.Errorf("%w: pair %s has the hosts %v: set cluster.host to the one that this replaces", ErrNoPlace, c.Pair, *hosts)
	}
	*hosts = append(*hosts, c.Host)
	return pair, len(*hosts) - 1, true, nil
}

// enrol reads the host's numbers from the roster in etcd, and first adds the host if it is new.
func (m *Member) enrol(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, store.Timeout)
	defer cancel()
	for key := m.key("members"); ; {
		found, err := m.client.Get(ctx, key)
		if err != nil {
			return store.Explain(err)
		}
		r, revision := roster{Capacity: m.Pairs}, int64(0)
		for _, kv := range found.Kvs {
			revision = kv.ModRevision
			if json.Unmarshal(kv.Value, &r) != nil {
				return fmt.Errorf("%w: %s is not a list of members", store.ErrUnreadable, key)
			}
		}
		var added bool
		m.pairNumber, m.hostNumber, added, err = r.assign(&m.Config)
		if !added {
			return err
		}
		coded, _ := json.Marshal(r) // marshalling a roster cannot fail
		written, err := m.client.Txn(ctx).If(clientv3.Compare(clientv3.ModRevision(key), "=", revision)).Then(clientv3.OpPut(key, string(coded))).Commit()
		if err != nil || written.Succeeded {
			return store.Explain(err)
		}
	}
}
