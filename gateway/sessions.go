package gateway

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/internal/uri"
)

// A session is the directory's entry for a call.
type session struct {
	id          string
	workerIndex int
	// mu is held through each request about the session or its legs.
	mu sync.Mutex

	// The rest is changed with both mu and Gateway.mu held, and may be read with either.
	onWorker *worker.Session // nil until the session has been created
	deleted  bool
	spec     SessionSpec
	legs     []*leg // sorted by id
}

// PutSession creates a session, or changes it. If its bearers change, running
// conversations move.
func (g *Gateway) PutSession(id string, spec SessionSpec) (result Session, created bool, err error) {
	cfg := g.config()
	if err := spec.validate(id, cfg); err != nil {
		return Session{}, false, err
	}
	if err := g.reserveIndices(cfg, spec.keys(), spec.Permanent); err != nil {
		return Session{}, false, err
	}
	err = g.withEntry(id, false, func(s *session) (err error) {
		created = s.onWorker == nil
		result, err = g.putSession(cfg, s, spec)
		return err
	})
	if err == nil && !spec.Permanent {
		err = g.savedOrUndone(created, func() error { return g.withSession(id, g.deleteSession) })
	}
	return result, created && err == nil, err
}

func (g *Gateway) putSession(cfg *Config, s *session, spec SessionSpec) (Session, error) {
	spec, err := g.checkPins(cfg, spec)
	if err = cmp.Or(err, cfg.checkKeys(spec.keys()), s.checkChange(spec)); err != nil {
		return Session{}, err
	}
	spec.Transient, spec.Group = spec.Transient || s.spec.Transient, cmp.Or(s.spec.Group, spec.Group)
	if s.onWorker == nil {
		if err := g.admitSession(cfg, s, spec); err != nil {
			return Session{}, err
		}
	}
	status, err := g.configure(s, spec, spec.settings(cfg))
	if err != nil {
		return Session{}, err
	}
	g.journal.note(func(changes State) { changes.Sessions[s.id] = s.record(status) })
	return s.describe(cfg, status), nil
}

// checkChange refuses a spec that the session, as it stands, cannot take.
func (s *session) checkChange(spec SessionSpec) error {
	if s.onWorker != nil && !uri.Equal(s.spec.Group, spec.Group) {
		return refuse(ErrConflict, "group", "session %q belongs to %q: delete it first, or use another id", s.id, s.spec.Group)
	}
	if err := s.checkUnmixed(spec.MuSiK); err != nil {
		return err
	}
	if len(s.legs) > 0 && (spec.Role == RoleParticipating) != (s.spec.Role == RoleParticipating) {
		return refuse(ErrConflict, "role", "the legs of a participating session differ from the others': delete them first")
	}
	if spec.Role == RoleNonControlling {
		return s.checkKeyedLikeOthers("controlling", spec.ControllingKeys, nil)
	}
	return nil
}

// admitSession holds signalling to the limit, and gives a new session to the worker that has fewest.
func (g *Gateway) admitSession(cfg *Config, s *session, spec SessionSpec) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	held := 0
	for _, n := range g.sessionsOn {
		held += n
	}
	if held >= cfg.Limits.Sessions && !spec.Permanent {
		return refuse(ErrFull, "", "the gateway holds its limit of %d sessions: delete some, or raise limits.sessions", held)
	}
	s.workerIndex = slices.Index(g.sessionsOn, slices.Min(g.sessionsOn))
	g.sessionsOn[s.workerIndex]++
	return nil
}

// configure has the worker take a session's settings, and then enters its spec in the
// directory. A new session has been counted on its worker.
func (g *Gateway) configure(s *session, spec SessionSpec, settings worker.SessionSettings) (worker.SessionStatus, error) {
	onWorker, isNew := s.onWorker, s.onWorker == nil
	if isNew {
		g.withDirectory(func() { onWorker = g.workers[s.workerIndex].NewSession(s.id, spec.Group, g.homeOf(s.id)) })
	}
	settings.LastSequence = g.lastSequence(s.id, spec.Group)
	status, err := onWorker.Configure(settings)

	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case err == nil && isNew:
		at, _ := g.searchSessions(s.id)
		g.sorted = slices.Insert(g.sorted, at, s)
		fallthrough
	case err == nil:
		s.onWorker, s.spec = onWorker, spec
		s.spec.ControllingOptions.Relatch = false
	case isNew:
		g.sessionsOn[s.workerIndex]--
		g.forgetHome(s.id)
	}
	return status, refuseForPorts(err)
}

func (g *Gateway) searchSessions(id string) (at int, found bool) {
	return slices.BinarySearchFunc(g.sorted, id, func(s *session, id string) int { return strings.Compare(s.id, id) })
}

// checkPins returns the spec with lists of its own, in which named bearers go by their names.
func (g *Gateway) checkPins(cfg *Config, spec SessionSpec) (SessionSpec, error) {
	tmgis, slots := spec.Bearers, g.slots()
	spec.Bearers, spec.BearerNames = nil, slices.Clone(spec.BearerNames)
	for i, tmgi := range tmgis {
		at := findBearer(slots, tmgi)
		if at < 0 {
			return spec, noBearer(ErrInvalid, fmt.Sprintf("bearers[%d]", i), tmgi)
		}
		if name := slots[at].cfg.Name; name == "" {
			spec.Bearers = append(spec.Bearers, tmgi)
		} else if !slices.Contains(spec.BearerNames, name) {
			spec.BearerNames = append(spec.BearerNames, name)
		}
	}
	return spec, cfg.checkNames(spec)
}

