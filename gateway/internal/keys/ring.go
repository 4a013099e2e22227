package keys

import "mbmsgw/internal/wire"

// A Ring is the keys that an id alone may stand for. It is never changed.
type Ring map[wire.KeyID]wire.Key

// Whole returns the key that an id alone stands for, and any other key as it is. It
// reports false for an id that the ring lacks.
func (r Ring) Whole(key wire.Key) (wire.Key, bool) {
	if !key.IsSet() || key.IsWhole() {
		return key, true
	}
	whole, listed := r[key.ID]
	return whole, listed
}
