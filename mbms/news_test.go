package mbms

import (
	"fmt"
	"testing"
	"time"

	"mbmsgw/internal/wire"
)

// These tests are of new things that look like copies.

func TestARestartWithTheSameSSRCReachesEveryListener(t *testing.T) {
	for name, test := range map[string]struct {
		last  uint16
		quiet time.Duration
	}{
		"after a quiet time":              {500, 3 * time.Second},
		"at once":                         {500, 0},
		"from a low number":               {3, time.Second},
		"to the very number that it had":  {2, time.Second},
		"with its first number once more": {1, time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Settings{})
			legs := r.listeners(2, LegOptions{})
			r.floor(legs[0], taken(test.last, "a"), multicast)
			r.floor(legs[1], taken(test.last, "a"), duplicate)
			r.wheel.Simulate(test.quiet)
			for _, l := range legs {
				r.floor(l, idle(1).WantAck(true), unicast)
			}
			if test.last == 1 {
				r.floor(legs[0], taken(2, "a"), multicast)
				return
			}
			for _, l := range legs {
				r.floor(l, taken(2, "a").WantAck(true), unicast)
			}
		})
	}
}

func TestALowerNumberIsAStragglerOnlyJustAfterAHigherOne(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(2, LegOptions{})
	r.floor(legs[0], idle(1), multicast)
	r.floor(legs[0], taken(2, "a"), multicast)
	r.wheel.Simulate(time.Second)
	r.floor(legs[0], idle(3), multicast)
	r.floor(legs[0], taken(4, "a"), multicast)
	r.floor(legs[1], idle(3), stale)
	r.floor(legs[1], taken(3, "b"), unicast) // that number was something else
	r.floor(legs[0], idle(1), unicast)       // it was overtaken long ago
}

func TestARestartWithPerLegNumbers(t *testing.T) {
	r := newRig(t, Settings{})
	l := r.listeners(1, LegOptions{Dialect: Dialect{PerLegNumbering: true}})[0]
	r.floor(l, taken(500, "a"), multicast)
	r.floor(l, idle(1), unicast)
	r.floor(l, taken(2, "b"), multicast)
	r.floor(l, taken(2, "c"), unicast)
	r.wheel.Simulate(time.Second)
	r.floor(l, idle(1), unicast)
}

func TestAPerLegNumberEndsWithItsListening(t *testing.T) {
	r := newRig(t, Settings{})
	l := r.listeners(1, LegOptions{Dialect: Dialect{PerLegNumbering: true}})[0]
	r.floor(l, taken(5, "a"), multicast)
	r.listen(l, r.bearer, false)
	r.listen(l, r.bearer, true)
	r.floor(l, idle(4), multicast)
}

func TestALateJoinerIsToldWhatTheSubchannelHasCarried(t *testing.T) {
	r := newRig(t, Settings{})
	r.floor(r.listeners(1, LegOptions{})[0], taken(1, "a"), multicast)
	r.floor(r.leg(LegOptions{AlwaysListening: true}), taken(1, "a").WantAck(true), unicast)
}

func TestATalkerMayBeReleasedTwiceWithinASecond(t *testing.T) {
	r := newRig(t, Settings{})
	release := message(wire.FloorReleaseMultiTalker).UserID("sip:a")
	r.floor(r.listeners(1, LegOptions{})[0], release, multicast)
	late := r.listeners(1, LegOptions{})[0]
	r.floor(late, taken(1, "a"), multicast)
	r.floor(late, release, multicast)
}

func TestALateCopyFromBeforeARestartIsNotFarBehind(t *testing.T) {
	r := newRig(t, Settings{})
	l := r.listeners(1, LegOptions{})[0]
	r.floor(l, idleFrom(1, 500), multicast)
	r.floor(l, idleFrom(2, 7), multicast)
	r.floor(l, idleFrom(1, 499), stale)
	r.floor(l, idleFrom(1, 1), unicast) // the first has come back
}

