package api

import (
	"errors"
	"io"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/strict"
)

const (
	maxBody     = 64 << 10 // bytes
	defaultPage = 100
)

// readJSON converts a request's body with read, and fails if anything in it is
// wrong or unread.
func readJSON[T any](r *http.Request, read func(strict.Value) T) (result T, err error) {
	data, err := readBody(r)
	if err != nil {
		return result, err
	}
	document := strict.JSON(data)
	result = read(document.Root())
	return result, finish(document)
}

// readNothing accepts no body, or an empty object.
func readNothing(r *http.Request) error {
	data, err := readBody(r)
	if err != nil || len(data) == 0 {
		return err
	}
	document := strict.JSON(data)
	document.Root().Empty()
	return finish(document)
}

func finish(document *strict.Document) error {
	if faults := document.Finish(); len(faults) > 0 {
		return newProblem(http.StatusBadRequest, faults...)
	}
	return nil
}

func readBody(r *http.Request) ([]byte, error) {
	if declared := r.Header.Get("Content-Type"); !mayBeJSON(declared) {
		return nil, refuse(http.StatusUnsupportedMediaType, "", "the body is declared as %s: send it with Content-Type: application/json", strict.Quote(declared))
	}
	data, err := io.ReadAll(r.Body)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, refuse(http.StatusRequestEntityTooLarge, "", "the body is longer than %d bytes: send one session, leg or report at a time", maxBody)
	}
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "", "the body did not arrive whole (%v): send it again", err)
	}
	return data, nil
}

// mayBeJSON also accepts a missing type, and the form type that curl -d declares. A web page
// gains nothing from that: PUT and DELETE need a preflight, which is refused.
func mayBeJSON(contentType string) bool {
	mediaType, _, _ := mime.ParseMediaType(contentType)
	return contentType == "" || mediaType == "application/json" || mediaType == "application/x-www-form-urlencoded" ||
		strings.HasPrefix(mediaType, "application/") && strings.HasSuffix(mediaType, "+json")
}

// readQuery refuses parameters that are repeated, or not among those known.
func readQuery(r *http.Request, known ...string) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "", "the query is wrong (%v): percent-encode its values", err)
	}
	for key, values := range query {
		switch {
		case !slices.Contains(known, key):
			return nil, refuse(http.StatusBadRequest, "", "%s is not a known parameter: use %s", strict.Quote(key), strings.Join(known, " or "))
		case len(values) > 1:
			return nil, refuse(http.StatusBadRequest, key, "is repeated: keep one")
		}
	}
	return query, nil
}

// readCount reads a parameter from 1 to most, and returns fallback if the parameter is absent.
func readCount(query url.Values, key string, fallback, most int) (int, error) {
	if !query.Has(key) {
		return fallback, nil
	}
	n, err := strconv.Atoi(query.Get(key))
	if err != nil || n < 1 || n > most {
		return 0, refuse(http.StatusBadRequest, key, "%s is not a whole number in range: use 1 to %d", strict.Quote(query.Get(key)), most)
	}
	return n, nil
}

// readPage reads the query of a request for a list.
func readPage(r *http.Request) (gateway.Page, error) {
	query, err := readQuery(r, "limit", "after")
	if err != nil {
		return gateway.Page{}, err
	}
	limit, err := readCount(query, "limit", defaultPage, gateway.MaxPage)
	return gateway.Page{After: query.Get("after"), Limit: limit}, err
}
