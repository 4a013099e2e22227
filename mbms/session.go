package mbms

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"mbmsgw/timers"
)

// errNoConversation refuses a "listening" report for a bearer on which the
// session has no active conversation.
var errNoConversation = errors.New("the session has no conversation on that bearer")

// Policy limits a session's use of bearers.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Policy struct {
	// NoBearer keeps everything on unicast.
	NoBearer bool
	// FloorOnUnicast keeps floor control on unicast, while speech uses the bearer.
	FloorOnUnicast bool
	// Pinned keeps listening reports from choosing a bearer, even if Configure names no
	// bearer.
	Pinned bool
	// Talkers is how many clients may talk at once. Zero means one.
	Talkers int
	// Emergency lets the session preempt a normal call on a bearer. An emergency in the Floor
	// Indicator of its latest Floor Taken or Floor Idle has the same effect.
	Emergency bool
}

// A Witness sees copies that are discarded before they reach the Session, for example in the
// kernel. Those copies restart T15 like any others.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Witness interface {
	// Silence returns the time since the last such copy. It is asked before a
	// conversation is ended for being silent.
	Silence(*Conversation) time.Duration
}

// An Observer is told of the events in a session that affect state held outside it. Its
// methods are called in the middle of an event, so they must not call the Session.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Observer interface {
	// TalkerChanged says that packets which a conversation has seen may come again as new ones.
	TalkerChanged(*Conversation)
	// SubchannelsChanged says that a conversation has begun or ended. It reports whether
	// the session is likely to be saved soon. A new conversation's first Map Group To Bearer
	// waits for Session.Saved, unless the conversation is on its home subchannel.
	SubchannelsChanged() (saving bool)
}

// A Sealer protects a session's floor control on bearers.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Sealer interface {
	// CanSeal reports whether a message from an SSRC can be protected. If it cannot, the
	// message goes by unicast.
	CanSeal(ssrc uint32) bool
	// Seal returns the protected message, which is valid until the next call, or nil.
	Seal(packet []byte) []byte
}

// A Session is the MBMS side of one group call: its legs, and a conversation for each bearer
// that it may use. Its methods are the events of clause 10.2, and only the goroutine that owns
// its timer wheel may call them. The methods that take packets never allocate.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Session struct {
	conversations []*Conversation
	wheel         *timers.Wheel
	settings      *Settings
	heldUntil     timers.Time // no conversation starts before this
	policy        Policy
	pinned        bool
	keeps         bool // it keeps its subchannels between conversations
	absentKept    []KeptSubchannel
	hasHome       bool
	home          uint32 // the number of its home subchannel
	group         string
	legs          []*Leg
	changes       uint64
	restarts      restarts
	witness       Witness
	observer      Observer
	sealer        Sealer
	bypass        Bypass

	floorContent       uint64 // the content hash of the latest floor state that was passed on to a client
	talkerChanges      uint32 // how many times that state has changed to a Floor Taken
	leadTerms          uint16 // how many leads have been elected, but never 0 after the first
	emergencyIndicated bool
}

// NewSession returns a session with no legs and no bearers. The group's URI is
// at most 255 bytes long. The caller ends the session with Release.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
func NewSession(group string, wheel *timers.Wheel, settings *Settings) *Session {
	return &Session{group: group, wheel: wheel, settings: settings}
}

// SetWitness gives the session a Witness.
func (s *Session) SetWitness(w Witness) { s.witness = w }

// SetObserver gives the session an Observer.
func (s *Session) SetObserver(o Observer) { s.observer = o }

// SetSealer gives the session a Sealer. A nil Sealer leaves floor control unprotected.
func (s *Session) SetSealer(sealer Sealer) { s.sealer = sealer }

// Conversations returns the session's conversation, in whatever state, on each bearer that has
// been configured or reported for it. The caller must not change the slice.
func (s *Session) Conversations() []*Conversation { return s.conversations }

// Changes returns a counter that rises whenever a conversation begins or ends, or a leg is
// added, removed or served in another way.
func (s *Session) Changes() uint64 { return s.changes }

// Configure sets the policy, and pins the session to some bearers. With none,
// bearers are chosen from general purpose listening reports. A conversation
// that may not stay where it is starts on the new bearers before it leaves.
func (s *Session) Configure(policy Policy, pinned []*Bearer) {
	s.policy, s.pinned = policy, policy.Pinned || len(pinned) > 0
	for _, b := range pinned {
		s.conversationOn(b)
	}
	for _, c := range s.conversations {
		c.pinned = slices.Contains(pinned, c.bearer)
	}
	for _, c := range s.conversations {
		if c.state == Active && !c.allowed() {
			s.start(true)
			c.MoveToUnicast()
		}
	}
	s.ListenIfDue()
}

// AddLeg adds a leg, on unicast unless it is always listening.
func (s *Session) AddLeg(l *Leg, opts LegOptions) {
	s.legs = append(s.legs, l)
	s.changes++
	s.ConfigureLeg(l, opts)
}

// ConfigureLeg changes a leg's options.
func (s *Session) ConfigureLeg(l *Leg, opts LegOptions) {
	if opts.UnicastOnly || l.AlwaysListening && !opts.AlwaysListening {
		l.leave()
		l.waitsFor = 0
	}
	l.LegOptions = opts
	s.keeps = s.keeps || opts.Client == MCOPClient
	s.autoJoin(l)
}

// ClientMoved records that a leg's client has a new address. Its listening report came from
// the old address, so the leg is on unicast until it reports again.
func (s *Session) ClientMoved(l *Leg) {
	l.leave()
	l.waitsFor = 0
	s.autoJoin(l)
}

