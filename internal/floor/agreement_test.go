package floor_test

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsgw/internal/floor"
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// A world is a chain of three gateways and their clients, on a network that delays
// but neither loses nor reorders. The first gateway is controlling. Each other one
// is either non-controlling below the one before it, or controls a call of its own.
type world struct {
	t        *testing.T
	seed     uint64
	rnd      *rand.Rand
	wheel    timers.Wheel
	sites    []*site
	users    []*user
	ssrcs    uint32 // the last one given out
	inFlight []func()
	journal  []string
	forgets  bool // a restart may begin from an earlier snapshot
	behind   bool // one has done so since the call was last quiet
}

// A site is one gateway's session.
type site struct {
	floor.Machine
	settings  floor.Settings
	legs      []*leg
	above     *leg            // its leg at the site above, while it is non-controlling
	saved     *floor.Snapshot // the last one in its present role, or nil
	forgetful bool            // it has been restored from a snapshot that was behind, at some time
}

// A leg joins a user or a site to a site.
type leg struct {
	world  *world
	site   *site
	member *floor.Member
	below  func(*wire.Message)
	gone   bool
}

// A user is a client that believes what it is told.
type user struct {
	*leg
	name            string
	ssrc, rtp       uint32
	talking, queued bool
	waiting         bool // for the answer to its request
	request         []byte
	mayAskAt        timers.Time // no client can tell the answers to two requests apart
	talkers         map[uint32]bool
}

const hopDelay = 5 * ms

func (w *world) note(format string, args ...any) {
	w.journal = append(w.journal, fmt.Sprint(w.wheel.Now().Sub(0), " ")+fmt.Sprintf(format, args...))
}

func (w *world) fail(format string, args ...any) {
	w.t.Fatalf("seed %d: %s, after:\n%s", w.seed, fmt.Sprintf(format, args...), strings.Join(w.journal[max(0, len(w.journal)-30):], "\n"))
}

func (w *world) parse(packet []byte) *wire.Message {
	m := new(wire.Message)
	if err := m.Parse(bytes.Clone(packet)); err != nil {
		w.fail("%x: %v", packet, err)
	}
	return m
}

// pass lets time go by in steps of one hop's delay, and delivers what is in flight.
func (w *world) pass(d time.Duration) {
	for end := w.wheel.Now().Add(d); w.wheel.Now() < end; {
		w.wheel.Simulate(hopDelay)
		arriving := w.inFlight
		w.inFlight = nil
		for _, deliver := range arriving {
			deliver()
		}
	}
}

func (w *world) drain() {
	for len(w.inFlight) > 0 {
		w.pass(hopDelay)
	}
}

func (l *leg) Announce(packet []byte) { l.Send(packet) }

func (l *leg) Send(packet []byte) {
	m := l.world.parse(packet)
	if l.gone {
		l.world.fail("%s is sent to a member that has left", m.Kind)
	}
	l.world.inFlight = append(l.world.inFlight, func() {
		if !l.gone {
			l.below(m)
		}
	})
}

func (l *leg) up(packet []byte) {
	m := l.world.parse(packet)
	l.world.inFlight = append(l.world.inFlight, func() {
		if !l.gone {
			l.site.Receive(l.member, m)
		}
	})
}

type uplink struct{ *leg }

func (u uplink) Send(packet []byte) { u.up(packet) }

func (w *world) join(s *site, name string, options floor.Options) *leg {
	l := &leg{world: w, site: s}
	l.member = &floor.Member{Link: l, User: name, Options: options}
	s.legs = append(s.legs, l)
	s.Join(l.member)
	return l
}

func (l *leg) leave() {
	l.gone = true
	l.site.legs = slices.DeleteFunc(l.site.legs, func(other *leg) bool { return other == l })
	l.site.Leave(l.member)
}