// burst plays packets to the legs, each of which must go on the bearer once.
func (r *rig) burst(from, to uint16, legs ...*Leg) {
	r.t.Helper()
	for sequence := from; sequence <= to; sequence++ {
		r.media(legs[0], speech(sequence), Multicast)
		for _, l := range legs[1:] {
			r.media(l, speech(sequence), Duplicate)
		}
	}
}

func TestTheNextTalkerMayUseTheSameStream(t *testing.T) {
	for name, test := range map[string]struct {
		from, to uint16
		legs     []int // that get the second burst; the first goes to 0 and 1
	}{
		"the same packets":                       {101, 150, []int{0, 1}},
		"in another order of legs":               {101, 150, []int{1, 0}},
		"to the former talker alone":             {101, 150, []int{2}},
		"from the last packet":                   {150, 160, []int{0, 1}},
		"from the middle":                        {140, 200, []int{0, 1}},
		"from before the first, running into it": {1, 150, []int{0}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Settings{})
			legs, other := r.listeners(3, LegOptions{}), r.leg(LegOptions{})
			r.burst(101, 150, legs[0], legs[1])
			r.floor(other, idle(1), unicast)
			r.floor(other, taken(2, "b"), unicast)
			var second []*Leg
			for _, i := range test.legs {
				second = append(second, legs[i])
				r.FromControlling(legs[i], r.parse(taken(2, "b")))
			}
			r.burst(test.from, test.to, second...)
		})
	}
}

func TestAChangeOfTalkerMayOvertakeTheSpeechBeforeIt(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(2, LegOptions{})
	for i, talker := range []string{"a", "b"} {
		r.floor(legs[0], taken(uint16(i), talker), multicast)
	}
	r.burst(1, 3, legs...)
	r.wheel.Simulate(100 * time.Millisecond)
	r.burst(1, 50, legs...)
	r.burst(1, 50, legs...)
	r.media(legs[0], speech(45), Duplicate) // that may be the network's doing
}

func TestTheNextTalkersFirstPacketMayOvertakeItsFloorTaken(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(2, LegOptions{})
	r.burst(1, 20, legs...)
	for _, l := range legs {
		r.Media(l, speech(1), rtpPacket(speech(1)))
	}
	r.floor(legs[0], taken(1, "b"), multicast)
	r.burst(2, 20, legs...)
}

func TestLegsThatLagPutNothingOnTheBearerTwice(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(3, LegOptions{})
	const turns, perTurn, lag = 12, 10, 5 // a turn is a Floor Idle, a Floor Taken and speech
	for tick := range turns*perTurn + 2*lag {
		for i, l := range legs {
			n := tick - i*lag
			switch turn := uint16(n / perTurn); {
			case n < 0 || turn >= turns:
			case n%perTurn == 0:
				r.FromControlling(l, r.parse(idle(2*turn)))
			case n%perTurn == 1:
				r.FromControlling(l, r.parse(taken(2*turn+1, fmt.Sprint(turn%4))))
			default:
				id := wire.PacketID{SSRC: uint32(turn % 4), Sequence: uint16(n)}
				r.Media(l, id, rtpPacket(id))
			}
		}
		r.wheel.Simulate(20 * time.Millisecond)
	}
	if sent := len(r.bearer.take(TrafficMedia)); sent != turns*(perTurn-2) {
		t.Errorf("the bearer carried %d packets of %d", sent, turns*(perTurn-2))
	}
}

func TestLateCopiesAcrossAChangeOfTalkerStillGoOnce(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(2, LegOptions{})
	r.burst(1, 5, legs...)
	r.burst(6, 9, legs[0])
	r.floor(legs[0], taken(1, "b"), multicast)
	for sequence := uint16(6); sequence <= 9; sequence++ {
		r.media(legs[1], speech(sequence), Duplicate)
	}

	// The same talker again, with the same numbers, after the stream has been forgotten.
	r.wheel.Simulate(3 * time.Second)
	r.floor(legs[0], idle(2), multicast)
	r.floor(legs[0], taken(3, "b"), multicast)
	r.burst(1, 5, legs...)
}

