package saver

import (
	"errors"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// A rig is a Journal and a Worker that write down what they are asked.
type rig struct {
	mu     sync.Mutex
	events []string
	fault  error
	// Save, Doubt and RecordActivity wait for these channels, unless they are nil.
	disk, frozen, busy chan struct{}
	urged              chan struct{}
}

func (r *rig) note(event string, wait chan struct{}) {
	if wait != nil {
		<-wait
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, event)
}

func (r *rig) Save() error            { r.note("save", r.disk); return r.fault }
func (r *rig) Doubt() error           { r.note("doubt", r.frozen); return nil }
func (r *rig) Urged() <-chan struct{} { return r.urged }
func (r *rig) Saved()                 { r.note("saved", nil) }

func (r *rig) RecordActivity(survey bool) bool {
	r.note(map[bool]string{true: "survey", false: "urgent"}[survey], r.busy)
	return !survey
}

func (r *rig) expect(t *testing.T, want string) {
	t.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if got := strings.Join(r.events, " "); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	r.events = nil
}

func TestAWorkerIsToldOfTheSaveThatItUrgedOnlyIfThatSucceeds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{urged: make(chan struct{})}
		s := Start(r, []Worker{r})
		r.urged <- struct{}{}
		r.expect(t, "urgent save saved")
		r.fault = errors.New("no space")
		r.urged <- struct{}{}
		r.expect(t, "urgent save")
		time.Sleep(surveyEvery)
		r.expect(t, "survey save")
		if err := s.Stop(); !errors.Is(err, r.fault) {
			t.Errorf("Stop returned %v", err)
		}
		r.expect(t, "survey save")
		if err := s.Wait(time.Second); !errors.Is(err, ErrStopped) {
			t.Errorf("Wait returned %v after Stop", err)
		}
	})
}

func TestABusyWorkerHoldsUpNoSave(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{busy: make(chan struct{})}
		s := Start(r, []Worker{r})
		time.Sleep(3*surveyEvery + surveyPatience)
		r.expect(t, "save save save")
		close(r.busy)
		if err := s.Stop(); err != nil {
			t.Error(err)
		}
	})
}

func TestRequestsThatComeDuringASaveShareTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{disk: make(chan struct{})}
		s := Start(r, nil)
		if err := s.Wait(time.Millisecond); !errors.Is(err, ErrTimeout) {
			t.Errorf("Wait returned %v while the disk hung", err)
		}
		answers := make(chan error)
		for range 5 {
			go func() { answers <- s.Wait(time.Second) }()
		}
		synctest.Wait()
		close(r.disk)
		r.expect(t, "save save")
		if err := errors.Join(<-answers, <-answers, <-answers, <-answers, <-answers, s.Stop()); err != nil {
			t.Error(err)
		}
	})
}

func TestALateSaveCastsDoubt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{disk: make(chan struct{}), frozen: make(chan struct{})}
		s := Start(r, nil)
		if err := s.WaitOrDoubt(time.Millisecond); !errors.Is(err, ErrTimeout) {
			t.Errorf("WaitOrDoubt returned %v while nothing could be written", err)
		}
		close(r.frozen)
		r.expect(t, "doubt")
		if err := s.WaitOrDoubt(time.Millisecond); err != nil {
			t.Error(err)
		}
		r.expect(t, "doubt")
		close(r.disk)
		if err := s.WaitOrDoubt(time.Millisecond); err != nil {
			t.Error(err)
		}
		r.expect(t, "save save")
		if err := s.Stop(); err != nil {
			t.Error(err)
		}
	})
}
