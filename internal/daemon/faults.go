package daemon

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"mbmsgw/gateway"
)

// faultInterval is how often the control loop reads the fault counters.
const faultInterval = 10 * time.Second

// A faultLog turns the growth of the fault counters into warnings. However many
// faults there are, each report is at most one record.
type faultLog struct {
	log    *slog.Logger
	before gateway.Stats // the counters at the previous report
}

// report logs the faults that have occurred since the previous report, if there are any.
func (f *faultLog) report(now gateway.Stats) {
	var dropped, refused, refusing, attrs []slog.Attr
	for i, total := range now.Drops {
		reason, n := gateway.Drop(i), total-f.before.Drops[i]
		if n == 0 || !reason.IsFault() {
			continue
		}
		dropped = append(dropped, slog.Uint64(reason.String(), n))
		if reason == gateway.DropStranger {
			attrs = append(attrs, slog.String("recent_stranger", now.Stranger.String()))
		}
	}
	for _, b := range now.Bearers {
		if b.Refusing {
			refusing = append(refusing, slog.String(b.TMGI.String(), b.Link.String()))
		}
		n := b.Refused
		if i := slices.IndexFunc(f.before.Bearers, func(old gateway.Bearer) bool { return old.TMGI == b.TMGI }); i >= 0 {
			n -= min(f.before.Bearers[i].Refused, n)
		}
		if n > 0 {
			refused = append(refused, slog.Uint64(b.TMGI.String(), n))
		}
	}
	if n := now.Expired - f.before.Expired; n > 0 {
		attrs = append(attrs, slog.Uint64("sessions_expired", n))
	}
	if now.FastpathIdle && now.Missed > f.before.Missed {
		attrs = append(attrs, slog.String("fastpath", "it is attached but takes no packet: name in fastpath_interfaces the NIC by which the packets arrive"))
	}
	if now.StoreFault != nil {
		attrs = append(attrs, slog.String("store", now.StoreFault.Error()))
	}
	f.before = now

	if len(dropped)+len(refused)+len(refusing)+len(attrs) > 0 {
		groups := []slog.Attr{slog.GroupAttrs("dropped", dropped...), slog.GroupAttrs("no_free_subchannel", refused...), slog.GroupAttrs("link_refuses_packets", refusing...)}
		attrs = append(groups, attrs...)
		f.log.LogAttrs(context.Background(), slog.LevelWarn, "faults in the last "+faultInterval.String(), attrs...)
	}
}