// Session returns one session.
func (g *Gateway) Session(id string) (result Session, err error) {
	err = g.withSession(id, func(s *session) error {
		result = s.describe(g.config(), g.workers[s.workerIndex].Statuses(s.onWorker)[0])
		return nil
	})
	return result, err
}

// Has reports whether there is a session with an id.
func (g *Gateway) Has(id string) (found bool) {
	g.withDirectory(func() {
		s := g.findEntry(id, false)
		found = s != nil && s.onWorker != nil
	})
	return found
}

// Groups returns each session's group, by its id.
func (g *Gateway) Groups() map[string]string {
	g.mu.Lock()
	defer g.mu.Unlock()
	groups := make(map[string]string, len(g.sorted))
	for _, s := range g.sorted {
		groups[s.id] = s.spec.Group
	}
	return groups
}

// Sessions returns a page of the sessions, and whether more follow.
func (g *Gateway) Sessions(page Page) (result []Session, more bool, err error) {
	err = g.whileOpen(func() error {
		onWorker := make([][]*worker.Session, len(g.workers))
		g.withDirectory(func() {
			at, found := g.searchSessions(page.After)
			from, to := page.bounds(len(g.sorted), at, found)
			result, more = make([]Session, 0, to-from), to < len(g.sorted)
			for _, s := range g.sorted[from:to] {
				result, onWorker[s.workerIndex] = append(result, s.describeEntry()), append(onWorker[s.workerIndex], s.onWorker)
			}
		})
		statuses := make([][]worker.SessionStatus, len(g.workers))
		g.eachWorker(func(i int, w *worker.Worker) {
			if len(onWorker[i]) > 0 {
				statuses[i] = w.Statuses(onWorker[i]...)
			}
		})
		for i := range result {
			left := &statuses[result[i].Worker]
			result[i].addStatus(g.config(), (*left)[0])
			*left = (*left)[1:]
		}
		return nil
	})
	return result, more, err
}

// DeleteSession releases a group call, with all its legs.
func (g *Gateway) DeleteSession(id string) error {
	if err := g.withSession(id, g.deleteSession); err != nil {
		return err
	}
	return g.saved()
}

// deleteSession cannot fail. It returns an error so that it can be a request.
func (g *Gateway) deleteSession(s *session) error {
	lastSequence := s.onWorker.Release()
	g.mu.Lock()
	defer g.mu.Unlock()
	g.forgetHome(s.id)
	for _, l := range s.legs {
		g.forgetLeg(l)
	}
	g.journal.note(func(changes State) {
		changes.Sessions[s.id] = nil
		for _, l := range s.legs {
			changes.Legs[l.key()] = nil
		}
	})
	g.rememberNumbering(s, lastSequence)
	at, _ := g.searchSessions(s.id)
	g.sorted = slices.Delete(g.sorted, at, at+1)
	g.sessionsOn[s.workerIndex]--
	s.legs = nil
	g.deleteEntry(s)
	return nil
}

// MoveToUnicast takes a session off its bearers, with Application Paging and
// Unmap Group To Bearer. It stays off until nobody has talked for T15, or until
// AllowBearers.
func (g *Gateway) MoveToUnicast(id string) error {
	return g.savedIfPossible(g.withSession(id, func(s *session) error {
		s.onWorker.MoveToUnicast()
		return nil
	}))
}

// AllowBearers ends the effect of MoveToUnicast.
func (g *Gateway) AllowBearers(id string) error {
	return g.withSession(id, func(s *session) error {
		s.onWorker.AllowBearers()
		return nil
	})
}

// withSession runs a request with a session's lock held.
func (g *Gateway) withSession(id string, request func(*session) error) error {
	return g.withEntry(id, false, func(s *session) error {
		if s.onWorker == nil {
			return refuse(ErrNotFound, "", "there is no session %q: create it first", id)
		}
		return request(s)
	})
}

// withEntry is withSession for a request that may create the session. If there is none, it
// is given an empty entry, which stays in the directory only if the request configures it.
func (g *Gateway) withEntry(id string, joining bool, request func(*session) error) error {
	return g.whileOpen(func() error {
		s := g.lockEntry(id, joining)
		defer s.mu.Unlock()
		err := request(s)
		if s.onWorker == nil {
			g.withDirectory(func() { g.deleteEntry(s) })
		}
		return err
	})
}

func (g *Gateway) lockEntry(id string, joining bool) (s *session) {
	for {
		g.withDirectory(func() {
			if s = g.findEntry(id, joining); s == nil {
				s = &session{id: strings.Clone(id)} // so as not to keep the request that it was cut from
				g.addEntry(s)
			}
		})
		s.mu.Lock()
		if !s.deleted {
			return s
		}
		s.mu.Unlock()
	}
}

func (s *session) record(status worker.SessionStatus) *SessionRecord {
	return &SessionRecord{Spec: s.spec, Worker: s.workerIndex, Upstream: placementOf(status.Upstream)}
}

func (s *session) describe(cfg *Config, status worker.SessionStatus) Session {
	described := s.describeEntry()
	described.addStatus(cfg, status)
	return described
}

// describeEntry returns as much of a session as the directory knows.
func (s *session) describeEntry() Session {
	described := Session{ID: s.id, SessionSpec: s.spec, Worker: s.workerIndex, Legs: len(s.legs)}
	described.Bearers, described.BearerNames = slices.Clone(s.spec.Bearers), slices.Clone(s.spec.BearerNames)
	return described
}

func (s *Session) addStatus(cfg *Config, status worker.SessionStatus) {
	s.HeldOnUnicast, s.FloorStatus, s.LocalControlling = status.HeldOnUnicast, status.Floor, cfg.advertised(Controlling, status.Upstream.Local)
	for _, c := range status.Conversations {
		s.Conversations = append(s.Conversations, Conversation(c))
	}
}
