package api

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"

	"mbmsgw/gateway"
	"mbmsgw/internal/state/cluster"
)

const (
	// chosenKey, in the query of a redirection, says that a new group is to stay at the pair
	// to which it was redirected.
	chosenKey = "chosen"
	// passedHeader marks a request that another pair has passed on.
	passedHeader = "Mbmsgw-Passed"
)

// redirect sends the client to a pair's active host, with the same method and body.
func redirect(r *http.Request, to cluster.Contact, chosen bool) answer {
	location := *r.URL
	if query := location.Query(); chosen {
		query.Set(chosenKey, "1")
		location.RawQuery = query.Encode()
	}
	return answer{http.StatusTemporaryRedirect, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", to.URL+location.RequestURI())
		w.WriteHeader(http.StatusTemporaryRedirect)
	})}
}

// redirectOrRefuse handles a request that this host cannot serve itself. For any other
// request, handled is false.
func (h *handler) redirectOrRefuse(route route, r *http.Request) (a answer, handled bool, err error) {
	switch id := r.PathValue("id"); {
	case route.local:
	case h.Gateway == nil && (h.Cluster == nil || h.Cluster.URL == ownOrigin(r)):
		return a, true, refuse(http.StatusServiceUnavailable, "", "the gateway is starting, stopping or taking over: try again")
	case h.Gateway == nil:
		return redirect(r, h.Cluster.Contact, false), true, nil
	case id != "" && h.Cluster != nil && !route.choosesPair && !h.Gateway.Has(id):
		owner, err := h.Cluster.Owner(r.Context(), id)
		if owner != nil {
			return redirect(r, owner.Contact, false), true, nil
		}
		return a, err != nil, err
	}
	return a, false, nil
}

// choosePair returns the active host of the pair to which a new session belongs, or nil
// if the session belongs to this host's pair.
func (h *handler) choosePair(r *http.Request, spec gateway.SessionSpec) (*cluster.Host, error) {
	id := r.PathValue("id")
	if h.Cluster == nil || h.Gateway.Has(id) || len(id) > gateway.MaxID || len(spec.Group) > gateway.MaxURI {
		return nil, nil
	}
	return h.Cluster.Place(r.Context(), id, spec.Group, r.URL.Query().Has(chosenKey))
}

// tellOthers repeats a request about a user at every other pair, since any pair may have the
// user's legs, now or later. The repeated request carries the caller's own token.
func tellOthers[T any](h *handler, r *http.Request, body T) error {
	others := h.Cluster.Others()
	if r.Header.Get(passedHeader) != "" {
		return nil
	}
	coded, _ := json.Marshal(body) // our own types can all be written
	errs := make([]error, len(others))
	var telling sync.WaitGroup
	for i, other := range others {
		telling.Go(func() {
			if err := h.tell(other, r, coded); err != nil {
				errs[i] = fmt.Errorf("pair %s: %w", other.Pair, err)
			}
		})
	}
	telling.Wait()
	if err := cmp.Or(errs...); err != nil {
		return refuse(http.StatusBadGateway, "", "it is in force here, but not everywhere, so repeat it: %v", err)
	}
	return nil
}

func (h *handler) tell(other cluster.Host, r *http.Request, body []byte) error {
	request, err := http.NewRequestWithContext(r.Context(), r.Method, other.URL+r.URL.RequestURI(), bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header = http.Header{passedHeader: {h.Cluster.Pair}, "Authorization": r.Header["Authorization"]}
	response, err := h.Peers.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, _ = io.Copy(io.Discard, io.LimitReader(response.Body, maxBody)) // so that the connection is used again
	// A pair answers 400 if it lacks the bearer, which is no failure: pairs may have different bearers.
	if response.StatusCode != http.StatusNoContent && response.StatusCode != http.StatusBadRequest {
		return errors.New(response.Status)
	}
	return nil
}

var errNoCluster = refuse(http.StatusNotFound, "", "this gateway is of no cluster, or has yet to join it: see the section cluster, and the log")

func (h *handler) getCluster(*http.Request) (answer, error) {
	if h.Cluster == nil {
		return answer{}, errNoCluster
	}
	return jsonAnswer(http.StatusOK, h.Cluster.Status()), nil
}

func (h *handler) setClusterDrain(r *http.Request) (answer, error) {
	switch err := readNothing(r); {
	case err != nil:
		return answer{}, err
	case h.Cluster == nil:
		return answer{}, errNoCluster
	case !h.Cluster.Drain(r.Method == http.MethodPut):
		return answer{}, gateway.ErrClosed
	}
	return noContent, nil
}
