// Package wire reads and writes the media plane control messages of 3GPP
// TS 24.380 clause 8, and reads as much of RTP as a relay needs. Clause numbers
// in this package refer to that specification.
//
// These are the messages that decide who may talk in a push-to-talk call (floor
// control), and that tell handsets where to find a call on a multicast bearer
// (subchannel control). Each message is an RTCP APP packet that holds a list of fields.
//
// A datagram is checked once, and then read packet by packet:
//
//	if err := wire.CheckFraming(datagram); err != nil {
//		return err // drop all of it
//	}
//	var m wire.Message
//	for rest := datagram; len(rest) > 0; {
//		var packet []byte
//		packet, rest = wire.Next(rest)
//		if m.Parse(packet) == nil {
//			act(&m)
//		}
//	}
//
// Reading neither copies nor allocates, whatever the input. Every slice and view that is
// returned points into the caller's datagram, and is valid as long as the datagram is.
// Writing appends to the caller's buffer.
package wire

import "errors"

// After these errors, discard the whole datagram.
var (
	ErrTruncated  = errors.New("packet is truncated")
	ErrBadVersion = errors.New("version is not 2")
)

// After these errors, discard only the message.
var (
	ErrBadPadding   = errors.New("padding count is impossible")
	ErrFieldOverrun = errors.New("a field runs past the end of its packet")
	ErrMissingField = errors.New("a required field is absent or malformed")
)

// These errors are for a well-formed packet that is not a message of TS 24.380. Skip the
// packet and read on.
var (
	ErrNotApp         = errors.New("not an RTCP APP packet")
	ErrUnknownName    = errors.New("unknown APP name")
	ErrUnknownSubtype = errors.New("unknown subtype")
)

// Errors of a Builder.
var (
	ErrTooLong    = errors.New("value is too long for its field")
	ErrBadValue   = errors.New("value cannot be encoded")
	ErrWrongField = errors.New("field belongs to another protocol")
)
