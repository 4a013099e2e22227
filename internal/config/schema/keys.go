package schema

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"

	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/wire"
)

const maxMIKEY = 4096 // bytes

// A Key protects control messages. With only its ID, it refers to a key of the key file.
// All of it is write-only, and no fault that is reported repeats any of it.
type Key struct {
	ID     string  `json:"-" key:"id" required:"8 hex digits, as in 20000001"`
	Secret *string `json:"-" key:"key"`
	Rand   *string `json:"-" key:"rand"`
	CSID   *uint8  `json:"-" key:"cs_id"`
}

// Check implements strict.Checker.
func (k *Key) Check(v strict.Value) {
	if k.hasMaterial() {
		v.Require("key", "16 to 32 bytes in hex")
		v.Require("rand", "that of the MIKEY message, in hex")
	}
	if _, err := k.parse(); err != nil {
		v.Failf("%v", err)
	}
}

func (k *Key) hasMaterial() bool { return k.Secret != nil || k.Rand != nil || k.CSID != nil }

func (k *Key) parse() (wire.Key, error) {
	text := k.ID
	if k.hasMaterial() {
		for _, part := range []*string{k.Secret, k.Rand} {
			text += ":"
			if part != nil {
				text += *part
			}
		}
	}
	if k.CSID != nil {
		text += fmt.Sprint(":", *k.CSID)
	}
	return wire.ParseKey(text)
}

// spec returns the zero value for a nil Key.
func (k *Key) spec() wire.Key {
	if k == nil {
		return wire.Key{}
	}
	key, _ := k.parse() // Check has reported any error.
	return key
}

// keyOf is the inverse of Key.spec.
func keyOf(key wire.Key) *Key {
	if !key.IsSet() {
		return nil
	}
	k := &Key{ID: key.ID.String()}
	if key.IsWhole() {
		secret, rand, csID := key.Material()
		k.Secret, k.Rand, k.CSID = new(hex.EncodeToString(secret)), new(hex.EncodeToString(rand)), &csID
	}
	return k
}

// KeyID reads the id of a key.
func KeyID(v strict.Value) wire.KeyID {
	return strict.Parse(v, 0, func(text string) (id wire.KeyID, err error) {
		err = id.UnmarshalText([]byte(text))
		return id, err
	})
}

// MIKEY reads a key management message in base64, and does not look into it.
func MIKEY(v strict.Value) []byte {
	message, err := base64.StdEncoding.DecodeString(v.Text())
	if v.Present() && (err != nil || len(message) == 0 || len(message) > maxMIKEY) {
		v.Failf("is not a MIKEY message of up to %d bytes, in base64", maxMIKEY)
	}
	return message
}
