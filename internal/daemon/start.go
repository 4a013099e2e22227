package daemon

import (
	"context"
	"crypto/tls"
	"fmt"

	"mbmsgw/internal/api"
	"mbmsgw/internal/config"
	"mbmsgw/internal/metrics"
)

func (d *daemon) listen(ready func() bool) (*api.Server, error) {
	access, err := ReadAccess(d.cfg)
	if err != nil {
		return nil, err
	}
	d.access.Store(&access)
	d.service.Store(&metrics.Service{Version: d.options.Version})
	server, err := api.Listen(d.cfg.API.Listen, api.Options{
		Access:  func() api.Access { return *d.access.Load() },
		Metrics: metrics.Handler(d.gateway, d.describe),
		MB2:     d.mb2.Status, SIP: d.sip, SendBuffer: d.cfg.Gateway.Client.SendBuffer,
		Ready: ready, Log: d.log,
	})
	return server, d.cfg.Locate("api.listen", err)
}

func (d *daemon) describe() metrics.Service {
	service := *d.service.Load()
	service.Links, service.MB2, service.NG, service.SIP = d.linkNames(), d.mb2.Status(), d.ng, d.sip
	return service
}

// ReadAccess reads the API's token and certificate, and tries the other secrets that a
// configuration names.
func ReadAccess(cfg *config.Config) (access api.Access, err error) {
	access.Pprof = cfg.API.Pprof
	if cfg.API.TokenFile != "" {
		if access.Token, err = api.ReadToken(cfg.API.TokenFile); err != nil {
			return access, cfg.Locate("api.token_file", err)
		}
	}
	if cfg.API.CertFile != "" {
		pair, err := tls.LoadX509KeyPair(cfg.API.CertFile, cfg.API.KeyFile)
		if err != nil {
			return access, cfg.Locate("api.tls", fmt.Errorf("%w: name readable PEM files of a certificate and its key", err))
		}
		access.Certificate = &pair
	}
	for i, secure := range cfg.MB2.TLS {
		if _, err := secure.Load(); err != nil {
			return access, cfg.Locate(fmt.Sprintf("mb2.peers[%d].tls", i), err)
		}
	}
	return access, nil
}

// logStart says what is running, with the defaults and the host's part filled in.
func (d *daemon) logStart(ctx context.Context, url string) {
	stats, ok := d.stats(ctx)
	if !ok {
		return
	}
	for _, b := range stats.Bearers {
		d.log.Info("bearer", "tmgi", b.TMGI, "link", b.Link.String(), "source", b.Link.Source, "ttl", b.Link.TTL, "dscp", b.Link.DSCP,
			"general_purpose", b.GeneralPurpose, "groups", b.Subchannels.Groups, "subchannels", b.Subchannels.Len(), "profile", b.Profile)
	}
	for _, err := range d.gateway.NotRestored() {
		d.log.Warn("not restored as it was", "what", err)
	}
	cfg := &d.cfg.Gateway
	if cfg.Workers > 0 && stats.Workers > cfg.Workers {
		d.log.Warn("there are more workers than configured, since stored calls have their ports", "workers", stats.Workers)
	}
	if asked := cfg.Controlling; stats.ReceiveBuffer < asked.ReceiveBuffer || stats.SendBuffer < asked.SendBuffer {
		d.log.Warn("the kernel has capped the socket buffers: grant CAP_NET_ADMIN, or raise the caps", "receive", stats.ReceiveBuffer, "send", stats.SendBuffer,
			"cure", fmt.Sprintf("sysctl -w net.core.rmem_max=%d net.core.wmem_max=%d", asked.ReceiveBuffer, asked.SendBuffer))
	}
	d.log.Info("ready", "version", d.options.Version, "config", d.cfg.File, "api", url, "token", d.cfg.API.TokenFile != "",
		"controlling", cfg.Controlling.Address, "client", cfg.Client.Address, "ports", cfg.Ports.String(),
		"workers", stats.Workers, "fastpath", stats.Fastpath, "bearers", len(stats.Bearers), "sessions", stats.Sessions, "legs", stats.Legs)
}
