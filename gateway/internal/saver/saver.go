// Package saver decides when the gateway's state is written to its store.
//
// A change takes effect first, and is noted in a journal. One goroutine then writes all
// that has been noted, in one transaction. No lock is held while the disk works, so a slow
// or full one holds up neither packets nor the fall back to unicast. Nor does a save wait
// for any worker: each has a goroutine here that asks it for what has changed.
package saver

import (
	"errors"
	"sync"
	"time"
)

const (
	// surveyEvery is how often what packets and timers have changed is saved.
	surveyEvery = 250 * time.Millisecond
	// surveyPatience is how long that save waits for a worker. A later answer goes with the next.
	surveyPatience = 50 * time.Millisecond
)

// A Journal is the changes that have not been saved yet.
type Journal interface {
	// Save writes them, even if there are none. If it fails, it keeps them.
	Save() error
	// Doubt makes a successor distrust what has been saved, until all that has been noted
	// so far is saved too. It is called while Save runs.
	Doubt() error
}

// A Worker has changes that only it can put in the Journal.
type Worker interface {
	// Urged tells when it has some that should not wait for the next survey.
	Urged() <-chan struct{}
	// RecordActivity puts those in the Journal, and in a survey all the others too. If it
	// reports that there were urgent ones, Saved is called if the next save succeeds.
	RecordActivity(survey bool) (urgent bool)
	Saved()
}

// The errors of Wait, besides those of the Journal.
var (
	ErrStopped = errors.New("nothing is being saved any more")
	ErrTimeout = errors.New("the store does not answer")
)

// A Saver is the goroutines that save a Journal.
type Saver struct {
	workers []Worker
	// The two goroutines that call the Journal each take requests from one of these.
	saves, doubts chan chan<- error

	stopSurveys chan struct{}
	surveying   sync.WaitGroup
	stop        chan struct{}
	serving     sync.WaitGroup
}

// Start starts saving. The workers must run until Stop has returned.
func Start(journal Journal, workers []Worker) *Saver {
	s := &Saver{
		workers: workers, saves: make(chan chan<- error), doubts: make(chan chan<- error),
		stopSurveys: make(chan struct{}), stop: make(chan struct{}),
	}
	s.serving.Go(func() { s.serve(s.saves, journal.Save) })
	s.serving.Go(func() { s.serve(s.doubts, journal.Doubt) })
	surveys := make([]chan chan<- struct{}, len(workers))
	for i, w := range workers {
		surveys[i] = make(chan chan<- struct{}, 1)
		s.surveying.Go(func() { s.follow(w, surveys[i]) })
	}
	s.surveying.Go(func() { s.survey(surveys) })
	return s
}

// Wait returns once all that has been noted so far is durable, or has failed to be.
func (s *Saver) Wait(patience time.Duration) error {
	timeout := time.NewTimer(patience)
	defer timeout.Stop()
	return s.ask(s.saves, timeout.C)
}

// WaitOrDoubt is Wait for changes that a successor must not miss. If the save is late, it has
// the Journal cast doubt on what is saved, and waits for that as long again.
func (s *Saver) WaitOrDoubt(patience time.Duration) error {
	if err := s.Wait(patience); !errors.Is(err, ErrTimeout) {
		return err
	}
	return s.ask(s.doubts, time.After(patience))
}

func (s *Saver) wait() error { return s.ask(s.saves, nil) }

func (s *Saver) ask(asks chan<- chan<- error, timeout <-chan time.Time) error {
	answer := make(chan error, 1)
	for ; ; asks = nil {
		select {
		case asks <- answer:
		case err := <-answer:
			return err
		case <-s.stop:
			return ErrStopped
		case <-timeout:
			return ErrTimeout
		}
	}
}

// Stop saves everything once more, and returns the result of that.
func (s *Saver) Stop() error {
	close(s.stopSurveys)
	s.surveying.Wait()
	for _, w := range s.workers {
		w.RecordActivity(true)
	}
	err := s.wait()
	close(s.stop)
	s.serving.Wait()
	return err
}

// serve makes one call at a time, and gives its result to all who asked before it began.
func (s *Saver) serve(asks <-chan chan<- error, call func() error) {
	for {
		var waiting []chan<- error
		select {
		case answer := <-asks:
			waiting = append(waiting, answer)
		case <-s.stop:
			return
		}
		for more := true; more; { // those who have asked meanwhile share the call
			select {
			case answer := <-asks:
				waiting = append(waiting, answer)
			default:
				more = false
			}
		}
		err := call()
		for _, answer := range waiting {
			answer <- err
		}
	}
}

// follow asks one worker for its changes when it urges that, and for each survey.
func (s *Saver) follow(w Worker, surveys <-chan chan<- struct{}) {
	for {
		var urgent bool
		select {
		case <-w.Urged():
			urgent = w.RecordActivity(false)
		case done := <-surveys:
			urgent = w.RecordActivity(true)
			done <- struct{}{}
		case <-s.stopSurveys:
			return
		}
		if urgent && s.wait() == nil { // After a failure, the next survey tries again.
			w.Saved()
		}
	}
}

// survey has all workers asked for their changes at regular times, and then saves.
func (s *Saver) survey(workers []chan chan<- struct{}) {
	ticker := time.NewTicker(surveyEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-s.stopSurveys:
			return
		}
		done, asked := make(chan struct{}, len(workers)), 0
		for _, surveys := range workers {
			select {
			case surveys <- done:
				asked++
			default: // it has yet to begin the survey before
			}
		}
		for timeout := time.After(surveyPatience); asked > 0; asked-- {
			select {
			case <-done:
			case <-timeout:
				asked = 0
			}
		}
		_ = s.wait() // the Journal remembers a failure
	}
}
