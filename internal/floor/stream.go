package floor

import (
	"slices"
	"time"

	"mbmsgw/timers"
)

// This file attributes RTP packets to talkers. That is hard for a member that is a
// non-controlling function: several talkers may be behind it, RTP has no Track Info, and
// a source may change its SSRC at any time (RFC 3550 section 8.2). But such a function
// forwards only the RTP of clients that have the floor (clause 6.5.5.3.9), so an unknown
// SSRC belongs to one of its talkers.

const (
	// reorderTime is how long RTP may arrive after the Floor Release that followed it.
	reorderTime = 200 * time.Millisecond
	// echoTime is how long RTP may take to come back from the controlling function.
	echoTime = time.Second
)

// A stream is what is known of a talker's RTP.
type stream struct {
	ssrc, previous uint32
	changed        timers.Time // when ssrc replaced previous
	spoken         bool
	guessed        bool // ssrc may really be that of another talker behind the same member
	// heard and since are values of call.packets. heard was taken at the talker's last
	// packet, or at its grant if it has sent none. since was taken at the first packet
	// with this SSRC.
	heard, since uint64
}

// begin starts the stream of a talker that has just been granted the floor.
func (c *call) begin(r *request) {
	r.stream = stream{ssrc: r.audio, previous: r.audio, heard: c.packets}
}

// A granted request is a talker, in either role.
type granted interface{ asRequest() *request }

func (r *request) asRequest() *request { return r }

// attribute returns the index of the talker that sent a member's RTP packet, or -1, and
// records the packet in that talker's stream. An unknown SSRC is given to the talker
// that has been silent longest, among the talkers that mayHave accepts. An SSRC that
// is in a talker's grant is never another talker's, even if its first packets came before
// that grant and were given to the other.
func attribute[T granted](c *call, talkers []T, from *Member, ssrc uint32, mayHave func(*request) bool) int {
	owned := slices.ContainsFunc(talkers, func(t T) bool { return t.asRequest().from == from && t.asRequest().audio == ssrc })
	current, earlier, quietest, behind, candidates := -1, -1, -1, 0, 0
	for i, t := range talkers {
		r := t.asRequest()
		if r.from != from {
			continue
		}
		behind++
		switch {
		case owned && r.audio != ssrc:
		case r.stream.ssrc == ssrc:
			if current < 0 || r.stream.heard < talkers[current].asRequest().stream.heard {
				current = i // talkers with the same SSRC take turns
			}
		case r.stream.previous == ssrc || r.audio == ssrc:
			earlier = i
		case !r.message.HasTrackInfo() || mayHave(r):
			candidates++
			if quietest < 0 || r.stream.quieterThan(&talkers[quietest].asRequest().stream) {
				quietest = i
			}
		}
	}

	c.packets++
	var s *stream
	switch {
	case current >= 0:
		s = &talkers[current].asRequest().stream
	case earlier >= 0: // the guess that displaced this SSRC was wrong, or the packet is late
		current, s = earlier, &talkers[earlier].asRequest().stream
		s.guessed = behind > 1 && talkers[earlier].asRequest().audio != ssrc
		s.ssrc, s.previous, s.since = ssrc, ssrc, c.packets
	case quietest >= 0:
		current, s = quietest, &talkers[quietest].asRequest().stream
		s.previous = s.ssrc
		if !s.spoken {
			s.previous = ssrc
		}
		s.ssrc, s.changed, s.since, s.guessed = ssrc, c.wheel.Now(), c.packets, candidates > 1
	default:
		return -1
	}
	s.spoken, s.heard = true, c.packets
	return current
}

func (s *stream) quieterThan(other *stream) bool {
	if s.spoken != other.spoken {
		return other.spoken
	}
	return s.heard < other.heard
}

// A former records a talker whose grant has ended: the SSRC of its RTP, and who it was.
type former struct {
	ssrc     uint32
	audio    uint32 // the SSRC in its grant, which identifies it if it rejoins
	member   uint32 // the temporary identifier of its member
	origin   uint64
	released bool        // it sent Floor Release, so it knows that it has stopped
	until    timers.Time // its last packets may arrive until then; later, another talker may use the SSRC
}

// retire records a talker whose grant has ended, so that its last packets are not
// attributed to another talker.
func (s *Server) retire(t *talker) {
	if t.stream.guessed {
		return
	}
	wait := s.T1
	if t.released {
		wait = reorderTime
	}
	copy(s.former[1:], s.former[:])
	s.former[0] = former{t.stream.ssrc, t.audio, t.from.reference, t.origin(), t.released, s.wheel.Now().Add(wait)}
}

// formerOf returns the former talker whose SSRC a member's RTP still has, or nil.
func (s *Server) formerOf(from *Member, ssrc uint32) *former {
	for i := range s.former {
		if f := &s.former[i]; f.ssrc == ssrc && f.member == from.reference && s.wheel.Now() < f.until {
			return f
		}
	}
	return nil
}

// speaker returns the talker that a member's RTP is from, or nil.
func (s *Server) speaker(from *Member, ssrc uint32) *talker {
	at := attribute(s.call, s.talkers, from, ssrc, func(r *request) bool {
		f := s.formerOf(from, ssrc)
		return f == nil || f.origin == r.origin() || f.released && f.audio == r.audio
	})
	if at >= 0 {
		return s.talkers[at]
	}
	// A former talker that has not noticed the end of its grant stays blocked for as
	// long as it sends. But an SSRC that was not in its grant may be one that the member
	// gives to all its talkers, so that block ends if another talker may need the SSRC.
	if f := s.formerOf(from, ssrc); f != nil && !f.released && (f.ssrc == f.audio || !s.awaitsSpeech(from) && s.Talks(from)) {
		f.until = s.wheel.Now().Add(s.T1)
	}
	return nil
}

// awaitsSpeech reports whether a member has a talker who has yet to be heard.
func (s *Server) awaitsSpeech(from *Member) bool {
	return s.talkerFunc(func(t *talker) bool { return t.from == from && !t.stream.spoken }) != nil
}

// mayBeNextTalker reports whether an RTP packet could be either one of the last from a
// talker who has released the floor, or one of the first from a next talker with the
// same SSRC. In both cases the packet is distributed, but it restarts no timer.
func (s *Server) mayBeNextTalker(from *Member, ssrc uint32) bool {
	f := s.formerOf(from, ssrc)
	return f != nil && f.released && s.awaitsSpeech(from)
}

// keepAlive restarts T1 for the talker of an RTP packet (clause 6.3.4.4.5). If the
// talker was guessed, it restarts T1 for every talker that may have sent the packet, so
// that a wrong guess ends nobody's grant.
func (s *Server) keepAlive(speaker *talker) {
	for _, t := range s.talkers {
		inDoubt := speaker.stream.guessed && t.from == speaker.from && (t.stream.guessed || t.stream.heard < speaker.stream.since)
		if t == speaker || inDoubt {
			silence, _ := s.limits(t)
			t.t1.Start(silence)
		}
	}
}

// IsEcho reports whether RTP from the controlling function was sent by one of our own
// talkers. The members have already received such packets.
func (n *NonControlling) IsEcho(ssrc uint32) bool {
	for _, r := range n.talkers {
		if s := &r.stream; s.ssrc == ssrc || s.previous == ssrc && n.wheel.Now().Sub(s.changed) < echoTime {
			return true
		}
	}
	return false
}
