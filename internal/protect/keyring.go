package protect

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"mbmsgw/internal/wire"
)

const maxKeyFile = 16 << 20 // bytes

// ReadKeys reads a file of whole keys, one to a line, with comments after "#". It refuses
// one that everybody may read. Its errors repeat nothing of the content.
func ReadKeys(name string) (keys []wire.Key, err error) {
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() && info.Mode()&0o006 != 0 {
		return nil, fmt.Errorf("%q is open to every user: chmod o-rw it", name)
	}
	content, err := io.ReadAll(io.LimitReader(f, maxKeyFile+1))
	if err == nil && len(content) > maxKeyFile {
		err = fmt.Errorf("%q is larger than %d MiB", name, maxKeyFile>>20)
	}
	if err != nil {
		return nil, err
	}
	lineOf := map[wire.KeyID]int{}
	for i, line := range strings.Split(strings.TrimPrefix(string(content), "\ufeff"), "\n") {
		line, _, _ = strings.Cut(line, "#")
		if line = strings.Join(strings.Fields(line), ""); line == "" {
			continue
		}
		key, err := wire.ParseKey(line)
		switch {
		case err == nil && !key.IsWhole():
			err = errors.New("an id is not enough: write id:key:rand")
		case lineOf[key.ID] != 0:
			err = fmt.Errorf("its id is also on line %d: remove one", lineOf[key.ID])
		}
		if err != nil {
			return nil, fmt.Errorf("%q, line %d: %w", name, i+1, err)
		}
		keys, lineOf[key.ID] = append(keys, key), i+1
	}
	return keys, nil
}

// NewKey draws a key for a purpose.
func NewKey(purpose int) wire.Key {
	var material [4 + 16 + 16]byte
	_, _ = rand.Read(material[:]) // it cannot fail
	material[0] = byte(purpose)<<4 | material[0]&0xf
	key, _ := wire.ParseKey(fmt.Sprintf("%x:%x:%x", material[:4], material[4:20], material[20:]))
	return key
}

// A Keyring is for tools and simulated peers, which have one goroutine, and look for no
// replays. A nil Keyring has no keys.
type Keyring map[wire.KeyID]*held

type held struct {
	*Cipher
	sent uint32
}

// NewKeyring passes over keys that are not set.
func NewKeyring(keys ...wire.Key) Keyring {
	ring := Keyring{}
	for _, key := range slices.DeleteFunc(slices.Clone(keys), func(k wire.Key) bool { return !k.IsSet() }) {
		ring[key.ID] = &held{Cipher: NewCipher(key)}
	}
	return ring
}

// Open returns a datagram that is under one of the keys in clear, or nil if it is not
// authentic. Any other comes back as it is, with the zero Trailer.
func (r Keyring) Open(datagram []byte) ([]byte, Trailer) {
	if t, ok := TrailerOf(datagram); ok && wire.IsRTCP(datagram) && r[t.Key] != nil {
		return r[t.Key].Open(nil, datagram), t
	}
	return datagram, Trailer{}
}

// Seal counts from 1, so it is only for a key that has just been drawn.
func (r Keyring) Seal(id wire.KeyID, packet []byte) []byte {
	r[id].sent++
	return r[id].Seal(nil, packet, r[id].sent)
}
