package mbms

import (
	"bytes"
	"testing"
	"time"

	"mbmsgw/internal/wire"
)

func TestEachRTPPacketGoesOnce(t *testing.T) {
	r := newRig(t, Settings{})
	legs, other := r.listeners(2, LegOptions{}), r.leg(LegOptions{})
	r.media(other, speech(1), Unicast)
	r.media(legs[0], speech(1), Multicast)
	r.media(legs[1], speech(1), Duplicate)
	r.media(legs[0], speech(1), Duplicate)
	if sent := r.bearer.take(); len(sent) != 1 || sent[0].to.String() != "239.10.1.0:20002" || !bytes.Equal(sent[0].packet, rtpPacket(speech(1))) {
		t.Errorf("sent %+v", sent)
	}
}

func TestNothingMutesATalker(t *testing.T) {
	r := newRig(t, Settings{})
	l := r.listeners(1, LegOptions{})[0]
	for _, id := range []wire.PacketID{
		{}, // all zeros is a packet too
		speech(1000),
		speech(30001), // a stray, far ahead
		speech(1001),
		speech(999),
		{SSRC: 0xa, Sequence: 1000, Timestamp: 5},                      // the sender restarted
		{SSRC: 0xa, Sequence: 1000 + filterSlots, Timestamp: 5},        // a stuck timestamp
		{SSRC: 0xb, Sequence: 1001, Timestamp: speech(1001).Timestamp}, // another talker
	} {
		r.media(l, id, Multicast)
		r.media(l, id, Duplicate)
	}
	r.wheel.Simulate(filterMemory)
	r.media(l, speech(1001), Multicast) // a recording, played again
}

func TestTheLeastRecentlyHeardStreamIsForgotten(t *testing.T) {
	r := newRig(t, Settings{})
	l := r.listeners(1, LegOptions{})[0]
	play := func(ssrc uint32, want Fate) {
		t.Helper()
		r.wheel.Simulate(time.Millisecond)
		r.media(l, wire.PacketID{SSRC: ssrc}, want)
	}
	for ssrc := range uint32(filterStreams) {
		play(ssrc, Multicast)
	}
	play(0, Duplicate)
	play(filterStreams, Multicast)
	for ssrc := uint32(2); ssrc <= filterStreams; ssrc++ {
		play(ssrc, Duplicate)
	}
	play(0, Duplicate)
	play(1, Multicast)
}

func TestALegIsNotPutBackOnABearerThatItCannotHear(t *testing.T) {
	r := newRig(t, Settings{})
	other := r.newBearer(1)
	r.Configure(Policy{}, []*Bearer{r.bearer.Bearer, other.Bearer})
	l := r.leg(LegOptions{AlwaysListening: true})
	r.request()
	r.listen(l, r.bearer, false)
	r.listen(l, other, true)
	r.find(other.Bearer).MoveToUnicast()
	r.media(l, speech(1), Unicast)
}

func TestALegThatIsNoLongerAlwaysListeningHasToReport(t *testing.T) {
	r := newRig(t, Settings{})
	l := r.leg(LegOptions{AlwaysListening: true})
	r.request()
	r.ConfigureLeg(l, LegOptions{})
	r.media(l, speech(1), Unicast)
}
