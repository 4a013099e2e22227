// Package wire reads and writes the media plane control messages of 3GPP
// TS 24.380 clause 8, and reads as much of RTP as a relay needs. Clause numbers
// in this package refer to that specification.
//
// A datagram is checked once, then walked packet by packet:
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
// Reading neither copies nor allocates, whatever the input: every slice and
// view handed out points into the caller's datagram and lives as long as it
// does. Writing appends to the caller's buffer.
package wire

import "errors"

// Errors that cost the whole datagram.
var (
	ErrTruncated  = errors.New("packet is truncated")
	ErrBadVersion = errors.New("version is not 2")
)

// Errors that cost one message.
var (
	ErrBadPadding   = errors.New("padding count is impossible")
	ErrFieldOverrun = errors.New("a field runs past the end of its packet")
	ErrMissingField = errors.New("a required field is absent or malformed")
)

// Errors for a sound packet that is not one of ours. Skip it and read on.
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
