package sim

import "sync"

// signalling makes requests of the gateway one at a time, in order, on a goroutine
// of its own, and hands their results back to the World's goroutine.
type signalling struct {
	mu            sync.Mutex
	waiting, done []func()
	stopping      bool
	work          *sync.Cond
	stopped       chan struct{}
}

func (s *signalling) start(wake func()) {
	s.work, s.stopped = sync.NewCond(&s.mu), make(chan struct{})
	go func() {
		defer close(s.stopped)
		for request := s.next(); request != nil; request = s.next() {
			request()
			wake()
		}
	}()
}

func (s *signalling) next() (request func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.waiting) == 0 && !s.stopping {
		s.work.Wait()
	}
	if !s.stopping {
		request, s.waiting = s.waiting[0], s.waiting[1:]
	}
	return request
}

// ask queues a request. Its result goes to then, in a later call of finish.
func (s *signalling) ask(request func() error, then func(error)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting = append(s.waiting, func() {
		err := request()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.done = append(s.done, func() { then(err) })
	})
	s.work.Signal()
}

func (s *signalling) finish() {
	s.mu.Lock()
	done := s.done
	s.done = nil
	s.mu.Unlock()
	for _, f := range done {
		f()
	}
}

// stop drops the requests that have not been made, and waits for the request in progress.
func (s *signalling) stop() {
	s.mu.Lock()
	s.stopping = true
	s.work.Signal()
	s.mu.Unlock()
	<-s.stopped
}