func TestASenderMayBeginAgainWithoutFloorControl(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(2, LegOptions{})
	r.burst(1, 50, legs...)
	r.wheel.Simulate(stragglerTime)
	r.burst(1, 50, legs...)
}

func TestOurOwnTalkersMayUseTheSameStream(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(3, LegOptions{})
	for i, talker := range []string{"a", "b"} {
		r.FromControlling(legs[2], r.parse(taken(uint16(i), talker)))
		for _, id := range []wire.PacketID{speech(1), speech(2), speech(2)} {
			r.Distribute(legs[i], id, rtpPacket(id))
		}
		r.expect(r.bearer, "media@0s media@0s", TrafficMedia)
	}
}

func TestAnOldHeaderWithNewSpeechIsNoCopy(t *testing.T) {
	for name, test := range map[string]struct {
		sequence uint16
		leg      int
	}{"the very last header": {20, 0}, "a recent header": {18, 0}, "on a leg that has had no packet": {18, 2}} {
		r := newRig(t, Settings{})
		legs := r.listeners(3, LegOptions{})
		r.burst(1, 20, legs[0], legs[1])
		r.wheel.Simulate(20 * time.Millisecond)
		id, packet := speech(test.sequence), append(rtpPacket(speech(test.sequence)), "other speech"...)
		if first, second := r.Media(legs[test.leg], id, packet), r.Media(legs[1], id, packet); first != Multicast || second != Duplicate {
			t.Errorf("%s: the fates of its copies are %d and %d", name, first, second)
		}
	}
}

// A controlling function that restarts at once, and repeats its messages byte for byte, cannot be
// told from a network that delays them. Clause 10.2.3.2 has those discarded.
func TestARestartThatLooksLikeStragglersCostsNoSpeech(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(2, LegOptions{})
	r.floor(legs[0], taken(1, "a"), multicast)
	r.floor(legs[0], idle(2), multicast)
	r.floor(legs[0], taken(1, "a"), stale)
	r.burst(1, 30, legs...)
	r.wheel.Simulate(stragglerTime)
	r.floor(legs[0], taken(1, "a"), unicast)
}

func TestANewTalkerMayRunIntoOldHeadersWithoutFloorControl(t *testing.T) {
	for _, count := range []int{1, 3} {
		r := newRig(t, Settings{})
		legs := r.listeners(count, LegOptions{})
		r.burst(100, 149, legs...)
		r.bearer.take()
		for sequence := uint16(97); sequence < 157; sequence++ {
			r.wheel.Simulate(20 * time.Millisecond)
			r.Media(legs[0], speech(sequence), append(rtpPacket(speech(sequence)), "other speech"...))
		}
		if sent := len(r.bearer.take(TrafficMedia)); sent != 60 {
			t.Errorf("with %d legs, %d of 60 packets were sent", count, sent)
		}
	}
}

func TestCopiesThatDifferFromLegToLegStillGoOnce(t *testing.T) {
	for name, test := range map[string]struct {
		bunch uint16        // how many packets each leg delivers in its turn
		lag   time.Duration // between the legs' turns
		most  int           // of the 60 packets that may be sent
	}{"in step": {1, 0, 60}, "in bunches": {20, 0, 60}, "each leg late": {1, 15 * time.Millisecond, 61}} {
		r := newRig(t, Settings{})
		legs := r.listeners(3, LegOptions{})
		for first := uint16(0); first < 60; first += test.bunch {
			r.wheel.Simulate(20 * time.Millisecond)
			for i, l := range legs {
				for sequence := first; sequence < first+test.bunch; sequence++ {
					r.Media(l, speech(sequence), append(rtpPacket(speech(sequence)), byte(i)))
				}
				r.wheel.Simulate(test.lag)
			}
		}
		if sent := len(r.bearer.take(TrafficMedia)); sent < 60 || sent > test.most {
			t.Errorf("%s: 60 packets were sent %d times", name, sent)
		}
	}
}
