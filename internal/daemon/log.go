package daemon

import (
	"context"
	"io"
	"log/slog"
	"sync"
	"time"

	"mbmsgw/internal/config"
)

// The log takes this many records at once, and then this many a second. Debug
// records, which an operator has asked for, are not limited.
const logBurst, logRate = 1000, 10

func newLogger(w io.Writer, format config.LogFormat, level slog.Leveler) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	var handler slog.Handler = slog.NewTextHandler(w, options)
	if format == config.LogJSON {
		handler = slog.NewJSONHandler(w, options)
	}
	return slog.New(limitedHandler{handler, new(allowance)})
}

type limitedHandler struct {
	slog.Handler
	*allowance
}

type allowance struct {
	mu         sync.Mutex
	until      time.Time // when the records so far would have been written at logRate
	suppressed int
}

func (h limitedHandler) Handle(ctx context.Context, r slog.Record) error {
	if r.Level > slog.LevelDebug {
		suppressed, ok := h.take(r.Time)
		if !ok {
			return nil
		}
		if suppressed > 0 {
			r.AddAttrs(slog.Int("records_suppressed", suppressed))
		}
	}
	return h.Handler.Handle(ctx, r)
}

// take reports whether a record may be written, and how many before it were not.
func (a *allowance) take(now time.Time) (suppressed int, ok bool) {
	const each = time.Second / logRate
	a.mu.Lock()
	defer a.mu.Unlock()
	ahead := max(a.until.Sub(now), 0)
	if ahead >= logBurst*each {
		a.suppressed++
		return 0, false
	}
	suppressed, a.suppressed, a.until = a.suppressed, 0, now.Add(ahead+each)
	return suppressed, true
}

func (h limitedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return limitedHandler{h.Handler.WithAttrs(attrs), h.allowance}
}

func (h limitedHandler) WithGroup(name string) slog.Handler {
	return limitedHandler{h.Handler.WithGroup(name), h.allowance}
}
