package config

import (
	"errors"
	"fmt"
	"strings"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/strict"
)

// An Error is what is wrong with a file. Its text has a line for each problem:
// "file:line: key: cause: fix".
type Error struct {
	File     string
	Problems []strict.Problem
}

func (e *Error) Error() string {
	lines := make([]string, len(e.Problems))
	for i, p := range e.Problems {
		lines[i] = fmt.Sprintf("%s:%d: %s", e.File, p.Line, p)
	}
	return strings.Join(lines, "\n")
}

// Locate blames err on the value at a path, such as "api.listen". If err is a
// *gateway.Error, its Field continues the path. Locate returns an *Error, or err
// itself if that is nil or there is no key to blame.
func (c *Config) Locate(path string, err error) error {
	if err == nil {
		return nil
	}
	message := err.Error()
	if refusal, ok := errors.AsType[*gateway.Error](err); ok {
		path, message = strict.Join(path, refusal.Field), refusal.Message
	}
	if path == "" {
		return err
	}
	// The gateway's index skips the bearers that come over MB2, so convert it to the file's index.
	var bearer int
	if n, _ := fmt.Sscanf(path, "bearers[%d]", &bearer); n == 1 && bearer < len(c.bearerIndexes) {
		path = fmt.Sprintf("bearers[%d%s", c.bearerIndexes[bearer], path[strings.IndexByte(path, ']'):])
	}
	return &Error{c.File, []strict.Problem{{Line: c.lines.Of(path), Path: path, Message: message}}}
}
