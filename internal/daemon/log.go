package daemon

import (
	"context"
	"io"
	"log/slog"
	"sync"
	"time"

	"mbmsgw/internal/config"
)

// The log accepts a burst of logBurst records, and then logRate records a second. Debug
// records, which an operator has asked for, are not limited.
const logBurst, logRate = 1000, 10

func newLogger(w io.Writer, format config.LogFormat, level slog.Leveler) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	var handler slog.Handler = slog.NewTextHandler(w, options)
	if format == config.LogJSON {
		handler = slog.NewJSONHandler(w, options)
	}
	return slog.New(limitedHandler{handler, new(rateLimiter)})
}

// A limitedHandler drops the records that exceed the rate limit, and adds their number to the next
// record that it writes. Handlers derived from it share its limit.
type limitedHandler struct {
	slog.Handler
	*rateLimiter
}

type rateLimiter struct {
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

// take reports whether a record may be written now. If so, it also returns the number of records
// that have been suppressed since the last one was written.
func (l *rateLimiter) take(now time.Time) (suppressed int, ok bool) {
	const each = time.Second / logRate
	l.mu.Lock()
	defer l.mu.Unlock()
	ahead := max(l.until.Sub(now), 0)
	if ahead >= logBurst*each {
		l.suppressed++
		return 0, false
	}
	suppressed, l.suppressed, l.until = l.suppressed, 0, now.Add(ahead+each)
	return suppressed, true
}

func (h limitedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return limitedHandler{h.Handler.WithAttrs(attrs), h.rateLimiter}
}

func (h limitedHandler) WithGroup(name string) slog.Handler {
	return limitedHandler{h.Handler.WithGroup(name), h.rateLimiter}
}
