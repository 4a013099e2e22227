package protect

import "slices"

const (
	replayStreams = 8
	replayWindow  = 64
)

// A Replay detects replayed packets from one sender (RFC 3711 section 3.3.2). It keeps a
// window of indices for each stream, which is a key and an SSRC. When there are too many
// streams, it forgets the least recently heard, and prefers a stream that has carried no
// floor control. The zero value has seen nothing. A Replay is not safe for concurrent
// use.
type Replay struct {
	streams [replayStreams]stream // the latest first
}

type stream struct {
	Trailer        // with the highest index
	seen    uint64 // bit n is set if the index n below the highest has been seen
	floor   bool
}

func (r *Replay) find(t Trailer) int {
	return slices.IndexFunc(r.streams[:], func(s stream) bool { return s.Key == t.Key && s.SSRC == t.SSRC })
}

// Seen reports whether a packet has come before, or is too old to tell.
func (r *Replay) Seen(t Trailer) bool {
	at := r.find(t)
	if at < 0 || t.Index > r.streams[at].Index {
		return false
	}
	age := r.streams[at].Index - t.Index
	return age >= replayWindow || r.streams[at].seen>>age&1 != 0
}

// Accept records a packet. The caller has checked that it is authentic, and not Seen.
func (r *Replay) Accept(t Trailer, isFloorControl bool) {
	at := r.find(t)
	if at < 0 {
		at = r.evictionIndex()
		r.streams[at] = stream{Trailer: t}
	}
	s := r.streams[at]
	if t.Index > s.Index {
		s.seen, s.Index = s.seen<<(t.Index-s.Index), t.Index
	}
	s.seen, s.floor = s.seen|1<<(s.Index-t.Index), s.floor || isFloorControl
	copy(r.streams[1:at+1], r.streams[:at])
	r.streams[0] = s
}

// evictionIndex returns the index of the stream to forget.
func (r *Replay) evictionIndex() int {
	for at, s := range slices.Backward(r.streams[:]) {
		if !s.floor {
			return at
		}
	}
	return replayStreams - 1
}
