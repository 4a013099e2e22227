package gateway

import (
	"time"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/internal/host/udp"
)

// Workers count packets, and cannot import this package. So the types in this file are theirs.

// Peer is one of the two sides of a leg. Its methods are String, and Other for the opposite side.
type Peer = worker.Peer

// The sides of a leg.
const (
	Controlling = worker.Controlling
	Client      = worker.Client
	peers       = worker.Peers
)

// Drop is the reason why a packet went no further. Its methods are String, which gives the
// reason as the metrics spell it, and IsFault, which reports whether something is wrong.
type Drop = worker.Drop

// The reasons for a drop. Those before DropStranger are the gateway's purpose, and the others are faults.
const (
	DropDuplicate     = worker.DropDuplicate     // another copy went on the bearer
	DropStale         = worker.DropStale         // a Floor Idle or Floor Taken older than the last one sent
	DropNotLead       = worker.DropNotLead       // the lead leg's stream stands for this one
	DropNoPermission  = worker.DropNoPermission  // RTP from a client that does not have our floor
	DropReport        = worker.DropReport        // RTCP in a session that has nobody to relay it to
	DropStranger      = worker.DropStranger      // not from the endpoint of any leg
	DropMalformed     = worker.DropMalformed     // not RTP, RTCP or floor control, as its port requires
	DropUnexpected    = worker.DropUnexpected    // a message for which our floor control has no procedure
	DropRateLimit     = worker.DropRateLimit     // its leg has more packets a second than Limits allow
	DropOversized     = worker.DropOversized     // longer than 4096 bytes
	DropUnknownKey    = worker.DropUnknownKey    // on a side with a key: in clear, or under another key
	DropUnauthentic   = worker.DropUnauthentic   // it has been altered, or its key differs from ours
	DropReplayed      = worker.DropReplayed      // it has come before, or is one of our own
	DropNoIndex       = worker.DropNoIndex       // its key has no SRTCP index left, or none that is reserved
	DropNoPeer        = worker.DropNoPeer        // the other side has no endpoint for it
	DropMediaOverflow = worker.DropMediaOverflow // by the kernel: a receive buffer for media or RTCP was full
	DropFloorOverflow = worker.DropFloorOverflow // by the kernel: a receive buffer for floor control was full
	DropCongested     = worker.DropCongested     // by the kernel: a send buffer or a link's queue was full
	DropUnreachable   = worker.DropUnreachable   // by the kernel: no route, link or source address
	DropRefused       = worker.DropRefused       // by the kernel, for another reason
)

// A Tally counts Packets, and the Bytes of their UDP payloads.
type Tally = udp.Tally

// Counters are counts of packets since the gateway was opened:
//
//   - Received and Relayed are tallies, indexed by the Peer that a packet came from or went
//     to, and then by its unicast.Channel. Multiplexed RTCP counts as RTCP.
//   - Acks tallies the Floor Ack messages that were sent on behalf of listeners.
//   - Drops is indexed by Drop.
type Counters = worker.Counters

// Timing is how well one worker has kept up:
//
//   - Busy is the time that it has not spent waiting for work.
//   - FloorDelay and MediaDelay are histograms of the time from the kernel's receipt of the
//     oldest datagram of a batch until all that resulted had been sent.
//   - TimerLateness is a histogram of how long after their deadlines timers have fired.
type Timing = worker.Timing

// A Histogram counts durations. Buckets has the count for each of HistogramBounds, and then
// that above them all. Sum is their total, and the method Add adds another histogram.
type Histogram = worker.Histogram

// HistogramBounds returns the upper bounds of a Histogram's buckets.
func HistogramBounds() []time.Duration { return worker.HistogramBounds() }
