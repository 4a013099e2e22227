package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/schema"
)

// workerTimeout is how long the workers may take to answer and still be healthy.
const workerTimeout = 2 * time.Second

func (h *handler) stats(ctx context.Context) (gateway.Stats, error) {
	ctx, cancel := context.WithTimeout(ctx, workerTimeout)
	defer cancel()
	stats, err := h.Gateway.Stats(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		return stats, refuse(http.StatusServiceUnavailable, "", "a worker has not answered in %s: look for CPU starvation, and restart the gateway if it lasts", workerTimeout)
	}
	return stats, err
}

const maxHold = 5 * time.Second

var errNotReady = refuse(http.StatusServiceUnavailable, "", "the gateway is starting or stopping: try again")

// getHealth can hold its answer back, so that whoever polls learns of a crash at once.
func (h *handler) getHealth(r *http.Request) (answer, error) {
	hold, err := time.ParseDuration(cmp.Or(r.URL.Query().Get("hold"), "0s"))
	if err != nil || hold < 0 || hold > maxHold {
		return answer{}, refuse(http.StatusBadRequest, "hold", "is not a time of up to %s: write it as in 850ms", maxHold)
	}
	if h.Gateway == nil && h.Cluster == nil {
		return answer{}, errNotReady
	}
	select {
	case <-h.Stopping:
		return answer{}, errNotReady
	case <-r.Context().Done():
	case <-time.After(hold):
	}
	// A host that has become the standby during the wait is still healthy.
	var stats gateway.Stats
	h.Backend = h.Options.Backend()
	if h.Gateway != nil {
		stats, err = h.stats(r.Context())
		if errors.Is(err, gateway.ErrClosed) && h.Cluster != nil {
			err = nil
		}
	}
	return h.healthOf(stats), err
}

// healthOf answers 200 for a degraded gateway too: the gateway still serves by unicast,
// and restarting it or routing around it would be worse.
func (h *handler) healthOf(stats gateway.Stats) answer {
	health := schema.Health{Status: schema.Healthy}
	for _, b := range stats.Bearers {
		switch link := cmp.Or(b.Link.Name, "to its tunnel"); {
		case b.Refusing:
			health.Faults = append(health.Faults, fmt.Sprintf("bearer %s: link %s refuses its packets", b.TMGI, link))
		case b.Link.Down:
			health.Faults = append(health.Faults, fmt.Sprintf("bearer %s: link %s is down", b.TMGI, link))
		}
	}
	if mb2 := h.MB2; mb2 != nil {
		if !mb2.Up {
			health.Faults = append(health.Faults, "mb2: no BM-SC answers")
		}
		for _, b := range mb2.Bearers {
			if !b.Active {
				health.Faults = append(health.Faults, fmt.Sprintf("bearer %s: not activated", b.Name))
			}
		}
	}
	if stats.StoreFault != nil {
		health.Faults = append(health.Faults, "store: saving fails") // This route needs no token, so only the log has the details.
	}
	if cluster := h.Cluster.Status(); cluster != nil {
		health.Standby = h.Gateway == nil
		if cluster.Fault != "" {
			health.Faults = append(health.Faults, "etcd: cannot be followed")
		}
	}
	if health.Faults != nil {
		health.Status = schema.Degraded
	}
	return jsonAnswer(http.StatusOK, health)
}

func (h *handler) getReadiness(r *http.Request) (answer, error) {
	select {
	case <-h.Stopping:
		return answer{}, errNotReady
	default:
	}
	if h.Gateway == nil && h.Cluster != nil {
		return answer{}, refuse(http.StatusServiceUnavailable, "", "this host is the standby: use the pair's address")
	} else if !h.Ready {
		return answer{}, errNotReady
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
