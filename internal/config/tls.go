package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"

	"mbmsgw/internal/config/strict"
)

// ClientTLS says how to verify a server, and which certificate to present. Any field may be empty.
type ClientTLS struct {
	CAFile, ServerName string
	CertFile, KeyFile  string // both or neither
}

// readClientTLS returns nil if the section is absent.
func readClientTLS(v strict.Value, dir string) *ClientTLS {
	if !v.Present() {
		return nil
	}
	c := &ClientTLS{fileName(v.Get("ca_file"), dir), domainName(v.Get("server_name")), fileName(v.Get("cert_file"), dir), fileName(v.Get("key_file"), dir)}
	if (c.CertFile == "") != (c.KeyFile == "") {
		v.Failf("has only one of cert_file and key_file: give both, or neither")
	}
	return c
}

// Load reads the files. It returns nil for a nil ClientTLS.
func (c *ClientTLS) Load() (*tls.Config, error) {
	if c == nil {
		return nil, nil
	}
	cfg := &tls.Config{ServerName: c.ServerName, MinVersion: tls.VersionTLS12}
	if c.CAFile != "" {
		pem, err := os.ReadFile(c.CAFile)
		if err != nil {
			return nil, err
		}
		cfg.RootCAs = x509.NewCertPool()
		if !cfg.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%q holds no certificate: name a PEM file", c.CAFile)
		}
	}
	if c.CertFile != "" {
		pair, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("%w: name readable PEM files of a certificate and its key", err)
		}
		cfg.Certificates = []tls.Certificate{pair}
	}
	return cfg, nil
}
