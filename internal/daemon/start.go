package daemon

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"time"

	"mbmsgw/internal/config"
	"mbmsgw/internal/metrics"
	"mbmsgw/internal/signalling/api"
)

// listen binds the API's socket. The API's health check fails as soon as ctx ends. The caller closes
// the server.
func (d *daemon) listen(ctx context.Context) (*api.Server, error) {
	access, err := ReadAccess(d.cfg)
	if err != nil {
		return nil, err
	}
	d.access.Store(&access)
	d.service.Store(&metrics.Service{Version: d.options.Version})
	toPeers := new(http.Transport) // unlike the default transport, this one uses no proxy
	if d.cfg.Cluster != nil {
		toPeers.TLSClientConfig, _ = d.cfg.Cluster.PeerTLS.Load() // ReadAccess has already reported any error
	}
	server, err := api.Listen(d.cfg.API.Listen, api.Options{
		Access: func() api.Access { return *d.access.Load() },
		Backend: func() api.Backend {
			b := d.active.Load().backend()
			b.Cluster = d.member.Load()
			return b
		},
		Metrics: metrics.Handler(d.metricSources), Stopping: ctx.Done(), Log: d.log,
		SendBuffer: d.cfg.Gateway.Client.SendBuffer, Peers: &http.Client{Transport: toPeers, Timeout: 2 * time.Second},
	})
	return server, d.cfg.Locate("api.listen", err)
}

// metricSources returns what a scrape of the metrics reads. Any goroutine may call it.
func (d *daemon) metricSources() metrics.Service {
	service := *d.service.Load()
	service.Cluster = d.member.Load().Status()
	if a := d.active.Load(); a != nil {
		service.Gateway, service.Links, service.MB2, service.NG, service.SIP = a.gateway, a.interfaceNames(), a.mb2.Status(), a.ng, a.sip
	}
	return service
}

// ReadAccess reads the API's token and certificate, and checks that the other secrets named by the
// configuration can be loaded.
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
	if cfg.Cluster != nil {
		_, err = cfg.ClusterSettings()
	}
	return access, err
}

// logStart logs the effective settings, including defaults and the values that come from the host.
func (a *activeGateway) logStart(ctx context.Context) {
	stats, ok := a.stats(ctx)
	if !ok {
		return
	}
	for _, b := range stats.Bearers {
		a.log.Info("bearer", "tmgi", b.TMGI, "link", b.Link.String(), "source", b.Link.Source, "ttl", b.Link.TTL, "dscp", b.Link.DSCP,
			"general_purpose", b.GeneralPurpose, "groups", b.Subchannels.Groups, "subchannels", b.Room, "profile", b.Profile)
	}
	for _, err := range a.gateway.NotRestored() {
		a.log.Warn("not restored as it was", "what", err)
	}
	cfg := &a.cfg.Gateway
	if cfg.Workers > 0 && stats.Workers > cfg.Workers {
		a.log.Warn("there are more workers than configured, since stored calls have their ports", "workers", stats.Workers)
	}
	if asked := cfg.Controlling; stats.ReceiveBuffer < asked.ReceiveBuffer || stats.SendBuffer < asked.SendBuffer {
		a.log.Warn("the kernel has capped the socket buffers: grant CAP_NET_ADMIN, or raise the caps", "receive", stats.ReceiveBuffer, "send", stats.SendBuffer,
			"cure", fmt.Sprintf("sysctl -w net.core.rmem_max=%d net.core.wmem_max=%d", asked.ReceiveBuffer, asked.SendBuffer))
	}
	a.log.Info("ready", "version", a.options.Version, "config", a.cfg.File, "api", a.url, "token", a.cfg.API.TokenFile != "",
		"controlling", cfg.Controlling.Address, "client", cfg.Client.Address, "ports", cfg.Ports.String(),
		"workers", stats.Workers, "fastpath", stats.Fastpath, "bearers", len(stats.Bearers), "sessions", stats.Sessions, "legs", stats.Legs)
}
