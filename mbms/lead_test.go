package mbms

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"mbmsgw/internal/wire"
)

// rewritten is a frame of speech as a controlling function sends it to one leg: the leg has an
// SSRC and numbers of its own, and only the payload says which frame it is.
func rewritten(leg int, frame uint16) (wire.PacketID, []byte) {
	id := wire.PacketID{SSRC: uint32(leg), Sequence: frame + uint16(leg)*30000, Timestamp: uint32(frame) * 320}
	return id, binary.BigEndian.AppendUint16(rtpPacket(id), frame)
}

func TestNoFrameIsLostWithTheLeadsCopies(t *testing.T) {
	const frames, struck = 30, 10
	for name, test := range map[string]struct {
		missing func(frame uint16) bool // among the lead's copies
		then    func(r *rig, lead *Leg) // two frames after the first is missed
	}{
		"they stop":              {missing: func(frame uint16) bool { return frame >= struck }},
		"one is lost":            {missing: func(frame uint16) bool { return frame == struck }},
		"two are lost":           {missing: func(frame uint16) bool { return frame/2 == struck/2 }},
		"the last is lost":       {missing: func(frame uint16) bool { return frame == frames-1 }},
		"they stop, and it goes": {func(frame uint16) bool { return frame >= struck }, func(r *rig, lead *Leg) { r.RemoveLeg(lead) }},
	} {
		for _, order := range [][]int{{0, 1, 2}, {2, 1, 0}} {
			r := newRig(t, Settings{})
			legs := r.listeners(3, LegOptions{Dialect: Dialect{LeadLeg: true}})
			var want, got []uint16
			for frame := range uint16(frames) {
				if frame == struck+2 && test.then != nil {
					test.then(r, legs[0])
				}
				for i, leg := range order {
					if frame == 0 {
						leg = i // so that leg 0 is elected
					}
					if id, packet := rewritten(leg, frame); leg != 0 || !test.missing(frame) {
						r.Media(legs[leg], id, packet)
					}
				}
				want = append(want, frame)
				r.wheel.Simulate(20 * time.Millisecond)
			}
			r.wheel.Simulate(time.Second)
			for _, p := range r.bearer.take(TrafficMedia) {
				got = append(got, binary.BigEndian.Uint16(p.packet[12:]))
			}
			if !slices.Equal(got, want) {
				t.Errorf("%s, with the legs in the order %v: the subchannel carried %v", name, order, got)
			}
		}
	}
}

func TestEveryFrameThatAnyLegDeliversIsSent(t *testing.T) {
	const frames = 100
	extra := 0
	for seed := range uint64(300) {
		rnd, r := rand.New(rand.NewPCG(seed, 0)), newRig(t, Settings{})
		legs := r.listeners(3, LegOptions{Dialect: Dialect{LeadLeg: true}})
		missing := map[uint16]bool{}
		// Frames come in bunches, in which the legs take turns at random.
		for from := uint16(0); from < frames; {
			to := from + 1 + uint16(rnd.IntN(6))
			for next := [3]uint16{from, from, from}; next != [3]uint16{to, to, to}; {
				if leg := rnd.IntN(3); next[leg] < to {
					if id, packet := rewritten(leg, next[leg]); rnd.IntN(4) > 0 {
						r.Media(legs[leg], id, packet)
						missing[next[leg]] = true
					}
					next[leg]++
				}
			}
			r.wheel.Simulate(time.Duration(to-from) * 20 * time.Millisecond)
			from = to
		}
		r.wheel.Simulate(time.Second)
		sent := r.bearer.take(TrafficMedia)
		extra += len(sent) - len(missing)
		for _, p := range sent {
			delete(missing, binary.BigEndian.Uint16(p.packet[12:]))
		}
		if len(missing) > 0 {
			t.Fatalf("seed %d: these frames were not sent: %v", seed, missing)
		}
	}
	if extra > 300*frames/20 {
		t.Errorf("%d of %d frames were sent twice", extra, 300*frames)
	}
}

func TestLegsWhosePayloadsAllDifferAreCountedByTime(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(3, LegOptions{Dialect: Dialect{LeadLeg: true}})
	for frame := range uint16(100) {
		for leg, l := range legs {
			id, packet := rewritten(leg, frame)
			r.Media(l, id, append(packet, byte(leg)))
		}
		r.wheel.Simulate(20 * time.Millisecond)
	}
	r.wheel.Simulate(time.Second)
	if sent := len(r.bearer.take(TrafficMedia)); sent < 100 || sent > 100+2*maxUnmatched {
		t.Errorf("100 frames were sent as %d packets", sent)
	}
}

func TestLeadLeg(t *testing.T) {
	for name, change := range map[string]func(r *rig, lead *Leg){
		"leaves":          func(r *rig, lead *Leg) { r.RemoveLeg(lead) },
		"stops listening": func(r *rig, lead *Leg) { r.listen(lead, r.bearer, false) },
		"falls silent":    func(r *rig, _ *Leg) { r.wheel.Simulate(time.Millisecond) },
		"hears a new talker": func(r *rig, lead *Leg) {
			r.floor(lead, taken(2, "b"), multicast)
		},
		"is granted the floor": func(r *rig, lead *Leg) {
			r.floor(lead, message(wire.FloorGranted), unicast)
			r.media(lead, speech(9), Unicast)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Settings{})
			legs := r.listeners(3, LegOptions{Dialect: Dialect{LeadLeg: true}})
			onLeg := func(leg, sequence uint16) wire.PacketID { return wire.PacketID{SSRC: uint32(leg), Sequence: sequence} }
			r.floor(legs[0], taken(1, "a"), multicast)
			r.media(legs[0], onLeg(0, 1), Multicast)
			r.media(legs[0], onLeg(0, 1), Duplicate)
			r.wheel.Simulate(leadSilence - time.Millisecond)
			r.media(legs[1], onLeg(1, 1), NotLead)

			change(r, legs[0])
			r.media(legs[1], onLeg(1, 2), Multicast)
			r.media(legs[2], onLeg(2, 2), NotLead)
		})
	}
}