func (u *user) receive(m *wire.Message) {
	ssrc, _ := m.AudioSSRC()
	several := m.Indicator().Has(wire.MultiTalker)
	u.world.note("  %s gets %s, SSRC %d, several %t", u.name, m.Kind, ssrc, several)
	if _, phrase, _ := m.RejectCause(); m.Kind == wire.FloorDeny && (len(phrase) == 0 || phrase[0] > 'Z') {
		u.world.fail("the MCOP client could not read the phrase %q", phrase)
	}
	// Some clients acknowledge even a Floor Deny that they ignore, and some of those name
	// another message.
	if m.Kind == wire.FloorDeny && u.ssrc%4 == 0 {
		u.up(wire.Build(nil, wire.FloorAck, u.ssrc).Source(wire.SourceParticipant).Acknowledged(wire.FloorQueuePositionInfo).Bytes())
	} else if m.Ack && (u.waiting || u.queued || m.Kind == wire.FloorDeny && u.ssrc%2 == 0) {
		u.up(wire.Build(nil, wire.FloorAck, u.ssrc).Source(wire.SourceParticipant).Acknowledged(m.Kind).Bytes())
	}
	switch m.Kind {
	case wire.FloorGranted:
		if !several {
			clear(u.talkers)
		}
		u.talkers[ssrc] = true
		if u.waiting || u.queued {
			u.talking, u.queued, u.waiting = true, false, false
		}
	case wire.FloorTaken:
		list, listed := m.SSRCs()
		if listed || !several {
			clear(u.talkers)
		}
		for ssrc := range list.All() {
			u.talkers[ssrc] = true
		}
		if !listed {
			u.talkers[ssrc] = true
		}
	case wire.FloorReleaseMultiTalker:
		delete(u.talkers, ssrc)
	case wire.FloorIdle:
		clear(u.talkers)
		u.queued = false
	case wire.FloorQueuePositionInfo:
		u.queued, u.waiting = u.queued || u.waiting, false
	case wire.FloorDeny:
		if u.queued || u.waiting {
			u.mayAskAt = u.world.wheel.Now().Add(8 * hopDelay)
		}
		u.queued, u.waiting = false, false
	case wire.QueuedFloorRequests:
		if purpose, _ := m.QueuePurpose(); purpose == wire.CancelNotification {
			u.queued = false
		}
	case wire.FloorRevoke:
		if u.talking {
			u.release()
		}
	}
	u.talking = u.talking && u.talkers[u.ssrc]
}

func (u *user) release() {
	u.mayAskAt = u.world.wheel.Now().Add(8 * hopDelay)
	u.talking, u.queued, u.waiting = false, false, false
	u.up(wire.Build(nil, wire.FloorRelease, u.ssrc).Bytes())
}

// speak sends an RTP packet to the top at once, and reports whether it gets there.
func (u *user) speak() bool {
	for l := u.leg; l != nil; l = l.site.above {
		if _, ok := l.site.Media(l.member, u.rtp); !ok {
			return false
		}
		if n, ok := l.site.Machine.(*floor.NonControlling); ok && !n.IsEcho(u.rtp) {
			u.world.fail("the RTP of %s would be heard twice", u.name)
		}
	}
	return true
}

func (w *world) addUser() {
	w.ssrcs++
	u := &user{name: fmt.Sprint("sip:", w.ssrcs), ssrc: w.ssrcs, rtp: w.ssrcs, talkers: map[uint32]bool{}}
	at := w.rnd.IntN(len(w.sites))
	u.leg = w.join(w.sites[at], u.name, floor.Options{Queueing: w.rnd.IntN(4) > 0, MaxPriority: uint8(w.rnd.IntN(4)), SoleTalker: w.rnd.IntN(6) == 0})
	u.below = u.receive
	w.note("%s joins site %d with %+v", u.name, at, u.member.Options)
	w.users = append(w.users, u)
	u.site.Greet(u.member)
}

