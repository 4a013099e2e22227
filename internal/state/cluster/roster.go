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

// A roster gives each pair and host a number for good. Subchannels and SRTCP indices are
// shared out by those numbers, so no two can ever use the same, with or without etcd.
type roster struct {
	Room  int
	Pairs []rosterPair
}

type rosterPair struct {
	Name  string
	Hosts []string
}

const hostsInPair = 2

// seat returns a host's numbers, and whether it has been added.
func (r *roster) seat(c *Config) (pair, host int, added bool, err error) {
	if r.Room != c.Pairs {
		return 0, 0, false, fmt.Errorf("%w: that has room for %d pairs, and cluster.pairs is %d: make them the same", ErrNoPlace, r.Room, c.Pairs)
	}
	if pair = slices.IndexFunc(r.Pairs, func(p rosterPair) bool { return p.Name == c.Pair }); pair < 0 {
		if pair = len(r.Pairs); pair == r.Room {
			return 0, 0, false, fmt.Errorf("%w: its %d pairs are %v: take over the name of one that has gone", ErrNoPlace, r.Room, r.Pairs)
		}
		r.Pairs = append(r.Pairs, rosterPair{Name: c.Pair})
	}
	hosts := &r.Pairs[pair].Hosts
	if host = slices.Index(*hosts, c.Host); host >= 0 {
		return pair, host, false, nil
	}
	if len(*hosts) == hostsInPair {
		return 0, 0, false, fmt.Errorf("%w: pair %s has the hosts %v: set cluster.host to the one that this replaces", ErrNoPlace, c.Pair, *hosts)
	}
	*hosts = append(*hosts, c.Host)
	return pair, len(*hosts) - 1, true, nil
}

func (m *Member) enrol(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, store.Timeout)
	defer cancel()
	for key := m.key("members"); ; {
		found, err := m.client.Get(ctx, key)
		if err != nil {
			return store.Explain(err)
		}
		r, revision := roster{Room: m.Pairs}, int64(0)
		for _, kv := range found.Kvs {
			if revision = kv.ModRevision; json.Unmarshal(kv.Value, &r) != nil {
				return fmt.Errorf("%w: %s is not a list of members", store.ErrUnreadable, key)
			}
		}
		var added bool
		if m.pairNumber, m.hostNumber, added, err = r.seat(&m.Config); !added {
			return err
		}
		coded, _ := json.Marshal(r) // it has nothing that could fail
		written, err := m.client.Txn(ctx).If(clientv3.Compare(clientv3.ModRevision(key), "=", revision)).Then(clientv3.OpPut(key, string(coded))).Commit()
		if err != nil || written.Succeeded {
			return store.Explain(err)
		}
	}
}
