package shape

import (
	"encoding/base64"
	"strconv"
	"strings"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/wire"
)

const maxMIKEY = 4096 // bytes

// Key reads one, or an id that stands for one of the key file's. Its errors repeat nothing of it.
func Key(v strict.Value) wire.Key {
	if !v.Present() {
		return wire.Key{}
	}
	fields := []string{v.Require("id", "8 hex digits, as in 20000001").Text()}
	secret, rand, csID := v.Get("key"), v.Get("rand"), v.Get("cs_id")
	if secret.Present() || rand.Present() || csID.Present() {
		fields = append(fields, v.Require("key", "16 to 32 bytes in hex").Text(), v.Require("rand", "that of the MIKEY message, in hex").Text())
	}
	if csID.Present() {
		fields = append(fields, strconv.Itoa(strict.Int(csID, 0, 0, 255)))
	}
	key, err := wire.ParseKey(strings.Join(fields, ":"))
	if err != nil {
		v.Failf("%v", err)
	}
	return key
}

// KeyID reads one.
func KeyID(v strict.Value) wire.KeyID {
	return strict.Parse(v, 0, func(text string) (id wire.KeyID, err error) {
		err = id.UnmarshalText([]byte(text))
		return id, err
	})
}

func sideKeys(side strict.Value) gateway.SideKeys {
	return gateway.SideKeys{Key: Key(side.Get("key")), Next: Key(side.Get("next_key"))}
}

// MIKEY reads a message in base64, and does not look into it.
func MIKEY(v strict.Value) []byte {
	message, err := base64.StdEncoding.DecodeString(v.Text())
	if v.Present() && (err != nil || len(message) == 0 || len(message) > maxMIKEY) {
		v.Failf("is not a MIKEY message of up to %d bytes, in base64", maxMIKEY)
	}
	return message
}
