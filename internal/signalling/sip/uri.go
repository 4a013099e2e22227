package sip

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"mbmsgw/gateway"
	"mbmsgw/internal/signalling/sip/agent"
	"mbmsgw/internal/uri"
)

// checkURI refuses what the gateway would refuse as a leg's user.
func checkURI(field, text string) error {
	scheme, rest, _ := strings.Cut(text, ":")
	if scheme == "" || rest == "" || len(text) > gateway.MaxURI || !utf8.ValidString(text) ||
		strings.ContainsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }) {
		message := fmt.Sprintf("%.80q is not a URI of up to %d bytes, without spaces or line breaks: write it as in sip:name@example.org", text, gateway.MaxURI)
		return &gateway.Error{Kind: gateway.ErrInvalid, Field: field, Message: message}
	}
	return nil
}

// headerURI makes a URI safe to use in a request line or between < and >. It percent-encodes every
// byte that a URI may not contain, or that would add headers to the URI.
func headerURI(text string) string {
	var safe strings.Builder
	for _, b := range []byte(text) {
		if b <= ' ' || b > '~' || strings.IndexByte("<>\"\\^`{|}?#", b) >= 0 {
			fmt.Fprintf(&safe, "%%%02X", b)
		} else {
			safe.WriteByte(b)
		}
	}
	return safe.String()
}

// canonical returns the form in which two spellings of an identity are equal. It leaves out all
// parameters, since a SIP core may add its own to an identity that it asserts.
func canonical(identity string) string {
	identity = strings.TrimSpace(identity)
	host := strings.IndexByte(identity, '@') + 1
	if end := strings.IndexByte(identity[host:], ';'); end >= 0 {
		identity = identity[:host+end]
	}
	return uri.Key(identity)
}

// identities returns the canonical URIs in the value of a P-Asserted-Identity header. It ignores
// anything inside a quoted display name, even if that looks like a URI.
func identities(header string) (uris []string) {
	for _, item := range agent.SplitList(header) {
		address, _ := agent.Address(item)
		if !strings.Contains(item, "<") { // This header has no parameters of its own, so a semicolon may be the user's.
			address = item
		}
		if address = canonical(address); strings.Contains(address, ":") && !strings.Contains(address, `"`) {
			uris = append(uris, strings.TrimSpace(address))
		}
	}
	return uris
}

// mangled returns a session identity in the form in which clients built on the MCOP SDK report it.
var mangled = strings.NewReplacer("<", "", ">", "", ";", "", "gr", "").Replace