// changeRole joins a site's call to the one above, or splits it off. The new controlling
// function is not told of the site's talkers, so they must lose the floor.
func (w *world) changeRole(at int) {
	s := w.sites[at]
	w.note("site %d changes role; it was non-controlling: %t", at, s.above != nil)
	s.saved = nil
	if s.above != nil {
		s.above.leave()
		s.Machine, s.above = s.Machine.(*floor.NonControlling).StepUp(s.settings), nil
		return
	}
	s.above = w.join(w.sites[at-1], "sip:relay", floor.Options{NonControlling: true, Queueing: true, MaxPriority: 255})
	s.above.below = func(m *wire.Message) { s.Machine.(*floor.NonControlling).FromControlling(m) }
	n := s.Machine.(*floor.Server).StepDown(s.settings, uplink{s.above})
	s.Machine = n
	n.RequestAgain()
	s.above.site.Greet(s.above.member)
}

func (w *world) restart(at int) {
	s, fresh := w.sites[at], w.rnd.IntN(3) > 0
	snapshot, behind := s.Snapshot(), s.saved != nil && w.rnd.IntN(4) > 0
	if behind {
		snapshot, s.forgetful, w.behind = *s.saved, true, true
	}
	w.note("site %d restarts; fresh: %t, behind: %t", at, fresh, behind)
	s.Stop()
	s.settings.QueueDepth = 1 + w.rnd.IntN(3)
	if s.above == nil {
		s.Machine = floor.NewServer(&w.wheel, 0xcf, s.settings)
	} else {
		s.Machine = floor.NewNonControlling(&w.wheel, 0xcf, s.settings, uplink{s.above})
	}
	for _, l := range s.legs {
		old := l.member
		l.member = &floor.Member{Link: l, User: old.User, Options: old.Options}
		s.Join(l.member)
		l.member.SetReference(old.Reference())
	}
	s.Restore(snapshot, fresh)
}

// save takes the snapshot that a later restart may begin from.
func (w *world) save(at int) {
	w.note("site %d saves", at)
	w.sites[at].saved = new(w.sites[at].Snapshot())
}

// act does one thing at random. What clients do may cross other messages.
func (w *world) act() {
	u := w.users[w.rnd.IntN(len(w.users))]
	switch choice := w.rnd.IntN(24); {
	case choice == 0 && len(w.users) < 9:
		w.addUser()
	case choice == 1 && len(w.users) > 3:
		w.note("%s leaves", u.name)
		w.users = slices.DeleteFunc(w.users, func(other *user) bool { return other == u })
		u.leave()
	case choice == 2:
		w.note("%s moves", u.name)
		w.drain()
		clear(u.talkers)
		u.site.Greet(u.member)
	case choice == 3:
		w.drain()
		w.changeRole(1 + w.rnd.IntN(len(w.sites)-1))
		w.drain()
	case choice == 4 || choice == 20:
		w.drain()
		w.restart(w.rnd.IntN(len(w.sites)))
	case choice > 21 && w.forgets:
		w.save(w.rnd.IntN(len(w.sites)))
	case choice == 21 && u.queued:
		w.note("%s cancels", u.name)
		u.up(wire.Build(nil, wire.QueuedFloorRequests, u.ssrc).QueuePurpose(wire.CancelRequest).QueuedUsers(u.name).Bytes())
		w.drain()
	case choice < 8 && w.mayChangeSSRC():
		w.ssrcs++
		u.rtp = w.ssrcs
		w.note("%s changes to SSRC %d", u.name, u.rtp)
	case !u.talking && !u.queued && !u.waiting && w.wheel.Now() >= u.mayAskAt:
		b := wire.Build(nil, wire.FloorRequest, u.ssrc).Priority(uint8(w.rnd.IntN(4)))
		if w.rnd.IntN(8) == 0 {
			b = b.Indicator(wire.EmergencyCall)
		}
		w.note("%s asks", u.name)
		u.waiting = true
		u.request = b.Bytes()
		u.up(u.request)
	case choice < 14:
		w.note("%s releases", u.name)
		u.release()
	}
}

// mayChangeSSRC leaves out one mix. Among several talkers behind a relay, a new SSRC can
// keep a grant that nobody wants until T2, and a snapshot that is behind makes such grants.
func (w *world) mayChangeSSRC() bool {
	return !w.forgets || !slices.ContainsFunc(w.sites, func(s *site) bool { return s.settings.MaxTalkers > 1 })
}

