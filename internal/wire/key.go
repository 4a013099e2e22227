package wire

import (
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
)

// A KeyID names a key. Its top four bits say what the key is for (TS 33.180 annex G).
type KeyID uint32

// The purposes of the keys that protect control messages.
const (
	CSK   = 2 // between a client and its participating function
	SPK   = 3 // between servers
	MKFC  = 4 // floor control on a bearer, in early releases
	MSCCK = 5 // subchannel control
	MuSiK = 6 // floor control on a bearer
)

// Purpose returns the top four bits of the id. They may be one of the purposes above,
// such as CSK, or any other value.
func (id KeyID) Purpose() int { return int(id >> 28) }

func (id KeyID) String() string { return fmt.Sprintf("%08x", uint32(id)) }

// MarshalText returns what String does.
func (id KeyID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads 8 hex digits. Its error does not repeat them, in case they are part of a key.
func (id *KeyID) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 16, 32)
	if *id = KeyID(n); err != nil || len(text) != 8 || n == 0 {
		return errors.New("a key's id is 8 hex digits, and not all zeros, as in 20000001")
	}
	return nil
}

// A Key is the key material that the MIKEY protocol delivers (TS 33.180 clause 7.4), or
// only an id that refers to such material. It is comparable, and the zero value is no
// key. Printing or logging a Key shows only its id. MarshalText does include the secret.
type Key struct {
	ID           KeyID
	secret, rand string
	csID         uint8
}

// ParseKey reads "id:key:rand" in hex, or an id alone. The first form may end with ":"
// and a decimal crypto session ID (CS-ID), whose default is 7 for the keys of a bearer
// and 6 for other keys. The errors never quote the text.
func ParseKey(text string) (k Key, err error) {
	fields := strings.Split(text, ":")
	if err := k.ID.UnmarshalText([]byte(fields[0])); err != nil || len(fields) == 1 {
		return k, err
	}
	if len(fields) < 3 || len(fields) > 4 {
		return Key{}, errors.New("a key is written id:key:rand in hex, with :cs_id in decimal if need be")
	}
	secret, secretErr := hex.DecodeString(fields[1])
	random, randErr := hex.DecodeString(fields[2])
	if secretErr != nil || len(secret) < 16 || len(secret) > 32 {
		return Key{}, errors.New("the key itself is 16 to 32 bytes, in hex")
	}
	if randErr != nil || len(random) < 16 || len(random) > 255 {
		return Key{}, errors.New("a key's rand is 16 to 255 bytes, in hex")
	}
	k.secret, k.rand, k.csID = string(secret), string(random), 6
	if purpose := k.ID.Purpose(); purpose >= MKFC && purpose <= MuSiK {
		k.csID = 7
	}
	if len(fields) == 4 {
		csID, err := strconv.ParseUint(fields[3], 10, 8)
		if k.csID = uint8(csID); err != nil {
			return Key{}, errors.New("a key's cs_id is 0 to 255")
		}
	}
	return k, nil
}

// IsSet reports whether k is not the zero value.
func (k Key) IsSet() bool { return k.ID != 0 }

// IsWhole reports whether k has key material, and not only an id.
func (k Key) IsWhole() bool { return k.secret != "" }

// Material returns what a master key is derived from.
func (k Key) Material() (secret, rand []byte, csID uint8) {
	return []byte(k.secret), []byte(k.rand), k.csID
}

// Format implements fmt.Formatter.
func (k Key) Format(f fmt.State, _ rune) { fmt.Fprint(f, k.ID.String()) }

// LogValue implements slog.LogValuer.
func (k Key) LogValue() slog.Value { return slog.StringValue(k.ID.String()) }

// MarshalText returns what ParseKey reads, including the secret. Give an optional Key
// the json option omitzero.
func (k Key) MarshalText() ([]byte, error) {
	if !k.IsWhole() {
		return k.ID.MarshalText()
	}
	return fmt.Appendf(nil, "%s:%x:%x:%d", k.ID, k.secret, k.rand, k.csID), nil
}

// UnmarshalText accepts what ParseKey does.
func (k *Key) UnmarshalText(text []byte) (err error) {
	*k, err = ParseKey(string(text))
	return err
}
