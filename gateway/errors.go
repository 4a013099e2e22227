package gateway

import (
	"errors"
	"fmt"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/unicast"
)

// The kinds of refusal, for errors.Is. A request that is refused changes nothing,
// unless an ErrStore says otherwise.
var (
	ErrInvalid  = errors.New("invalid")
	ErrNotFound = errors.New("not found")
	ErrConflict = errors.New("conflict")      // with the present state
	ErrFull     = errors.New("limit reached") // a limit, the port range or the host's descriptors
	ErrStore    = errors.New("not stored")
	ErrClosed   = errors.New("the gateway has stopped")
)

// An Error is a refusal, in words for whoever made the request.
type Error struct {
	Kind error
	// Field is the key at fault, as the API or the configuration file spells it
	// ("controlling.media"). It may be empty.
	Field string
	// Message gives the cause and the fix. What it repeats of the request is quoted.
	Message string
}

func (e *Error) Error() string {
	if e.Field == "" {
		return e.Message
	}
	return e.Field + ": " + e.Message
}

func (e *Error) Unwrap() error { return e.Kind }

func refuse(kind error, field, format string, args ...any) error {
	return &Error{Kind: kind, Field: field, Message: fmt.Sprintf(format, args...)}
}

// refuseForPorts makes a refusal of a worker.PortsError, and returns any other error as it is.
func refuseForPorts(err error) error {
	var lack *worker.PortsError
	if !errors.As(err, &lack) {
		return err
	}
	fix := "raise the limit on open files"
	if errors.Is(lack.Err, unicast.ErrNoPorts) {
		fix = "widen unicast.ports"
	}
	return refuse(ErrFull, lack.Peer.String(), "needs ports of its own, as its endpoints are unknown or another leg's too, but: %v: %s", lack.Err, fix)
}

func invalid(field, format string, args ...any) error {
	return refuse(ErrInvalid, field, format, args...)
}
