package store

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"mbmsgw/gateway"
	"mbmsgw/mbms"
)

// format is the version of the stored state. Both stores have a bucket for each map of
// gateway.State, and hold each record as JSON under the names in its struct tags. Format 1 lacks
// the buckets "bearers", "notes" and "keys", and format 2 lacks some optional fields. Either becomes
// the present format when it is first written to. Every release must open all the samples in testdata.
const format = 3

// A newerError is the number of a format that this release is too old to read.
type newerError int

func (e newerError) Error() string {
	return fmt.Sprintf("has format %d, from a newer release; this one reads up to %d", int(e), format)
}

// A record is an entry of a bucket. Without a value, it is a deletion.
type record struct {
	bucket, key string
	value       []byte
}

// A bucket is one map of a State.
type bucket struct {
	name   string
	since  int // the first format that has it
	encode func() ([]record, error)
	apply  func(key string, value []byte) error
	copyTo func(gateway.State)
}

// bucketsOf returns the buckets of a state, ordered so that a record comes after those that it
// refers to.
func bucketsOf(s gateway.State) []bucket {
	plain := func(key string) (string, error) { return key, nil }
	same := func(key string) string { return key }
	// An id contains no spaces, so a space can separate the two parts of a leg's key.
	legKey := func(key string) (gateway.LegKey, error) {
		session, leg, _ := strings.Cut(key, " ")
		return gateway.LegKey{Session: session, Leg: leg}, nil
	}
	legText := func(key gateway.LegKey) string { return key.Session + " " + key.Leg }
	type state = gateway.State
	return []bucket{
		newBucket("keys", 2, s, func(s state) map[string]*gateway.KeyRecord { return s.Keys }, same, plain),
		newBucket("bearers", 2, s, func(s state) map[mbms.TMGI]*mbms.BearerConfig { return s.Bearers }, mbms.TMGI.String, mbms.ParseTMGI),
		newBucket("notes", 2, s, func(s state) map[string]json.RawMessage { return s.Notes }, same, plain),
		newBucket("suspended", 1, s, func(s state) map[mbms.TMGI]bool { return s.Suspended }, mbms.TMGI.String, mbms.ParseTMGI),
		newBucket("hears", 1, s, func(s state) map[string][]mbms.TMGI { return s.Hears }, same, plain),
		newBucket("sessions", 1, s, func(s state) map[string]*gateway.SessionRecord { return s.Sessions }, same, plain),
		newBucket("legs", 1, s, func(s state) map[gateway.LegKey]*gateway.LegRecord { return s.Legs }, legText, legKey),
		newBucket("activity", 1, s, func(s state) map[string]*gateway.Activity { return s.Activity }, same, plain),
	}
}

func newBucket[K comparable, V any](name string, since int, s gateway.State, in func(gateway.State) map[K]V, text func(K) string, parse func(string) (K, error)) bucket {
	entries := in(s)
	encode := func() (records []record, err error) {
		for k, v := range entries {
			value, err := json.Marshal(v)
			if err != nil {
				return nil, err
			}
			if string(value) == "null" || string(value) == "false" {
				value = nil
			}
			records = append(records, record{name, text(k), value})
		}
		return records, nil
	}
	apply := func(key string, value []byte) error {
		k, err := parse(key)
		if err == nil && value == nil {
			delete(entries, k)
		} else if err == nil {
			var v V
			decoder := json.NewDecoder(bytes.NewReader(value))
			decoder.DisallowUnknownFields() // so that no field is ever lost unnoticed
			err = decoder.Decode(&v)
			entries[k] = v
		}
		if err != nil {
			return fmt.Errorf("%s %q: %w", name, key, err)
		}
		return nil
	}
	return bucket{name, since, encode, apply, func(other gateway.State) { maps.Copy(in(other), entries) }}
}

// recordsOf encodes changes in an order in which a save that stops partway leaves a consistent
// state: first the deletions, from the last bucket to the first, and then the other records.
func recordsOf(changes gateway.State) (all []record, err error) {
	var deletions []record
	for _, b := range bucketsOf(changes) {
		records, err := b.encode()
		if err != nil {
			return nil, err
		}
		for _, r := range records {
			if r.value == nil {
				deletions = append(deletions, r)
			} else {
				all = append(all, r)
			}
		}
	}
	slices.Reverse(deletions)
	return append(deletions, all...), nil
}

// cloneOf copies a state's maps. The copy shares the records, which are never changed once stored.
func cloneOf(s gateway.State) gateway.State {
	clone := gateway.NewState()
	for _, b := range bucketsOf(s) {
		b.copyTo(clone)
	}
	return clone
}
