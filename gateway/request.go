package gateway

import (
	"context"
	"sync/atomic"
)

const (
	requestQueue = 16
	// catchUpTurns bounds the effort to route, before a request takes effect, the
	// datagrams that arrived before it.
	catchUpTurns = 16
)

// A request is work for a worker's goroutine.
type request struct {
	run   func()
	taken atomic.Bool // by the worker, or by a caller that has given up
	done  chan struct{}
}

// do runs f on the worker, and returns once f's packets have been sent. The
// caller holds Gateway.mu, which keeps the worker from stopping.
func (w *worker) do(f func()) {
	if !w.started {
		f()
		return
	}
	_ = w.ask(context.Background(), f) // neither cancelled nor stopped, so it cannot fail
}

// ask is do for a caller that may give up. If it fails, f has not run and will not.
func (w *worker) ask(ctx context.Context, f func()) error {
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
		return ErrClosed
	}
}

func (w *worker) wake() {
	w.waking.RLock()
	defer w.waking.RUnlock()
	select {
	case <-w.stopped:
	default:
		w.poller.Wake()
	}
}

// obey serves the requests that are waiting.
func (w *worker) obey() {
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
func (w *worker) catchUp() {
	for range catchUpTurns {
		if !w.turn(0) {
			return
		}
	}
}
