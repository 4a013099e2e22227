package mbms

import (
	"bytes"
	"maps"
	"net/netip"
	"testing"
	"time"

	"mbmsgw/internal/wire"
)

// These tests are of the promise that a subchannel is to whoever has joined it.

var firstAddress = netip.MustParseAddr("239.10.2.0")

// single returns a rig whose bearer has one subchannel, at firstAddress.
func single(t *testing.T) *rig {
	r := newRig(t, Settings{})
	r.bearer = r.newBearer(0)
	return r.sessionOf(group)
}

// unmaps counts the Unmap Group To Bearer messages for the rig's own group.
func unmaps(sent []sentPacket) (n int) {
	for _, p := range sent {
		if bytes.Equal(p.packet, wire.ProfileMCMC.AppendUnmap(nil, ourSSRC, group)) {
			n++
		}
	}
	return n
}

func TestT15WithoutListenersUnmapsToo(t *testing.T) {
	r := newRig(t, Settings{})
	r.request()
	r.wheel.Simulate(time.Minute)
	r.expect(r.bearer, "unmap@30s unmap@30.2s unmap@30.4s unmap@30.6s", TrafficUnmap)
}

func TestAGroupHasOneSubchannelOnABearer(t *testing.T) {
	r := newRig(t, Settings{})
	twin := r.sessionOf(group)
	twin.Configure(Policy{Emergency: true}, []*Bearer{r.bearer.Bearer})
	r.listeners(1, LegOptions{})
	l := twin.leg(LegOptions{AlwaysListening: true})
	twin.floor(l, taken(1, "a"), unicast)
	twin.media(l, speech(1), Unicast)
	r.wheel.Simulate(600 * time.Millisecond)
	r.expect(r.bearer, "map@500ms")
	if why, counts := twin.WhyUnicast(l), r.bearer.Counts; why != GroupInUse || counts.Refused != 0 {
		t.Errorf("the leg is %q, and the counts are %+v", why, counts)
	}

	r.Release()
	twin.floor(l, taken(2, "a"), multicast)
}

func TestManyGroupsEachFindTheirOwn(t *testing.T) {
	r := newRig(t, Settings{})
	r.bearer = r.newBearer(6)
	var calls []*rig
	for range 64 {
		calls = append(calls, r.another())
		calls[len(calls)-1].request()
	}
	for i := 0; i < len(calls); i += 3 {
		calls[i].Release()
	}
	for i, c := range calls {
		if carried := r.bearer.pool.carries(c.group); carried != (i%3 != 0) {
			t.Errorf("%s is carried: %t", c.group, carried)
		}
	}
}

func TestASubchannelIsKeptUntilItsUnmapHasLeftTheHost(t *testing.T) {
	for name, fault := range map[string]func(k *link, on bool){
		"down":     func(k *link, on bool) { k.bearer.SetFaulty(on) },
		"refusing": func(k *link, on bool) { k.refuses = func(Traffic) bool { return on } },
		"stuck":    func(k *link, on bool) { k.stuck = on },
	} {
		t.Run(name, func(t *testing.T) {
			k := single(t).watched()
			k.listeners(1, LegOptions{})
			fault(k, true)
			k.run(time.Minute, nil)
			k.flush()
			if fault(k, false); k.state() != Unmapping || k.bearer.pool.InUse() != 1 {
				t.Fatalf("the conversation is %s", k.state())
			}
			if k.wheel.Simulate(2 * time.Second); unmaps(k.flush()) < 3 || k.state() != Idle {
				t.Errorf("the conversation is %s, or was not unmapped again", k.state())
			}
		})
	}
}

func TestAnUnmapIsOwedUntilItIsKnownToHaveLeft(t *testing.T) {
	for name, fault := range map[string]func(k *link){
		"none":      nil,
		"discarded": func(k *link) { k.discards = true },
		"stuck":     func(k *link) { k.stuck = true },
		"down":      func(k *link) { k.bearer.SetFaulty(true) },
	} {
		k := single(t).watched()
		k.request()
		k.run(time.Second, nil)
		k.Release()
		if k.bearer.pool.OwedUnmaps()[firstAddress] != group {
			t.Errorf("%s: a successor would not know of the message", name)
		}
		if fault != nil {
			fault(k)
		}
		if k.run(time.Second, nil); (k.bearer.pool.OwedUnmaps() != nil) != (fault != nil) {
			t.Errorf("%s: owed are %v", name, k.bearer.pool.OwedUnmaps())
		}
	}
}

