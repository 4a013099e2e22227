package wire

// Event returns a hash of what the message says about the floor: its kind,
// Granted Party's Identity, User ID, audio SSRC, lists of granted users and of
// SSRCs, and Floor Indicator.
//
// A controlling function sends a copy of each event to every participant. All the copies
// have the same hash, though they may differ in header SSRC, ack bit, sequence number,
// permission, spare bits, and the order and numbering of their fields. The hash is the
// same in every process. It is not cryptographic, so a sender can forge a collision.
func (m *Message) Event() uint64 {
	indicator := m.Indicator()
	h := fnvBasis.add(uint8(m.Kind)).add(uint8(indicator >> 8)).add(uint8(indicator))
	for _, field := range [...]Field{FieldGrantedParty, FieldUserID, FieldAudioSSRC, FieldGrantedUsers, FieldSSRCs} {
		f, ok := m.Get(field)
		if !ok {
			continue
		}
		v := f.Value()
		switch field {
		case FieldAudioSSRC:
			v = v[:word]
		case FieldSSRCs:
			v = v[2:]
		}
		h = h.add(uint8(field)).add(uint8(len(v)))
		for _, octet := range v {
			h = h.add(octet)
		}
	}
	return uint64(h)
}

// fnv is the state of a 64-bit FNV-1a hash.
type fnv uint64

const (
	fnvBasis fnv = 0xcbf29ce484222325
	fnvPrime fnv = 0x100000001b3
)

func (h fnv) add(octet uint8) fnv { return (h ^ fnv(octet)) * fnvPrime }
