package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"

	"go.etcd.io/bbolt"

	"mbmsgw/gateway"
)

// In the bbolt file, each record's value begins with a CRC-32 of its key and its JSON. The
// format's number is in a bucket of its own.

const metaBucket, formatKey = "meta", "format"

func initialise(tx *bbolt.Tx) error {
	meta, err := tx.CreateBucketIfNotExists([]byte(metaBucket))
	if err != nil || string(meta.Get([]byte(formatKey))) == strconv.Itoa(format) {
		return err
	}
	for _, b := range bucketsOf(gateway.State{}) {
		if _, err := tx.CreateBucketIfNotExists([]byte(b.name)); err != nil {
			return err
		}
	}
	return meta.Put([]byte(formatKey), []byte(strconv.Itoa(format)))
}

func read(tx *bbolt.Tx) (gateway.State, error) {
	s, meta := gateway.NewState(), tx.Bucket([]byte(metaBucket))
	if meta == nil {
		return s, errors.New("it is not a gateway's state")
	}
	found, err := strconv.Atoi(string(meta.Get([]byte(formatKey))))
	switch {
	case err != nil || found < 1:
		return s, errors.New("it names no format")
	case found > format:
		return s, newerError(found)
	}
	for _, b := range bucketsOf(s) {
		stored := tx.Bucket([]byte(b.name))
		switch {
		case stored == nil && b.since <= found:
			return s, fmt.Errorf("it has no %s", b.name)
		case stored == nil:
			continue
		}
		err := stored.ForEach(func(key, value []byte) error {
			if len(value) < crc32.Size || binary.BigEndian.Uint32(value) != checksum(key, value[crc32.Size:]) {
				return fmt.Errorf("a record among its %s fails its checksum", b.name)
			}
			return b.apply(string(key), value[crc32.Size:])
		})
		if err != nil {
			return s, err
		}
	}
	return s, nil
}

func write(tx *bbolt.Tx, changes gateway.State) error {
	records, err := recordsOf(changes)
	err = errors.Join(err, initialise(tx))
	for i := 0; i < len(records) && err == nil; i++ {
		r, key := records[i], []byte(records[i].key)
		if into := tx.Bucket([]byte(r.bucket)); r.value == nil {
			err = into.Delete(key)
		} else {
			err = into.Put(key, append(binary.BigEndian.AppendUint32(nil, checksum(key, r.value)), r.value...))
		}
	}
	return err
}

func checksum(key, text []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, text)
}
