package daemon

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"mbmsgw/internal/config"
)

func TestTheLogIsRateLimited(t *testing.T) {
	var out strings.Builder
	handler, start := newLogger(&out, config.LogText, slog.LevelInfo).Handler(), time.Now()
	write := func(at time.Duration) {
		if err := handler.Handle(t.Context(), slog.NewRecord(start.Add(at), slog.LevelWarn, "flap", 0)); err != nil {
			t.Fatal(err)
		}
	}
	for range logBurst + 500 {
		write(0)
	}
	write(time.Second)
	if n := strings.Count(out.String(), "\n"); n != logBurst+1 || !strings.HasSuffix(out.String(), "records_suppressed=500\n") {
		t.Errorf("%d records, ending in %q", n, out.String()[out.Len()-60:])
	}
}
