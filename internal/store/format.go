package store

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"

	"go.etcd.io/bbolt"

	"mbmsgw/gateway"
	"mbmsgw/mbms"
)

// The file has a bucket for each map of gateway.State. A value is a CRC-32 of its
// key and its text, and then the record as JSON, under its Go names. Format 1 lacks
// bearers, notes and keys, and becomes format 2 when it is first written to. Every release
// must open all the files in testdata.
const format = 2

const (
	metaBucket, formatKey = "meta", "format"

	sessionsBucket  = "sessions"
	legsBucket      = "legs"
	activityBucket  = "activity"
	hearsBucket     = "hears"
	suspendedBucket = "suspended"
	bearersBucket   = "bearers"
	notesBucket     = "notes"
	keysBucket      = "keys"
)

type newerError int

func (e newerError) Error() string {
	return fmt.Sprintf("has format %d, from a newer release; this one reads up to %d", int(e), format)
}

func initialise(tx *bbolt.Tx) error {
	for _, name := range []string{metaBucket, sessionsBucket, legsBucket, activityBucket, hearsBucket, suspendedBucket, bearersBucket, notesBucket, keysBucket} {
		if _, err := tx.CreateBucketIfNotExists([]byte(name)); err != nil {
			return err
		}
	}
	return tx.Bucket([]byte(metaBucket)).Put([]byte(formatKey), []byte(strconv.Itoa(format)))
}

// An id has no spaces, so one can stand between the two parts of a leg's key.
func legKey(key string) (gateway.LegKey, error) {
	session, leg, _ := strings.Cut(key, " ")
	return gateway.LegKey{Session: session, Leg: leg}, nil
}

func legKeyText(key gateway.LegKey) string { return key.Session + " " + key.Leg }

func plainKey(key string) (string, error) { return key, nil }
func plainKeyText(key string) string      { return key }

func read(tx *bbolt.Tx) (gateway.State, error) {
	s, meta := gateway.NewState(), tx.Bucket([]byte(metaBucket))
	if meta == nil {
		return s, errors.New("it is not a gateway's state")
	}
	switch found, err := strconv.Atoi(string(meta.Get([]byte(formatKey)))); {
	case err != nil || found < 1:
		return s, errors.New("it names no format")
	case found > format:
		return s, newerError(found)
	case found > 1:
		if err := errors.Join(readBucket(tx, bearersBucket, s.Bearers, mbms.ParseTMGI), readBucket(tx, notesBucket, s.Notes, plainKey),
			readBucket(tx, keysBucket, s.Keys, plainKey)); err != nil {
			return s, err
		}
	}
	return s, errors.Join(
		readBucket(tx, sessionsBucket, s.Sessions, plainKey),
		readBucket(tx, legsBucket, s.Legs, legKey),
		readBucket(tx, activityBucket, s.Activity, plainKey),
		readBucket(tx, hearsBucket, s.Hears, plainKey),
		readBucket(tx, suspendedBucket, s.Suspended, mbms.ParseTMGI),
	)
}

func readBucket[K comparable, V any](tx *bbolt.Tx, name string, into map[K]V, parse func(string) (K, error)) error {
	bucket := tx.Bucket([]byte(name))
	if bucket == nil {
		return fmt.Errorf("it has no %s", name)
	}
	return bucket.ForEach(func(key, value []byte) error {
		if len(value) < crc32.Size || binary.BigEndian.Uint32(value) != checksum(key, value[crc32.Size:]) {
			return fmt.Errorf("a record among its %s fails its checksum", name)
		}
		var record V
		decoder := json.NewDecoder(bytes.NewReader(value[crc32.Size:]))
		decoder.DisallowUnknownFields() // so that no field is ever lost unnoticed
		k, err := parse(string(key))
		if err = errors.Join(err, decoder.Decode(&record)); err != nil {
			return fmt.Errorf("%s %q: %w", name, key, err)
		}
		into[k] = record
		return nil
	})
}

func write(tx *bbolt.Tx, s gateway.State) error {
	if tx.Bucket([]byte(notesBucket)) == nil {
		if err := initialise(tx); err != nil {
			return err
		}
	}
	return errors.Join(
		writeBucket(tx, bearersBucket, s.Bearers, mbms.TMGI.String),
		writeBucket(tx, keysBucket, s.Keys, plainKeyText),
		writeBucket(tx, notesBucket, s.Notes, plainKeyText),
		writeBucket(tx, sessionsBucket, s.Sessions, plainKeyText),
		writeBucket(tx, legsBucket, s.Legs, legKeyText),
		writeBucket(tx, activityBucket, s.Activity, plainKeyText),
		writeBucket(tx, hearsBucket, s.Hears, plainKeyText),
		writeBucket(tx, suspendedBucket, s.Suspended, mbms.TMGI.String),
	)
}

func writeBucket[K comparable, V any](tx *bbolt.Tx, name string, changes map[K]V, text func(K) string) error {
	bucket := tx.Bucket([]byte(name))
	for k, record := range changes {
		key := []byte(text(k))
		value, err := json.Marshal(record)
		switch {
		case err != nil:
		case string(value) == "null" || string(value) == "false":
			err = bucket.Delete(key)
		default:
			err = bucket.Put(key, append(binary.BigEndian.AppendUint32(nil, checksum(key, value)), value...))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func checksum(key, text []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, text)
}
