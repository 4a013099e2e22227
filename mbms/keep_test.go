package mbms

import (
	"testing"
	"time"
)

var mcop = LegOptions{Client: MCOPClient}

// onOneBearer returns calls on a bearer with 2 to the power of bits subchannels.
func onOneBearer(t *testing.T, calls, bits int) (rigs []*rig) {
	r := newRig(t, Settings{})
	r.bearer = r.newBearer(bits)
	for range calls {
		rigs = append(rigs, r.another())
	}
	return rigs
}

func TestAnEmergencyTurnsOutOnlyACallThatFreesItsSubchannel(t *testing.T) {
	calls := onOneBearer(t, 3, 1)
	keeping, other, urgent := calls[0], calls[1], calls[2]
	keeping.listeners(1, mcop)
	talk([]*rig{other}, time.Second)
	urgent.Configure(Policy{Emergency: true}, []*Bearer{urgent.bearer.Bearer})
	talk([]*rig{other, urgent}, 5*time.Second)
	expectStates(t, calls, Active, Idle, Active)
}

func TestAnMCOPClientOfASecondSessionKeepsTheSubchannelThatItHasJoined(t *testing.T) {
	calls := onOneBearer(t, 3, 0)
	first, second, stranger := calls[0], calls[1], calls[2]
	second.group = first.group
	first.request()
	if second.Listening(second.leg(mcop), second.bearer.Bearer, true) == nil {
		t.Error("the report has been believed")
	}
	first.Release()
	stranger.request()
	expectStates(t, calls, Idle, Idle, Idle)
	second.request()
	expectStates(t, calls, Idle, Active, Idle)
	second.Release()
	stranger.request()
	expectStates(t, calls, Idle, Idle, Active)
}
