package api

import (
	"context"
	"errors"
	"net/http"
	"time"

	"mbmsgw/gateway"
)

// workerTimeout is how long the workers may take to answer and still be healthy.
const workerTimeout = 2 * time.Second

type healthView struct {
	Status string `json:"status"`
}

func (h *handler) stats(ctx context.Context) (gateway.Stats, error) {
	ctx, cancel := context.WithTimeout(ctx, workerTimeout)
	defer cancel()
	stats, err := h.gateway.Stats(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		return stats, refuse(http.StatusServiceUnavailable, "", "a worker has not answered in %s: look for CPU starvation, and restart the gateway if it lasts", workerTimeout)
	}
	return stats, err
}

func (h *handler) getHealth(r *http.Request) (answer, error) {
	_, err := h.stats(r.Context())
	return jsonAnswer(http.StatusOK, healthView{"ok"}), err
}

func (h *handler) getReadiness(r *http.Request) (answer, error) {
	if h.Ready != nil && !h.Ready() {
		return answer{}, refuse(http.StatusServiceUnavailable, "", "the gateway is starting or stopping: try again")
	}
	return h.getHealth(r)
}

func (h *handler) getMetrics(*http.Request) (answer, error) {
	if h.Metrics == nil {
		return answer{}, refuse(http.StatusNotFound, "", "this server has no metrics")
	}
	return answer{http.StatusOK, h.Metrics}, nil
}
