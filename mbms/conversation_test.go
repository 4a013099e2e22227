package mbms

import (
	"bytes"
	"errors"
	"net/netip"
	"testing"
	"time"

	"mbmsgw/internal/wire"
)

func TestWhatStartsAConversation(t *testing.T) {
	for name, test := range map[string]struct {
		event func(*rig, *Leg)
		want  State
	}{
		"Floor Request": {func(r *rig, _ *Leg) { r.request() }, Active},
		"Floor Taken":   {func(r *rig, l *Leg) { r.floor(l, taken(1, "a"), unicast) }, Active},
		"RTP":           {func(r *rig, l *Leg) { r.media(l, speech(1), Unicast) }, Active},
		"Floor Idle":    {func(r *rig, l *Leg) { r.floor(l, idle(1), unicast) }, Idle},
		"Floor Release": {func(r *rig, _ *Leg) { r.FromClient(r.parse(message(wire.FloorRelease))) }, Idle},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Settings{})
			test.event(r, r.leg(LegOptions{}))
			if r.state() != test.want {
				t.Errorf("the conversation is %s, want %s", r.state(), test.want)
			}
		})
	}
}

func TestMapIsRepeatedOnT16(t *testing.T) {
	r := newRig(t, Settings{})
	r.request()
	sub := Subchannel{Address: netip.MustParseAddr("239.10.1.0"), MediaPort: 20002, FloorPort: 20004, AudioMLine: 1, FloorMLine: 2}
	want := wire.ProfileMCMC.AppendMap(nil, ourSSRC, group, r.bearer.TMGI(), sub)
	r.wheel.Simulate(1600 * time.Millisecond)
	for _, p := range r.bearer.sent {
		if !bytes.Equal(p.packet, want) || p.to.String() != "239.10.0.1:20000" {
			t.Errorf("sent %x to %s, want %x on the general purpose subchannel", p.packet, p.to, want)
		}
	}
	r.expect(r.bearer, "map@0s map@500ms map@1s map@1.5s")
}

func TestT15UnmapsWithT17AndC17(t *testing.T) {
	r := newRig(t, Settings{})
	l := r.listeners(1, LegOptions{})[0]
	r.wheel.Simulate(100 * time.Millisecond)
	r.media(l, speech(1), Multicast)
	r.wheel.Simulate(29950 * time.Millisecond)
	r.bearer.take()

	r.wheel.Simulate(100 * time.Millisecond)
	if p := r.bearer.sent[0]; p.to.String() != "239.10.1.0:20004" || !bytes.Equal(p.packet, wire.ProfileMCMC.AppendUnmap(nil, ourSSRC, group)) {
		t.Errorf("sent %x to %s, want Unmap Group To Bearer on the subchannel", p.packet, p.to)
	}
	// While unmapping, all is unicast and nothing restarts the conversation.
	r.media(l, speech(2), Unicast)
	r.floor(l, taken(1, "a").WantAck(true), unicast)
	if err := r.Listening(l, r.bearer.Bearer, true); !errors.Is(err, errNoConversation) {
		t.Errorf("a listening report got %v", err)
	}
	r.wheel.Simulate(time.Minute)
	r.expect(r.bearer, "unmap@30.1s unmap@30.3s unmap@30.5s unmap@30.7s")
	if r.state() != Idle || r.bearer.pool.InUse() != 0 || r.bearer.Counts.Listeners != 0 {
		t.Errorf("%s, with %d subchannels and %+v", r.state(), r.bearer.pool.InUse(), r.bearer.Counts)
	}
}

func TestWhatRestartsT15(t *testing.T) {
	ack := message(wire.FloorAck).Source(wire.SourceParticipant).Acknowledged(wire.FloorGranted)
	for name, test := range map[string]struct {
		settings Settings
		event    func(r *rig, listener, other *Leg)
		restarts bool
	}{
		"a fresh Floor Idle":         {event: func(r *rig, l, _ *Leg) { r.floor(l, idle(6), multicast) }, restarts: true},
		"a stale Floor Taken":        {event: func(r *rig, l, _ *Leg) { r.floor(l, taken(4, "a"), stale) }, restarts: true},
		"a duplicate RTP packet":     {event: func(r *rig, l, _ *Leg) { r.media(l, speech(1), Duplicate) }, restarts: true},
		"Floor Granted, on unicast":  {event: func(r *rig, _, o *Leg) { r.floor(o, message(wire.FloorGranted), unicast) }, restarts: true},
		"a client's Floor Ack":       {event: func(r *rig, _, _ *Leg) { r.FromClient(r.parse(ack)) }, restarts: true},
		"the same, ignored":          {settings: Settings{IgnoreClientAcks: true}, event: func(r *rig, _, _ *Leg) { r.FromClient(r.parse(ack)) }},
		"RTP for a unicast leg":      {event: func(r *rig, _, o *Leg) { r.media(o, speech(2), Unicast) }},
		"Floor Idle for unicast leg": {event: func(r *rig, _, o *Leg) { r.floor(o, idle(6), unicast) }},
		"a client's RTP":             {event: func(r *rig, l, _ *Leg) { r.Talking(l) }},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, test.settings)
			listener, other := r.listeners(1, LegOptions{})[0], r.leg(LegOptions{})
			r.floor(listener, idle(5), multicast)
			r.media(listener, speech(1), Multicast)
			r.wheel.Simulate(400 * time.Millisecond)
			test.event(r, listener, other)
			r.wheel.Simulate(29800 * time.Millisecond)
			if active := r.state() == Active; active != test.restarts {
				t.Errorf("the conversation is %s", r.state())
			}
		})
	}
}

