package daemon

import (
	"context"
	"sync"

	"mbmsgw/internal/mb2"
	"mbmsgw/internal/ng"
	"mbmsgw/internal/sip"
)

// frontEnds are the protocols that drive a gateway besides HTTP. Those that are not
// configured are nil, but for mb2.
type frontEnds struct {
	mb2 *mb2.Controller
	ng  *ng.Server
	sip *sip.Service
}

// startFrontEnds runs them until ctx ends, even if one of them fails to start.
func (d *daemon) startFrontEnds(ctx context.Context, running *sync.WaitGroup) (err error) {
	cfg := d.cfg
	if d.mb2, err = mb2.New(cfg.MB2.Settings(), cfg.Declared, d.gateway, d.log); err != nil {
		return cfg.Locate("state_dir", err)
	}
	if len(cfg.MB2.Peers) > 0 {
		running.Go(func() { d.mb2.Run(ctx, cfg.StateDir == "") })
	}
	if cfg.SIP != nil {
		if d.sip, err = sip.Listen(*cfg.SIP, d.gateway, d.log); err != nil {
			return cfg.Locate("sip.listen", err)
		}
		running.Go(func() { d.sip.Serve(ctx) })
	}
	if cfg.NG != nil {
		if d.ng, err = ng.Listen(*cfg.NG, d.gateway, d.log); err != nil {
			return cfg.Locate("ng.listen", err)
		}
		running.Go(func() { d.ng.Serve(ctx) })
	}
	return nil
}
