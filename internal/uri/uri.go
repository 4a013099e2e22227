// Package uri compares the URIs that name users, groups and calls, each by the rules of its
// scheme: RFC 3261 section 19.1.4 for sip and sips, RFC 3966 section 4 for tel, RFC 8141 section 3
// for urn, and RFC 3986 section 6.2.2 for the rest.
//
// In SIP, most parameters count only if both URIs have them. So equality is not transitive, and
// no one spelling can stand for a URI. Equal URIs have the same Key, and Equal has the last word.
//
// Only Key and Map allocate, for URIs of up to 255 bytes.
package uri

import (
	"bytes"
	"hash/maphash"
	"net/netip"
	"strings"
)

// room is enough for the key of a URI of 255 bytes.
const room = 320

// significantParameters are those that make two SIP URIs differ if only one has them.
var significantParameters = [...]string{"maddr", "method", "transport", "ttl", "user"}

// Equal reports whether two URIs name the same thing.
func Equal(a, b string) bool {
	if a == b {
		return true
	}
	var roomA, roomB [room]byte
	keyA, restA := appendKey(roomA[:0], a)
	keyB, restB := appendKey(roomB[:0], b)
	return bytes.Equal(keyA, keyB) && restA.agreesWith(restB) && restB.agreesWith(restA)
}

// Key returns a string that equal URIs have in common. For most URIs that is the URI itself.
func Key(uri string) string {
	var buffer [room]byte
	if key, _ := appendKey(buffer[:0], uri); string(key) != uri {
		return string(key)
	}
	return uri
}

// Hash returns a hash that equal URIs have in common.
func Hash(seed maphash.Seed, uri string) uint64 {
	var buffer [room]byte
	key, _ := appendKey(buffer[:0], uri)
	return maphash.Bytes(seed, key)
}

// A remainder is the parts of a URI whose order does not matter, and that its key leaves out.
type remainder struct {
	parameters, headers string
	isTelephone         bool
}

func appendKey(key []byte, uri string) ([]byte, remainder) {
	scheme, rest, hasScheme := strings.Cut(uri, ":")
	if !hasScheme {
		return append(key, uri...), remainder{}
	}
	key = append(appendText(key, scheme, anyCase), ':')
	switch string(key) {
	case "sip:", "sips:":
		return appendSIP(key, rest)
	case "tel:":
		number, parameters, _ := strings.Cut(rest, ";")
		return appendText(key, number, anyCase|digits), remainder{parameters: parameters, isTelephone: true}
	case "urn:":
		namespace, name, _ := strings.Cut(rest, ":")
		if end := strings.IndexAny(name, "?#"); end >= 0 {
			name = name[:end]
		}
		return appendText(append(appendText(key, namespace, anyCase), ':'), name, keepEscapes), remainder{}
	}
	if rest, hasAuthority := strings.CutPrefix(rest, "//"); hasAuthority {
		end := strings.IndexAny(rest, "/?#")
		if end < 0 {
			end = len(rest)
		}
		host := strings.LastIndexByte(rest[:end], '@') + 1
		key = appendText(append(key, "//"...), rest[:host], 0)
		return appendText(appendHost(key, rest[host:end]), rest[end:], 0), remainder{}
	}
	return appendText(key, rest, 0), remainder{}
}

func appendSIP(key []byte, rest string) ([]byte, remainder) {
	host := strings.IndexByte(rest, '@') + 1
	key = appendText(key, rest[:host], sipMarks)
	rest, headers, _ := strings.Cut(rest[host:], "?")
	hostAndPort, parameters, _ := strings.Cut(rest, ";")
	key = appendHost(key, hostAndPort)
	for _, name := range significantParameters {
		if value, found := lookUp(parameters, ";", name); found {
			key = append(append(append(key, ';'), name...), '=')
			key = appendText(key, value, anyCase|sipMarks)
		}
	}
	return key, remainder{parameters: parameters, headers: headers}
}

// appendHost writes an IPv6 address in one way (RFC 5954), and a port without leading zeros.
func appendHost(key []byte, hostAndPort string) []byte {
	host, port := hostAndPort, ""
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		host, port = host[:colon], host[colon+1:]
	}
	var address netip.Addr
	if len(host) > 2 && host[0] == '[' && host[len(host)-1] == ']' {
		address, _ = netip.ParseAddr(host[1 : len(host)-1]) // Anything else is compared as a name.
	}
	if address.IsValid() {
		key = append(address.AppendTo(append(key, '[')), ']')
	} else {
		key = appendText(key, host, anyCase)
	}
	if port != "" {
		key = append(append(key, ':'), strings.TrimLeft(port, "0")...)
	}
	return key
}

// agreesWith reports whether other has each of r's parameters and headers that it must have, and
// the same values for those that it has.
func (r remainder) agreesWith(other remainder) bool {
	for parameter := range strings.SplitSeq(r.parameters, ";") {
		name, value, _ := strings.Cut(parameter, "=")
		rules := anyCase | sipMarks
		if r.isTelephone && (strings.HasPrefix(value, "+") || strings.EqualFold(name, "ext")) {
			rules |= digits
		}
		theirs, found := lookUp(other.parameters, ";", name)
		if name != "" && (found && !sameText(value, theirs, rules) || !found && r.isTelephone) {
			return false
		}
	}
	for header := range strings.SplitSeq(r.headers, "&") {
		name, value, _ := strings.Cut(header, "=")
		if theirs, found := lookUp(other.headers, "&", name); name != "" && (!found || !sameText(value, theirs, sipMarks)) {
			return false
		}
	}
	return true
}

// lookUp returns the value of a name in a list of name=value.
func lookUp(list, separator, name string) (value string, found bool) {
	for item := range strings.SplitSeq(list, separator) {
		if itsName, value, _ := strings.Cut(item, "="); item != "" && sameText(itsName, name, anyCase|sipMarks) {
			return value, true
		}
	}
	return "", false
}
