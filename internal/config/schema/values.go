package schema

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"unicode"

	"mbmsgw/internal/config/strict"
	"mbmsgw/mbms"
)

// DSCP reads a Differentiated Services code point. The default is the one for speech,
// expedited forwarding (RFC 4594).
func DSCP(v strict.Value) uint8 { return strict.Int[uint8](v, 46, 0, 63) }

// HostAddress reads the address of one host.
func HostAddress(v strict.Value) netip.Addr {
	return strict.Parse(v, netip.Addr{}, func(s string) (netip.Addr, error) {
		a, err := netip.ParseAddr(s)
		if err != nil || a.Zone() != "" {
			return a, fmt.Errorf("%s is not an IP address: write it as in 192.0.2.1 or 2001:db8::1, with no name, port, length or zone", strict.Quote(s))
		}
		if a = a.Unmap(); a.IsUnspecified() || a.IsMulticast() {
			return a, fmt.Errorf("%s cannot be sent from: give one unicast address of this host", a)
		}
		return a, nil
	})
}

// Prefix reads a prefix, or one address.
func Prefix(v strict.Value) netip.Prefix {
	return strict.Parse(v, netip.Prefix{}, func(s string) (netip.Prefix, error) {
		if a, err := netip.ParseAddr(s); err == nil && a.Zone() == "" {
			a = a.Unmap()
			return netip.PrefixFrom(a, a.BitLen()), nil
		}
		switch p, err := netip.ParsePrefix(s); {
		case err != nil || p.Addr().Is4In6():
			return p, fmt.Errorf("%s is not an address or a prefix: write it as in 239.10.1.0/24 or ff3e::100/120", strict.Quote(s))
		case p != p.Masked():
			return p, fmt.Errorf("%s has bits set beyond its length: write %s, or %s alone", p, p.Masked(), p.Addr())
		default:
			return p, nil
		}
	})
}

// Name reads the name of a file or a network interface, which must be safe to print.
func Name(v strict.Value) string { return strict.Parse(v, "", parseName) }

func parseName(s string) (string, error) {
	switch {
	case s == "":
		return "", errors.New("is empty: give a name")
	case strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) }):
		return "", fmt.Errorf("%s has an unprintable character: remove it", strict.Quote(s))
	}
	return s, nil
}

// Endpoint reads an address and a port. An IPv4-mapped address becomes IPv4.
func Endpoint(v strict.Value) netip.AddrPort {
	return strict.Parse(v, netip.AddrPort{}, func(s string) (netip.AddrPort, error) {
		e, err := netip.ParseAddrPort(s)
		if err != nil || e.Addr().Zone() != "" {
			return e, fmt.Errorf("%s is not an IP address and port: write it as in 192.0.2.1:5000 or [2001:db8::1]:5000, with no name or zone", strict.Quote(s))
		}
		return netip.AddrPortFrom(e.Addr().Unmap(), e.Port()), nil
	})
}

// TMGI reads a bearer's identifier, the Temporary Mobile Group Identity, in hex.
func TMGI(v strict.Value) mbms.TMGI { return strict.Parse(v, mbms.TMGI{}, parseTMGI) }

func parseTMGI(s string) (mbms.TMGI, error) {
	tmgi, err := mbms.ParseTMGI(s)
	if err != nil {
		return tmgi, fmt.Errorf("%s is not a TMGI: write 12 hex digits, as in 00000100f110, or 6 for a service ID alone", strict.Quote(s))
	}
	return tmgi, nil
}
