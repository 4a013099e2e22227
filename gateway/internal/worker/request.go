package worker

import (
	"context"
	"errors"
	"sync/atomic"
)

const (
	requestQueue = 16
	// catchUpIterations bounds the effort to route, before a request takes effect, the
	// datagrams that arrived before it.
	catchUpIterations = 16
)

// ErrStopped is the answer of a worker that has stopped.
var ErrStopped = errors.New("the worker has stopped")

// A request is work for a worker's goroutine.
type request struct {
	run   func()
	taken atomic.Bool // set by the worker, or by a caller that has given up
	done  chan struct{}
}

// Occupy runs f on the worker's goroutine, which does nothing else meanwhile.
func (w *Worker) Occupy(f func()) { w.do(f) }

// do runs f on the worker, and returns once f's packets have been sent. The worker's
// owner does not stop it meanwhile.
func (w *Worker) do(f func()) {
	if !w.started {
		f()
		return
	}
	_ = w.ask(context.Background(), f) // neither cancelled nor stopped, so it cannot fail
}

// ask is do for a caller that may give up. If it fails, f has not run and will not.
func (w *Worker) ask(ctx context.Context, f func()) error {
	r := &request{run: f, done: make(chan struct{})}
	queue := w.requests
	for {
		select {
		case queue <- r:
			queue = nil
			w.wake()
			continue
		case <-r.done:
			return nil
		case <-w.stopped:
		case <-ctx.Done():
		}
		if r.taken.Swap(true) {
			<-r.done
			return nil
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		return ErrStopped
	}
}

func (w *Worker) wake() {
	w.waking.RLock()
	defer w.waking.RUnlock()
	select {
	case <-w.stopped:
	default:
		w.poller.Wake()
	}
}

// serveRequests serves the requests that are waiting.
func (w *Worker) serveRequests() {
	waiting := len(w.requests)
	w.catchUp()
	for range waiting {
		if r := <-w.requests; !r.taken.Swap(true) {
			r.run()
			w.flush()
			close(r.done)
		}
	}
}

// catchUp routes the datagrams that are waiting, unless they are very many.
func (w *Worker) catchUp() {
	for range catchUpIterations {
		if !w.iterate(0) {
			return
		}
	}
}
