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

// ReadKeys reads a file of complete keys, one on each line, with comments after "#". It
// refuses a file that every user may read or write. Its errors never quote the file's
// content.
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

// NewKey generates a random key for a purpose, such as wire.CSK.
func NewKey(purpose int) wire.Key {
	var material [4 + 16 + 16]byte
	_, _ = rand.Read(material[:]) // it cannot fail
	material[0] = byte(purpose)<<4 | material[0]&0xf
	key, _ := wire.ParseKey(fmt.Sprintf("%x:%x:%x", material[:4], material[4:20], material[20:]))
	return key
}

// A Keyring holds the keys of a tool or a simulated peer. It is not safe for concurrent
// use, and does not detect replays. A nil Keyring has no keys.
type Keyring map[wire.KeyID]*keyringEntry

type keyringEntry struct {
	*Cipher
	sent uint32
}

// NewKeyring returns a Keyring of the keys, ignoring any that are not set.
func NewKeyring(keys ...wire.Key) Keyring {
	ring := Keyring{}
	for _, key := range slices.DeleteFunc(slices.Clone(keys), func(k wire.Key) bool { return !k.IsSet() }) {
		ring[key.ID] = &keyringEntry{Cipher: NewCipher(key)}
	}
	return ring
}

// Open decrypts a datagram that is protected with one of the keys, and returns nil if
// the datagram is not authentic. Any other datagram is returned unchanged, with the zero
// Trailer.
func (r Keyring) Open(datagram []byte) ([]byte, Trailer) {
	if t, ok := TrailerOf(datagram); ok && wire.IsRTCP(datagram) && r[t.Key] != nil {
		return r[t.Key].Open(nil, datagram), t
	}
	return datagram, Trailer{}
}

// Seal protects a packet with one of the keys. Its indices start at 1, so use it only
// with a newly generated key.
func (r Keyring) Seal(id wire.KeyID, packet []byte) []byte {
	r[id].sent++
	return r[id].Seal(nil, packet, r[id].sent)
}