func TestCallReleaseUnmapsOnce(t *testing.T) {
	r := newRig(t, Settings{})
	legs := r.listeners(2, LegOptions{})
	r.RemoveLeg(legs[0])
	r.expect(r.bearer, "")
	r.RemoveLeg(legs[1])
	r.Release()
	r.wheel.Simulate(time.Minute)
	r.expect(r.bearer, "unmap@0s")
	if _, running := r.wheel.Next(); running || r.bearer.pool.InUse() != 0 {
		t.Errorf("timers running: %t; subchannels in use: %d", running, r.bearer.pool.InUse())
	}
}

func TestMoveToUnicast(t *testing.T) {
	r := newRig(t, Settings{})
	l := r.listeners(1, LegOptions{})[0]
	r.MoveToUnicast()
	if p := r.bearer.sent[0]; p.to.String() != "239.10.1.0:20004" || !bytes.Equal(p.packet, wire.ProfileMCMC.AppendPaging(nil, ourSSRC, group)) {
		t.Errorf("sent %x to %s, want Application Paging on the subchannel", p.packet, p.to)
	}
	for i := range uint16(5) { // it stays on unicast while people talk
		r.media(l, speech(i), Unicast)
		r.wheel.Simulate(20 * time.Second)
	}
	r.expect(r.bearer, "paging@0s unmap@0s unmap@200ms unmap@400ms unmap@600ms")

	r.wheel.Simulate(10 * time.Second)
	r.request()
	r.expect(r.bearer, "map@1m50s")

	r.MoveToUnicast()
	r.wheel.Simulate(time.Second)
	r.AllowBearers()
	r.request()
	r.expect(r.bearer, "map@1m51s", TrafficMap)
}

func TestNoFreeSubchannel(t *testing.T) {
	r := newRig(t, Settings{})
	first, second := r.another(), r.another()
	first.request()
	second.request()
	l := r.leg(LegOptions{AlwaysListening: true})
	for range 20 {
		r.floor(l, taken(1, "a").WantAck(true), unicast)
		r.media(l, speech(1), Unicast)
	}
	if r.bearer.Counts.Refused != 1 {
		t.Errorf("counted %d refusals, want 1", r.bearer.Counts.Refused)
	}

	second.Release()
	first.Release()
	r.floor(l, taken(2, "a"), multicast)
	if got := l.Conversation().Subchannel().Address.String(); got != "239.10.1.1" {
		t.Errorf("got subchannel %s, not the one that has been free longest", got)
	}
}

func TestEviction(t *testing.T) {
	r := newRig(t, Settings{EvictAfter: 5 * time.Second})
	talking, silent := r.another(), r.another()
	talker := talking.listeners(1, LegOptions{})[0]
	silent.listeners(1, LegOptions{})
	l := r.leg(LegOptions{})
	for i := range uint16(8) {
		if r.state() != Idle && i < 7 {
			t.Fatalf("got a subchannel after only %d s", i)
		}
		talking.media(talker, speech(i), Multicast)
		r.media(l, speech(i), Unicast)
		r.wheel.Simulate(time.Second)
	}
	r.expect(r.bearer, "paging@5.5s", TrafficPaging)
	if r.state() != Active || talking.state() != Active || silent.state() != Idle || r.bearer.Counts.Evicted != 1 {
		t.Errorf("newcomer %s, talking %s, silent %s, %+v", r.state(), talking.state(), silent.state(), r.bearer.Counts)
	}
}

func TestBearerAnnouncement(t *testing.T) {
	r := newRig(t, Settings{})
	r.bearer.Announce(r.wheel)
	r.wheel.Simulate(time.Second)
	r.expect(r.bearer, "")

	a := Announcement{TMGI: r.bearer.TMGI(), Monitoring: wire.MonitoringActive}
	r.bearer.pool.cfg.AnnounceEvery, r.bearer.pool.cfg.Announcements = 5*time.Second, []Announcement{a}
	r.bearer.Announce(r.wheel)
	r.wheel.Simulate(6 * time.Second)
	if p := r.bearer.sent[0]; p.to.String() != "239.10.0.1:20000" || !bytes.Equal(p.packet, wire.ProfileMCMC.AppendAnnouncement(nil, ourSSRC, a)) {
		t.Errorf("sent %x to %s", p.packet, p.to)
	}
	r.expect(r.bearer, "announcement@1.001s announcement@6.001s")
}

func TestSendProfiles(t *testing.T) {
	for profile, want := range map[Profile]string{wire.ProfileMCMC: "MCMC\x02", wire.ProfileMCCP2: "MCCP\x02", wire.ProfileMCCP3: "MCCP\x03"} {
		r := newRig(t, Settings{})
		r.bearer.pool.cfg.Profile = profile
		r.request()
		r.MoveToUnicast()
		for _, p := range r.bearer.sent {
			if got := string(p.packet[8:13]); got != want {
				t.Errorf("%s: %s has name and group field %q, want %q", profile, p.kind, got, want)
			}
		}
		r.expect(r.bearer, "map@0s paging@0s unmap@0s")
	}
}

// A witness that last saw a copy at a given time.
type lastSeen struct {
	r  *rig
	at time.Duration
}

func (w lastSeen) Silence(*Conversation) time.Duration { return w.r.wheel.Now().Sub(0) - w.at }

func TestCopiesDiscardedElsewhereRestartT15(t *testing.T) {
	r := newRig(t, Settings{})
	r.SetWitness(lastSeen{r, 7 * time.Second})
	r.listeners(1, LegOptions{})
	r.wheel.Simulate(37100 * time.Millisecond)
	r.expect(r.bearer, "unmap@37s", TrafficUnmap)
}
