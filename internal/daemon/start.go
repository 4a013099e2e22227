package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"

	"mbmsgw/gateway"
	"mbmsgw/internal/api"
	"mbmsgw/internal/metrics"
	"mbmsgw/internal/nic"
	"mbmsgw/mbms"
)

func (d *daemon) openGateway() (*gateway.Gateway, error) {
	cfg := d.cfg.Gateway
	cfg.Bearers = slices.Clone(cfg.Bearers)
	var errs []error
	for i := range cfg.Bearers {
		errs = append(errs, d.findLink(fmt.Sprintf("bearers[%d]", i), &cfg.Bearers[i]))
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	g, err := gateway.Open(cfg)
	return g, d.cfg.Locate("", err)
}

// findLink completes the Link of the bearer that is written at path.
func (d *daemon) findLink(path string, b *mbms.BearerConfig) error {
	blame := path + ".interface"
	found, err := nic.Find(b.Link.Name)
	if err != nil {
		return d.cfg.Locate(blame, err)
	}
	if !found.Up {
		d.log.Warn("a bearer's link is down: nothing reaches the bearer until it is up", "tmgi", b.TMGI, "interface", found.Name)
	}
	if b.Link.Source.IsValid() {
		blame = path + ".source"
	}
	b.Link, err = found.Link(*b)
	return d.cfg.Locate(blame, err)
}

func (d *daemon) listen(ready func() bool) (server *api.Server, err error) {
	cfg := d.cfg.API
	options := api.Options{Metrics: metrics.Handler(d.gateway, d.options.Version), Ready: ready, Log: d.log}
	if cfg.TokenFile != "" {
		if options.Token, err = api.ReadToken(cfg.TokenFile); err != nil {
			return nil, d.cfg.Locate("api.token_file", err)
		}
	}
	var certificate *tls.Certificate
	if cfg.CertFile != "" {
		pair, err := tls.LoadX509KeyPair(cfg.CertFile, cfg.KeyFile)
		if err != nil {
			return nil, d.cfg.Locate("api.tls", fmt.Errorf("%w: name readable PEM files of a certificate and its key", err))
		}
		certificate = &pair
	}
	server, err = api.Listen(cfg.Listen, certificate, options)
	return server, d.cfg.Locate("api.listen", err)
}

// logStart says what is running, with the defaults and the host's part filled in.
func (d *daemon) logStart(ctx context.Context, url string) {
	stats, ok := d.stats(ctx)
	if !ok {
		return
	}
	for _, b := range stats.Bearers {
		d.log.Info("bearer", "tmgi", b.TMGI, "interface", b.Link.Name, "source", b.Link.Source, "ttl", b.Link.TTL, "dscp", b.Link.DSCP,
			"general_purpose", b.GeneralPurpose, "groups", b.Subchannels.Groups, "subchannels", b.Subchannels.Len(), "profile", b.Profile)
	}
	cfg := &d.cfg.Gateway
	d.log.Info("ready", "version", d.options.Version, "config", d.cfg.File, "api", url, "token", d.cfg.API.TokenFile != "",
		"controlling", cfg.Controlling.Address, "client", cfg.Client.Address, "ports", cfg.Ports.String(),
		"workers", stats.Workers, "bearers", len(stats.Bearers), "sessions", stats.Sessions, "legs", stats.Legs)
}