func (u *user) server() *site {
	s := u.site
	for s.above != nil {
		s = s.above.site
	}
	return s
}

// ssrcsOf returns who made the requests. A name would not do, since a function
// whose passive queue was full does not know the users behind another.
func (w *world) ssrcsOf(requests []floor.SavedRequest) (ssrcs []uint32) {
	for _, r := range requests {
		ssrcs = append(ssrcs, w.parse(r.Message).SSRC)
	}
	slices.Sort(ssrcs)
	return ssrcs
}

// made reports whether a request came by the legs that now lead to the user.
func (u *user) made(r floor.SavedRequest) bool {
	var path []uint32
	for l := u.leg; l != nil; l = l.site.above {
		path = append(path, l.member.Reference())
	}
	track, _ := u.world.parse(r.Message).TrackInfo()
	return slices.Equal(path, append(slices.Collect(track.References()), r.Reference))
}

// mayBeForgotten reports whether a site on the user's way may have lost its grant.
func (u *user) mayBeForgotten() bool {
	for l := u.leg; l != nil; l = l.site.above {
		if l.site.forgetful {
			return true
		}
	}
	return false
}

// settle lets the talkers talk until every timer that repairs has had its turn.
func (w *world) settle() {
	for range 5 {
		w.drain()
		for _, i := range w.rnd.Perm(len(w.users)) {
			if u := w.users[i]; u.waiting && w.behind { // T101 expires (clause 6.2.4.4.5)
				u.up(u.request)
			} else if u.talking {
				granted := slices.Contains(w.ssrcsOf(u.server().Snapshot().Talkers), u.ssrc)
				if !u.speak() && granted && !u.mayBeForgotten() {
					w.fail("the RTP of %s is refused", u.name)
				}
			}
		}
		w.pass(100 * ms)
	}
	w.drain()
}

func (w *world) requireAgreement() {
	for _, u := range w.users {
		snapshot := u.server().Snapshot()
		// A request that overflowed a passive queue can outlast the leg that it came by,
		// until its turn. It is nobody's then.
		snapshot.Queue = slices.DeleteFunc(snapshot.Queue, func(r floor.SavedRequest) bool { return !u.made(r) })
		believed, talkers, queue := slices.Sorted(maps.Keys(u.talkers)), w.ssrcsOf(snapshot.Talkers), w.ssrcsOf(snapshot.Queue)
		if !slices.Equal(believed, talkers) || u.talking != slices.Contains(talkers, u.ssrc) || u.queued != slices.Contains(queue, u.ssrc) || u.waiting {
			w.fail("%s believes that %v talk, and is talking %t, queued %t, waiting %t; the server has talkers %v and queue %v",
				u.name, believed, u.talking, u.queued, u.waiting, talkers, queue)
		}
	}
}

func TestMembersAndServerAgree(t *testing.T) {
	for seed := range uint64(*calls) {
		playAgreement(t, seed)
	}
}

func playAgreement(t *testing.T, seed uint64) {
	w := &world{t: t, seed: seed, rnd: rand.New(rand.NewPCG(seed, 1)), forgets: seed%2 == 1}
	for range 3 {
		s := &site{settings: floor.Settings{Timers: floor.Timers{T1: 250 * ms, T2: time.Hour, T3: 100 * ms, T7: 50 * ms, T8: 50 * ms, T20: 50 * ms, C7: 2}}}
		s.settings.MaxTalkers, s.settings.QueueDepth = 1+w.rnd.IntN(3), 1+w.rnd.IntN(4)
		s.Machine = floor.NewServer(&w.wheel, 0xcf, s.settings)
		w.sites = append(w.sites, s)
	}
	w.changeRole(1)
	w.changeRole(2)
	for range 6 {
		w.addUser()
	}
	for range 20 {
		for range 1 + w.rnd.IntN(4) {
			w.act()
			w.pass(time.Duration(w.rnd.IntN(3)) * hopDelay)
		}
		w.settle()
		if w.behind { // each grant to a client that does not want it lasts for T1
			w.settle()
			w.settle()
			w.behind = false
		}
		w.requireAgreement()
	}
}