// RemoveLeg removes a leg. Removing the last leg releases the session's conversations.
func (s *Session) RemoveLeg(l *Leg) {
	l.leave()
	for _, c := range l.hears {
		c.audience--
	}
	l.hears = nil
	s.changes++
	s.legs = slices.DeleteFunc(s.legs, func(other *Leg) bool { return other == l })
	if len(s.legs) == 0 {
		s.Release()
	}
}

// Release ends every conversation, as the group call ends (clause 10.2.3.11).
func (s *Session) Release() {
	s.heldUntil, s.keeps, s.absentKept = 0, false, nil
	for _, c := range s.conversations {
		if c.state != Idle {
			c.sendUnmap()
			c.releaseAfterOneUnmap()
		}
		c.stopKeeping()
	}
}

// Vacate pages the listeners on a bearer and ends the conversation there at once,
// without the repeats of Unmap Group To Bearer, because the bearer is being removed.
func (s *Session) Vacate(b *Bearer) {
	c := s.find(b)
	if c != nil && c.state != Idle {
		if c.state == Unmapping {
			c.sendUnmap()
		}
		c.MoveToUnicast()
		c.releaseAfterOneUnmap()
	}
	if c != nil && cmp.Or(c.kept, c.borrowed) != nil {
		s.Keep(nil, KeptSubchannel{TMGI: b.TMGI(), Address: cmp.Or(c.kept, c.borrowed).Address})
		c.stopKeeping()
	}
}

// Listening takes a leg's report on the session's subchannel of a bearer.
// "Not listening" is never refused.
func (s *Session) Listening(l *Leg, b *Bearer, listening bool) error {
	c := s.find(b)
	switch {
	case listening && (c == nil || c.state != Active):
		if b.pool.carries(s.group) { // the client has followed another session's Map Group To Bearer
			l.leave()
			if l.Client == MCOPClient {
				s.conversationOn(b).borrow()
			}
		}
		return errNoConversation
	case listening && !l.UnicastOnly:
		c.stopWaitingForStore()
		if l.Client == MCOPClient { // It also reports when another group is mapped, and has not joined then.
			c.sendMapSoon()
		}
		l.join(c)
	case !listening && c != nil:
		c.notListening(l)
	}
	return nil
}

// GeneralPurpose takes a leg's report on a bearer's general purpose subchannel.
// A client that does not hear it does not hear the session's subchannel either
// (TS 24.379 clause 14.2.3).
func (s *Session) GeneralPurpose(l *Leg, b *Bearer, listening bool) {
	if listening {
		c := s.conversationOn(b)
		if !slices.Contains(l.hears, c) {
			l.hears = append(l.hears, c)
			c.audience++
			s.ListenIfDue()
		}
	} else if c := s.find(b); c != nil {
		if i := slices.Index(l.hears, c); i >= 0 {
			l.hears = slices.Delete(l.hears, i, i+1)
			c.audience--
		}
		c.notListening(l)
	}
}

// MoveToUnicast takes the session off every bearer (clause 10.2.3.12), and
// keeps it off until nobody has talked for T15, or until AllowBearers.
func (s *Session) MoveToUnicast() {
	s.heldUntil = s.wheel.Now().Add(s.settings.T15)
	for _, c := range s.conversations {
		c.MoveToUnicast()
	}
}

// AllowBearers lets conversations start again after MoveToUnicast.
func (s *Session) AllowBearers() {
	s.heldUntil = 0
	s.ListenIfDue()
}

// Held reports whether MoveToUnicast still keeps the session off the bearers.
func (s *Session) Held() bool {
	now := s.wheel.Now()
	if s.heldUntil != 0 && now >= s.heldUntil {
		if last := s.lastRelayed(nil); last != 0 {
			s.heldUntil = last.Add(s.settings.T15)
		}
		if now >= s.heldUntil {
			s.heldUntil = 0
		}
	}
	return now < s.heldUntil
}

// start is called when a client talks or asks to talk. It starts the conversations that are
// due (clause 10.2.2.2). A conversation that was refused tries again only on a floor control
// event, or after retryPause.
func (s *Session) start(floorEvent bool) {
	now := s.wheel.Now()
	if s.Held() {
		s.heldUntil = now.Add(s.settings.T15)
		return
	}
	for _, c := range s.conversations {
		if c.state == Idle && (floorEvent || now >= c.retryAt) && c.wanted() {
			c.start()
		}
	}
}

// autoJoin joins a leg that is always listening to the first active conversation.
func (s *Session) autoJoin(l *Leg) {
	if !l.AlwaysListening || l.UnicastOnly || l.declined != 0 || l.conversation != nil {
		return
	}
	for _, c := range s.conversations {
		if c.state == Active {
			c.stopWaitingForStore()
			l.join(c)
			return
		}
	}
}

func (s *Session) subchannelsChanged() (saving bool) {
	return s.observer != nil && s.observer.SubchannelsChanged()
}

func (s *Session) find(b *Bearer) *Conversation {
	for _, c := range s.conversations {
		if c.bearer == b {
			return c
		}
	}
	return nil
}

// conversationOn returns the session's conversation on a bearer, and creates it if there is
// none.
func (s *Session) conversationOn(b *Bearer) *Conversation {
	c := s.find(b)
	if c == nil {
		c = newConversation(s, b)
		s.conversations = append(s.conversations, c)
		c.number = uint16(len(s.conversations))
	}
	return c
}
