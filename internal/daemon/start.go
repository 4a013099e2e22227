package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"mbmsgw/gateway"
	"mbmsgw/internal/api"
	"mbmsgw/internal/metrics"
	"mbmsgw/internal/nic"
	"mbmsgw/mbms"
)

// findLinks returns the gateway's configuration with its bearers' links complete.
func (d *daemon) findLinks() (gateway.Config, error) {
	cfg := d.cfg.Gateway
	cfg.Bearers = slices.Clone(cfg.Bearers)
	var errs []error
	for i := range cfg.Bearers {
		errs = append(errs, d.findLink(fmt.Sprintf("bearers[%d]", i), &cfg.Bearers[i]))
	}
	return cfg, errors.Join(errs...)
}

// linkNames returns the links that the gateway's packets use, as far as is known.
func (d *daemon) linkNames() []string {
	cfg, names := &d.cfg.Gateway, slices.Clone(d.cfg.FastpathInterfaces)
	for _, address := range []netip.Addr{cfg.Controlling.Address, cfg.Client.Address} {
		if link, err := nic.Holding(address); err == nil {
			names = append(names, link.Name)
		}
	}
	for _, b := range cfg.Bearers {
		names = append(names, b.Link.Name)
	}
	slices.Sort(names)
	return slices.Compact(names)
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
	options := api.Options{Metrics: metrics.Handler(d.gateway, d.options.Version, d.linkNames()...), Ready: ready, Log: d.log}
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
	if asked := cfg.Controlling; stats.ReceiveBuffer < asked.ReceiveBuffer || stats.SendBuffer < asked.SendBuffer {
		d.log.Warn("the kernel has capped the socket buffers: grant CAP_NET_ADMIN, or raise the caps", "receive", stats.ReceiveBuffer, "send", stats.SendBuffer,
			"cure", fmt.Sprintf("sysctl -w net.core.rmem_max=%d net.core.wmem_max=%d", asked.ReceiveBuffer, asked.SendBuffer))
	}
	d.log.Info("ready", "version", d.options.Version, "config", d.cfg.File, "api", url, "token", d.cfg.API.TokenFile != "",
		"controlling", cfg.Controlling.Address, "client", cfg.Client.Address, "ports", cfg.Ports.String(),
		"workers", stats.Workers, "fastpath", stats.Fastpath, "bearers", len(stats.Bearers), "sessions", stats.Sessions, "legs", stats.Legs)
}
