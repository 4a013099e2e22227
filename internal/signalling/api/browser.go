package api

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"mbmsgw/internal/config/strict"
)

// checkNotFromPage refuses what a web page makes the operator's browser send.
// Loopback is no protection from that: the browser is on this host too.
func checkNotFromPage(r *http.Request, token Token) error {
	if crossOrigin(r) {
		return refuse(http.StatusForbidden, "", "the request comes from a web page of another origin: call the API from a program, without Origin and Sec-Fetch-Site")
	}
	// A page whose own name has been pointed at loopback (DNS rebinding) is of the
	// same origin, but it has to send that name, and it has no token.
	if !token.IsSet() && !isLoopbackName(r.Host) {
		return refuse(http.StatusForbidden, "", "the host %s is not loopback: use 127.0.0.1, [::1] or localhost, or set api.token_file", strict.Quote(r.Host))
	}
	return nil
}

func crossOrigin(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" && site != "none" && site != "same-origin" {
		return true
	}
	origin := r.Header.Get("Origin")
	return origin != "" && origin != ownOrigin(r)
}

func ownOrigin(r *http.Request) string {
	if r.TLS != nil {
		return "https://" + r.Host
	}
	return "http://" + r.Host
}

func isLoopbackName(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	address, err := netip.ParseAddr(host)
	return err == nil && address.IsLoopback() || strings.EqualFold(host, "localhost")
}
