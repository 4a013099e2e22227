package mbms

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"mbmsgw/internal/wire"
)

// stored returns a rig whose session is kept in a store that never answers, on a bearer with
// the four subchannels of 239.10.2.0/30.
func stored(t *testing.T, home uint32) *rig {
	r := newRig(t, Settings{})
	r.bearer = r.newBearer(2)
	return r.sessionOf(group).withHome(home)
}

func (r *rig) withHome(home uint32) *rig {
	r.SetObserver(saver{})
	r.SetHome(home)
	return r
}

func (r *rig) address() string { return r.find(r.bearer.Bearer).slot.Address.String() }

func TestAConversationThatIsNotSavedIsMappedOnlyAtHome(t *testing.T) {
	for name, cannotWait := range map[string]func(r *rig) *Leg{
		"a leg is always listening": func(r *rig) *Leg {
			l := r.leg(LegOptions{AlwaysListening: true})
			r.request()
			return l
		},
		"such a leg joins": func(r *rig) *Leg {
			r.request()
			return r.leg(LegOptions{AlwaysListening: true})
		},
		"the store takes longer than T16": func(r *rig) *Leg {
			l := r.leg(LegOptions{})
			r.request()
			r.wheel.Simulate(600 * time.Millisecond)
			r.listen(l, r.bearer, true)
			return l
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := stored(t, 6)
			r.media(cannotWait(r), speech(1), Multicast)
			if sent := r.bearer.take(); len(sent) != 2 || sent[0].kind != TrafficMap || sent[1].to.String() != "239.10.2.2:20002" || r.bearer.pool.InUse() != 1 {
				t.Errorf("sent %v", sent)
			}
		})
	}
}

func TestLegsStayOnUnicastWhileTheirHomeIsTakenAndTheStoreIsSilent(t *testing.T) {
	r := stored(t, 0)
	r.another().request()
	l := r.leg(LegOptions{AlwaysListening: true})
	r.request()
	r.bearer.take()
	r.floor(l, taken(1, "a"), unicast)
	r.media(l, speech(1), Unicast)
	r.wheel.Simulate(600 * time.Millisecond)
	r.media(l, speech(2), Unicast)
	r.expect(r.bearer, "map@500ms") // the other group's

	r.Saved(r.Changes())
	r.media(l, speech(3), Multicast)
	r.expect(r.bearer, "map@600ms media@600ms")
}

func TestHomesLieInTheHostsShareOfTheRange(t *testing.T) {
	for home, want := range []string{"239.10.2.1", "239.10.2.3", "239.10.2.1"} {
		r := stored(t, uint32(home))
		r.bearer.pool.Share(1, 2)
		r.leg(LegOptions{AlwaysListening: true})
		if r.request(); r.address() != want {
			t.Errorf("home %d is %s, want %s", home, r.address(), want)
		}
	}
}

func TestStraysAreToldToLeaveBeforeTheirSubchannelIsMapped(t *testing.T) {
	const strays = 2*straysAtOnce + 1
	r := single(t)
	var want [][]byte
	for i := range strays {
		stray := fmt.Sprint("sip:stray-", i)
		r.bearer.pool.Suspect(stray, uint32(i), r.bearer.pool.cfg.Subchannels.Groups)
		want = append(want, wire.ProfileMCMC.AppendUnmap(nil, ourSSRC, stray))
	}
	r.bearer.pool.Suspect(group, 0, r.bearer.pool.cfg.Subchannels.Groups) // It need not leave.
	l := r.leg(LegOptions{AlwaysListening: true})
	r.request()
	r.media(l, speech(1), Unicast)
	r.wheel.Simulate(3 * strayPause)
	r.media(l, speech(2), Multicast)

	sent := r.bearer.take()
	if len(sent) != strays+2 || sent[strays].kind != TrafficMap || sent[straysAtOnce].at != strayPause ||
		!slices.EqualFunc(sent[:strays], want, func(p sentPacket, unmap []byte) bool { return bytes.Equal(p.packet, unmap) }) {
		t.Fatalf("sent %v", sent)
	}
	r.Release()
	r.bearer.take()
	r.another().request()
	if n := len(r.bearer.take(TrafficUnmap)); n > 1 {
		t.Errorf("the next group told %d to leave", n)
	}
}

func TestAStrayIsToldAgainIfTheLinkLostItsUnmap(t *testing.T) {
	k := single(t).watched()
	k.bearer.pool.Suspect(group, 0, k.bearer.pool.cfg.Subchannels.Groups)
	k.refuses = refusesAll
	k.another().request()
	k.run(time.Second, nil)
	k.refuses = refusesNothing
	if k.wheel.Simulate(2 * time.Second); unmaps(k.flush()) == 0 {
		t.Error("the stray was not told")
	}
}

func TestAStraysHomeIsInTheRangeThatItsBearerHadThen(t *testing.T) {
	r := stored(t, 0)
	r.bearer.pool.Suspect(group, 1, netip.MustParsePrefix("239.10.2.2/31"))
	for i := range 4 {
		r.another().request()
		if told := unmaps(r.bearer.take()) == 1; told != (i == 3) {
			t.Errorf("on subchannel %d, it was told to leave: %t", i, told)
		}
	}
}
