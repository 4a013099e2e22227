package decode

import (
	"slices"

	"mbmsgw/internal/wire"
)

// traffic is what a UDP payload seems to be. SDP is not read, so this is judged
// from the octets and the ports.
type traffic uint8

const (
	// TS 24.380, even if malformed; or well-formed RTP or RTCP
	unrelated traffic = iota
	readable          // an RTCP header followed by something else, probably SRTCP
	encrypted         // begins as RTCP and does not go on as RTCP
)

func classify(f flow, payload []byte) traffic {
	switch {
	case bearsKnownName(payload):
		return readable
	case isServicePort(f.from.Port()) || isServicePort(f.to.Port()):
		return unrelated
	case looksLikeRTP(payload):
		if _, err := wire.ParseRTP(payload); err != nil {
			return unrelated
		}
		return readable
	case !wire.IsRTCP(payload) || wire.CheckRTCP(payload) != nil:
		return unrelated
	}
	for packet := range packets(payload) {
		// The index in an SRTCP trailer can pass for a header, but not for its type.
		if !wire.IsRTCP(packet) || wire.CheckFraming(packet) != nil {
			return encrypted
		}
	}
	return readable
}

// bearsKnownName reports whether payload was meant as TS 24.380, however broken
// it is: an APP packet in it has a known name, after an SSRC or in place of one.
func bearsKnownName(payload []byte) bool {
	for packet := range packets(payload) {
		for _, offset := range [...]int{4, 8} {
			if wire.IsApp(packet) && len(packet) >= offset+4 && wire.IsName(packet[offset:offset+4]) {
				return true
			}
		}
	}
	return false
}

// isServicePort reports whether port belongs to another protocol. Protocols whose packets begin
// with a random identifier, such as DNS, would often be mistaken for RTP.
func isServicePort(port uint16) bool {
	const (
		firstUserPort = 1024
		ipsecNAT      = 4500
		multicastDNS  = 5353
		llmnr         = 5355
	)
	return port < firstUserPort || slices.Contains([]uint16{ipsecNAT, multicastDNS, llmnr}, port)
}
