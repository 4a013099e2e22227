package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"mbmsgw/gateway"
)

// workerTimeout is how long the workers may take to answer and still be healthy.
const workerTimeout = 2 * time.Second

type healthView struct {
	Status string `json:"status"`
	// Faults are what a gateway that is still carrying calls does without.
	Faults []string `json:"faults,omitempty"`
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
	stats, err := h.stats(r.Context())
	return h.healthOf(stats), err
}

// healthOf answers 200 for a degraded gateway too: it is serving by unicast, and to
// restart it or pass it by would be worse.
func (h *handler) healthOf(stats gateway.Stats) answer {
	view := healthView{Status: "ok"}
	for _, b := range stats.Bearers {
		if b.Link.Down {
			view.Faults = append(view.Faults, fmt.Sprintf("bearer %s: link %s is down", b.TMGI, cmp.Or(b.Link.Name, "to its tunnel")))
		}
	}
	if mb2 := h.MB2(); mb2 != nil {
		if !mb2.Up {
			view.Faults = append(view.Faults, "mb2: no BM-SC answers")
		}
		for _, b := range mb2.Bearers {
			if !b.Active {
				view.Faults = append(view.Faults, fmt.Sprintf("bearer %s: not activated", b.Name))
			}
		}
	}
	if stats.StoreFault != nil {
		view.Faults = append(view.Faults, "store: saving fails") // this route needs no token, so the log has the rest
	}
	if view.Faults != nil {
		view.Status = "degraded"
	}
	return jsonAnswer(http.StatusOK, view)
}

func (h *handler) getReadiness(r *http.Request) (answer, error) {
	if h.Ready != nil && !h.Ready() {
		return answer{}, refuse(http.StatusServiceUnavailable, "", "the gateway is starting or stopping: try again")
	}
	stats, err := h.stats(r.Context())
	if stats.Draining {
		return answer{}, refuse(http.StatusServiceUnavailable, "", "the gateway is being drained: DELETE /v1/drain ends that")
	}
	return h.healthOf(stats), err
}

func (h *handler) getMetrics(*http.Request) (answer, error) {
	if h.Metrics == nil {
		return answer{}, refuse(http.StatusNotFound, "", "this server has no metrics")
	}
	return answer{http.StatusOK, h.Metrics}, nil
}