func TestTheNextGroupPaysAnUnmapThatIsOwed(t *testing.T) {
	k := single(t).watched()
	k.request()
	k.flush()
	k.refuses = refusesAll
	k.Release()
	k.flush()
	between, next := k.another(), k.another()
	between.request() // nobody hears its Map Group To Bearer
	k.flush()
	between.Release()
	k.flush()
	next.request()
	k.flush()
	if owed := k.bearer.pool.OwedUnmaps(); !maps.Equal(owed, map[netip.Addr]string{firstAddress: group}) {
		t.Errorf("owed are %v", owed)
	}

	k.refuses = refusesNothing
	k.wheel.Simulate(1100 * time.Millisecond)
	if sent := k.flush(); unmaps(sent[:1]) != 1 || unmaps(sent) != 1 || k.bearer.pool.OwedUnmaps() != nil {
		t.Errorf("sent %v, and owed are %v", sent, k.bearer.pool.OwedUnmaps())
	}
}

func TestAnOwedUnmapOutlastsItsPool(t *testing.T) {
	for name, carryOver := range map[string]func(b *Bearer, next *Pool){
		"a reload": func(b *Bearer, next *Pool) { b.SetPool(next) },
		"a restart": func(b *Bearer, next *Pool) {
			next.Owe(b.pool.OwedUnmaps())
			b.pool = next
		},
	} {
		r := single(t)
		r.request()
		r.bearer.SetFaulty(true)
		r.Vacate(r.bearer.Bearer)
		next, err := NewPool(r.bearer.pool.cfg)
		if err != nil {
			t.Fatal(err)
		}
		carryOver(r.bearer.Bearer, next)
		r.bearer.SetFaulty(false)
		r.bearer.take()
		if r.another().request(); unmaps(r.bearer.take()) != 1 {
			t.Errorf("after %s, the former group was not told to leave", name)
		}
		next.Close()
	}
}

func TestAnOwedUnmapOutlastsAConversationThatEndsAtOnce(t *testing.T) {
	k := single(t).watched()
	k.refuses = refusesAll
	k.bearer.pool.Owe(map[netip.Addr]string{firstAddress: group})
	k.another().Abandon(k.bearer.Bearer, firstAddress)
	if k.flush(); k.bearer.pool.OwedUnmaps()[firstAddress] != group {
		t.Errorf("owed are %v", k.bearer.pool.OwedUnmaps())
	}
}

func TestAGroupThatIsMappedAgainIsUnmappedOnlyIfThatWasLost(t *testing.T) {
	for want, refuses := range map[string]func(Traffic) bool{"map@0s": refusesNothing, "unmap@0s map@0s": refusesAll} {
		k := newRig(t, Settings{}).watched()
		k.refuses = refuses
		k.request()
		k.Release()
		k.flush()
		k.request() // on the second subchannel
		k.flush()
		k.another().request()
		k.expect(k.bearer, want)
	}
}

func TestABearerThatGoesWhileItRefusesOwesAnUnmap(t *testing.T) {
	k := single(t).watched()
	k.refuses = refusesAll
	k.request()
	k.MoveToUnicast()
	k.flush()
	k.Vacate(k.bearer.Bearer)
	if k.flush(); k.bearer.pool.OwedUnmaps()[firstAddress] != group {
		t.Errorf("owed are %v", k.bearer.pool.OwedUnmaps())
	}
}

// A saver is an Observer whose store takes its time.
type saver struct{}

func (saver) TalkerChanged(*Conversation) {}
func (saver) SubchannelsChanged() bool    { return true }

