package sip

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"

	sipmsg "github.com/emiago/sipgo/sip"
)

// headerURI parses a URI and makes it safe to use in a request line or between < and >. It
// percent-encodes every byte that a URI may not contain, or that would add headers to the URI.
func headerURI(uri string) (parsed sipmsg.Uri, err error) {
	var safe strings.Builder
	for _, b := range []byte(uri) {
		if b <= ' ' || b > '~' || strings.IndexByte("<>\"\\^`{|}?#", b) >= 0 {
			fmt.Fprintf(&safe, "%%%02X", b)
		} else {
			safe.WriteByte(b)
		}
	}
	if err := sipmsg.ParseUri(safe.String(), &parsed); err != nil || parsed.Wildcard {
		return parsed, fmt.Errorf("%q is not a URI: write it as in sip:name@example.org", uri)
	}
	return parsed, nil
}

// canonical returns the form in which two spellings of an identity are equal: without
// parameters and escapes, and with scheme and host in lower case (RFC 3261 section 19.1.4).
func canonical(uri string) string {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(uri), ":")
	at := strings.LastIndexByte(rest, '@') + 1
	user := rest[:at]
	if unescaped, err := url.PathUnescape(user); err == nil {
		user = unescaped
	}
	host, _, _ := strings.Cut(rest[at:], ";")
	return strings.ToLower(scheme) + ":" + user + strings.ToLower(host)
}

var quoted, bracketed = regexp.MustCompile(`"(\\.|[^"\\])*"`), regexp.MustCompile(`<[^<>]*>|[^\s,<>]+:[^\s,<>]+\s*(,|$)`)

// identities returns the canonical URIs in the value of a P-Asserted-Identity header. It ignores
// anything inside a quoted display name, even if that looks like a URI.
func identities(header string) (uris []string) {
	for _, found := range bracketed.FindAllString(quoted.ReplaceAllString(header, ""), -1) {
		uris = append(uris, canonical(strings.Trim(found, "<>, \t")))
	}
	return uris
}

// mangled returns a session identity in the form in which clients built on the MCOP SDK report it.
var mangled = strings.NewReplacer("<", "", ">", "", ";", "", "gr", "").Replace
