package api

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"time"
)

// The limits on a client.
const (
	maxHeader     = 16 << 10 // bytes
	headerTimeout = 5 * time.Second
	readTimeout   = 10 * time.Second
	writeTimeout  = 30 * time.Second
	idleTimeout   = 2 * time.Minute
	// stopGrace is how long requests that are under way may delay a stop.
	stopGrace = 2 * time.Second
)

// A Server is the API's listening socket.
type Server struct {
	listener net.Listener
	options  Options
	scheme   string
}

// Listen binds the API's socket, with TLS if there is a certificate. Without a
// token it refuses any address but loopback. The caller closes the Server.
func Listen(address netip.AddrPort, options Options) (*Server, error) {
	options = options.withDefaults()
	exposed := !address.Addr().IsLoopback()
	if exposed && !options.Access().Token.IsSet() {
		return nil, fmt.Errorf("%s would let other hosts control the gateway: set api.token_file, or listen on 127.0.0.1", address)
	}
	network := "tcp"
	if address.Addr().Is4() {
		network = "tcp4" // or 0.0.0.0 would take in IPv6 as well
	}
	listener, err := net.ListenTCP(network, net.TCPAddrFromAddrPort(address))
	if err != nil {
		return nil, fmt.Errorf("%w: use an address of this host, and a port that is free", err)
	}

	s := &Server{listener: listener, options: options, scheme: "http"}
	if options.Access().Certificate != nil {
		s.scheme = "https"
		s.listener = tls.NewListener(listener, &tls.Config{
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return options.Access().Certificate, nil },
			MinVersion:     tls.VersionTLS12,
		})
	} else if exposed {
		options.Log.Warn("the API token will cross the network in the clear: set api.tls", "listen", address)
	}
	return s, nil
}

// URL returns where the API is served, as in "http://127.0.0.1:8380".
func (s *Server) URL() string { return s.scheme + "://" + s.listener.Addr().String() }

// Close closes the socket, if Serve has not.
func (s *Server) Close() { _ = s.listener.Close() }

// Serve serves the API until ctx ends, and then lets requests that are
// under way finish. It returns an error only if the socket fails.
func (s *Server) Serve(ctx context.Context) error {
	server := &http.Server{
		Handler:           New(s.options),
		MaxHeaderBytes:    maxHeader,
		ReadHeaderTimeout: headerTimeout, ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		// Anybody can fail a TLS handshake, so that must not fill the log.
		ErrorLog: slog.NewLogLogger(s.options.Log.Handler(), slog.LevelDebug),
	}
	defer server.Close()
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(s.listener) }()
	select {
	case err := <-failed:
		return fmt.Errorf("serve the API: %w", err)
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopGrace)
	defer cancel()
	_ = server.Shutdown(grace) // Close cuts off whoever is left
	return nil
}