func TestTheFirstMapWaitsForTheStore(t *testing.T) {
	for want, then := range map[string]func(r *rig, l *Leg, before uint64){
		"map@10ms map@500ms": func(r *rig, _ *Leg, _ uint64) { r.Saved(r.Changes()); r.Saved(r.Changes()) },
		"map@500ms":          func(r *rig, _ *Leg, before uint64) { r.Saved(before) },
		"map@20ms map@500ms": func(r *rig, l *Leg, _ uint64) { r.wheel.Simulate(10 * time.Millisecond); r.listen(l, r.bearer, true) },
	} {
		r := newRig(t, Settings{})
		r.SetObserver(saver{})
		l := r.leg(LegOptions{})
		before := r.Changes()
		r.request()
		r.wheel.Simulate(10 * time.Millisecond)
		then(r, l, before)
		r.wheel.Simulate(600 * time.Millisecond)
		r.expect(r.bearer, want)
	}
}

func TestSpeechNeverGoesOnASubchannelBeforeItsFirstMap(t *testing.T) {
	for _, joinsLate := range []bool{false, true} {
		r := newRig(t, Settings{})
		r.SetObserver(saver{})
		r.leg(LegOptions{AlwaysListening: !joinsLate})
		r.request()
		r.leg(LegOptions{AlwaysListening: joinsLate})
		r.expect(r.bearer, "map@0s")
	}
}

func TestAnOwedUnmapOutlastsARangeThatShrinksAndGrowsAgain(t *testing.T) {
	for name, incur := range map[string]func(r *rig, elsewhere *Pool){
		"a reload": func(r *rig, elsewhere *Pool) {
			r.request()
			r.bearer.SetFaulty(true)
			r.Vacate(r.bearer.Bearer)
			r.bearer.SetPool(elsewhere)
			r.bearer.SetFaulty(false)
		},
		"a restart with the debt": func(r *rig, elsewhere *Pool) {
			r.bearer.SetPool(elsewhere)
			elsewhere.Owe(map[netip.Addr]string{firstAddress: group})
		},
		"a restart with the conversation": func(r *rig, elsewhere *Pool) {
			r.bearer.SetPool(elsewhere)
			r.Resume(r.bearer.Bearer, firstAddress, nil)
		},
	} {
		r := single(t)
		original, moved := r.bearer.pool, r.bearer.pool.cfg
		moved.Subchannels.Groups = netip.MustParsePrefix("239.99.0.0/32")
		elsewhere, err := NewPool(moved)
		if err != nil {
			t.Fatal(err)
		}
		incur(r, elsewhere)
		if owed := elsewhere.OwedUnmaps(); owed[firstAddress] != group {
			t.Errorf("after %s, owed are %v", name, owed)
		}
		r.bearer.SetPool(original)
		r.bearer.take()
		if r.another().request(); unmaps(r.bearer.take()) != 1 || original.OwedUnmaps() != nil {
			t.Errorf("after %s, the former group was not told to leave", name)
		}
		elsewhere.Close()
	}
}

func TestWhatCannotBeResumedIsUnmapped(t *testing.T) {
	for name, obstacle := range map[string]func(*rig){
		"suspended":   func(r *rig) { r.bearer.Suspended = true },
		"held":        func(r *rig) { r.MoveToUnicast() },
		"not allowed": func(r *rig) { r.Configure(Policy{NoBearer: true}, nil) },
		"no bit rate": func(r *rig) { r.bearer.pool.SetCapacity(Service{Bitrate: 1, TalkerBitrate: 2}) },
		"taken":       func(r *rig) { r.another().request() },
	} {
		r := single(t)
		obstacle(r)
		if r.Resume(r.bearer.Bearer, firstAddress, nil); r.state() == Active || unmaps(r.bearer.take()) != 1 {
			t.Errorf("%s: the conversation is %s, or was not unmapped", name, r.state())
		}
	}
}

func TestASubchannelForgetsThatItWasPreempted(t *testing.T) {
	r := single(t)
	r.request()
	urgent, next := r.another(), r.another()
	urgent.Configure(Policy{Emergency: true}, []*Bearer{r.bearer.Bearer})
	urgent.request()
	r.wheel.Simulate(10 * time.Second) // the emergency call does not come for it
	next.request()
	if r.wheel.Simulate(2 * time.Second); next.state() != Active || r.bearer.Counts.Preempted != 1 {
		t.Errorf("the next conversation is %s, and the counts are %+v", next.state(), r.bearer.Counts)
	}
}
