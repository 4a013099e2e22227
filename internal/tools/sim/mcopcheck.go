package sim

import "slices"

// A reading is what an MCOP client makes of a control message.
type reading uint8

const (
	accepted reading = iota
	unknown          // it does not know the kind of message, and passes over it
	refused
	crashes
)

func (r reading) String() string { return [...]string{"accepted", "unknown", "refused", "crashes"}[r] }

// readAsMCOP judges a message from its octets (TS 24.380 clauses 8.1 to 8.4). It shares no code
// or table with the gateway, so that a mistake there is not made here as well.
func readAsMCOP(packet []byte) reading {
	const (
		header, ackBit = 12, 0x10
		// These are subtypes.
		unmap, taken, deny, revoke, revokeRequest, ack = 1, 2, 3, 6, 7, 10
		// These are field IDs.
		rejectCause, indicator, lastOfRelease13 = 2, 13, 14
	)
	if len(packet) < header {
		return refused
	}
	subtype := packet[0] & 0x1f
	switch name := string(packet[8:header]); {
	case (name == "MCCP" || name == "MCMC") && subtype <= unmap:
		return accepted
	case name != "MCPT":
		return unknown
	}
	if subtype &^= ackBit; subtype == revokeRequest || subtype > ack {
		return unknown
	}

	var phrase []byte
	for rest := packet[header:]; len(rest) > 0; {
		if len(rest) < 2 || len(rest) < 2+int(rest[1]) {
			return refused
		}
		id, value := rest[0], rest[2:2+int(rest[1])]
		switch {
		case id > lastOfRelease13 && subtype == taken, id == indicator && slices.Contains([]byte{deny, revoke}, subtype):
			return refused
		case id == rejectCause && len(value) > 2:
			phrase = value[2:]
		}
		rest = rest[min((2+len(value)+3)&^3, len(rest)):]
	}
	if subtype == deny && (len(phrase) == 0 || phrase[0] < 'A' || phrase[0] > 'Z') {
		return crashes
	}
	return accepted
}
