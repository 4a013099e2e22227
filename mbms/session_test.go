package mbms

import (
	"errors"
	"testing"
	"time"
)

func TestBearersAreChosenFromReports(t *testing.T) {
	r := newRig(t, Settings{MinListeners: 2})
	r.Configure(Policy{}, nil)
	a, b := r.leg(LegOptions{}), r.leg(LegOptions{})
	r.GeneralPurpose(a, r.bearer.Bearer, true)
	r.GeneralPurpose(a, r.bearer.Bearer, true)
	r.request()
	r.expect(r.bearer, "")

	r.GeneralPurpose(b, r.bearer.Bearer, true)
	r.request()
	r.expect(r.bearer, "map@0s")
	r.media(a, speech(1), Unicast) // hearing the general purpose subchannel makes no listener
}

func TestEverybodyBackOnUnicastReleases(t *testing.T) {
	r := newRig(t, Settings{})
	r.Configure(Policy{}, nil)
	a, b := r.leg(LegOptions{}), r.leg(LegOptions{})
	r.GeneralPurpose(a, r.bearer.Bearer, true)
	r.request()
	r.listen(a, r.bearer, true)
	r.listen(b, r.bearer, true)

	r.GeneralPurpose(a, r.bearer.Bearer, false)
	r.media(a, speech(1), Unicast)
	r.media(b, speech(1), Multicast)
	r.listen(b, r.bearer, false)
	r.wheel.Simulate(time.Second)
	r.expect(r.bearer, "map@0s media@0s unmap@0s unmap@200ms unmap@400ms unmap@600ms")
	if r.state() != Idle {
		t.Errorf("the conversation is %s", r.state())
	}
}

func TestListeningNeedsAConversationOnThatBearer(t *testing.T) {
	r := newRig(t, Settings{})
	l, elsewhere := r.leg(LegOptions{}), r.newBearer(0)
	if err := r.Listening(l, r.bearer.Bearer, true); !errors.Is(err, errNoConversation) {
		t.Errorf("before the conversation: %v", err)
	}
	r.listen(l, r.bearer, false)

	r.request()
	r.listen(l, r.bearer, true)
	if err := r.Listening(l, elsewhere.Bearer, true); !errors.Is(err, errNoConversation) {
		t.Errorf("on another bearer: %v", err)
	}
	r.listen(l, elsewhere, false)
	r.media(l, speech(1), Multicast)
}

func TestAlwaysListening(t *testing.T) {
	r := newRig(t, Settings{})
	early := r.leg(LegOptions{AlwaysListening: true})
	r.media(early, speech(1), Multicast)
	r.expect(r.bearer, "map@0s media@0s")
	late := r.leg(LegOptions{AlwaysListening: true})
	r.media(late, speech(1), Duplicate)

	r.listen(early, r.bearer, false)
	r.ConfigureLeg(early, early.LegOptions)
	r.Configure(Policy{}, []*Bearer{r.bearer.Bearer, r.newBearer(0).Bearer})
	r.media(early, speech(2), Unicast) // though this starts a conversation elsewhere
	r.wheel.Simulate(time.Minute)
	r.media(early, speech(3), Multicast)
}

func TestLegsAndCallsThatStayOnUnicast(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(2, LegOptions{})
	r.ConfigureLeg(legs[0], LegOptions{UnicastOnly: true, AlwaysListening: true})
	r.listen(legs[0], r.bearer, true)
	r.media(legs[0], speech(1), Unicast)

	r.Configure(Policy{FloorOnUnicast: true}, []*Bearer{r.bearer.Bearer})
	r.floor(legs[1], idle(1).WantAck(true), unicast)
	r.media(legs[1], speech(1), Multicast)

	r.Configure(Policy{NoBearer: true}, []*Bearer{r.bearer.Bearer})
	r.wheel.Simulate(time.Second)
	r.media(legs[1], speech(2), Unicast)
	r.expect(r.bearer, "media@0s paging@0s unmap@0s unmap@200ms unmap@400ms unmap@600ms")
}

func TestEachBearerHasItsOwnDuplicateState(t *testing.T) {
	r := newRig(t, Settings{})
	second := r.newBearer(0)
	r.Configure(Policy{}, []*Bearer{r.bearer.Bearer, second.Bearer})
	legs := r.listeners(3, LegOptions{})
	r.listen(legs[1], second, true)
	r.listen(legs[2], second, true)
	for i, want := range []Fate{Multicast, Multicast, Duplicate} {
		r.media(legs[i], speech(1), want)
		r.floor(legs[i], idle(1), Verdict{Fate: want})
	}
	r.expect(r.bearer, "media@0s floor@0s")
	r.expect(second, "map@0s media@0s floor@0s")
	if first, other := r.bearer.Counts, second.Counts; first.Listeners != 1 || other.Listeners != 2 || other.Copies != 4 {
		t.Errorf("counts are %+v and %+v", first, other)
	}
}

func TestChangingBearer(t *testing.T) {
	r := newRig(t, Settings{})
	l, second := r.listeners(1, LegOptions{})[0], r.newBearer(0)
	r.Configure(Policy{}, []*Bearer{second.Bearer})
	r.expect(second, "map@0s")
	r.media(l, speech(1), Unicast)
	r.wheel.Simulate(time.Second)
	r.listen(l, second, true)
	r.media(l, speech(2), Multicast)
	r.expect(r.bearer, "paging@0s unmap@0s unmap@200ms unmap@400ms unmap@600ms")
}

func TestSuspendedBearerStartsNothing(t *testing.T) {
	r := newRig(t, Settings{})
	r.bearer.Suspended = true
	r.request()
	r.expect(r.bearer, "")
	r.bearer.Suspended = false
	r.request()
	r.expect(r.bearer, "map@0s")
}

func TestANewConversationRemembersNothing(t *testing.T) {
	r := newRig(t, Settings{})
	r.bearer = r.newBearer(0)
	r = r.another()
	l := r.leg(LegOptions{AlwaysListening: true})
	for _, sequence := range []uint16{500, 1} {
		r.media(l, speech(1), Multicast)
		r.floor(l, idle(sequence), multicast)
		r.Release()
	}
}
