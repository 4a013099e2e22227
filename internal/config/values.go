package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"mbmsgw/internal/config/strict"
	"mbmsgw/unicast"
)

var sizeForm = regexp.MustCompile(`(?i)^(\d{1,9}) ?([KM])iB$`)

// size reads a number of bytes. It takes only the units that mean one thing.
func size(v strict.Value, fallback, low, high int) int {
	return strict.Parse(v, fallback, func(s string) (int, error) {
		parts := sizeForm.FindStringSubmatch(s)
		if parts == nil {
			return 0, fmt.Errorf("%s is not a size: write a whole number of KiB or MiB, as in 8MiB", strict.Quote(s))
		}
		n, _ := strconv.ParseInt(parts[1], 10, 64) // at most nine digits
		if n <<= 10; strings.EqualFold(parts[2], "M") {
			n <<= 10
		}
		if n < int64(low) || n > int64(high) {
			return 0, fmt.Errorf("%s is out of range: use %s to %s", s, formatSize(low), formatSize(high))
		}
		return int(n), nil
	})
}

func formatSize(bytes int) string {
	if bytes%(1<<20) == 0 {
		return fmt.Sprintf("%dMiB", bytes>>20)
	}
	return fmt.Sprintf("%dKiB", bytes>>10)
}

func parsePortRange(s string) (unicast.PortRange, error) {
	from, to, _ := strings.Cut(s, "-")
	first, err1 := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, err2 := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if cmp.Or(err1, err2) != nil || first == 0 || last < first {
		return unicast.PortRange{}, fmt.Errorf("%s is not a range of ports: write the lowest and the highest, from 1 to 65535, as in 21000-31999", strict.Quote(s))
	}
	return unicast.PortRange{First: uint16(first), Last: uint16(last)}, nil
}

// hostAddress reads the address of one host.
func hostAddress(v strict.Value) netip.Addr {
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

// prefix reads a prefix, or one address.
func prefix(v strict.Value) netip.Prefix {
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

// parseName accepts the name of a file or a link, if it is safe to print.
func parseName(s string) (string, error) {
	switch {
	case s == "":
		return "", errors.New("is empty: give a name")
	case strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) }):
		return "", fmt.Errorf("%s has an unprintable character: remove it", strict.Quote(s))
	}
	return s, nil
}

// fileName reads the name of a file, relative to dir.
func fileName(v strict.Value, dir string) string {
	name := strict.Parse(v, "", parseName)
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(dir, name)
}

// readList reads a list in which nothing may be repeated.
func readList[T comparable](v strict.Value, limit int, read func(strict.Value) T) (list []T) {
	for _, item := range v.Items(limit) {
		value := read(item)
		if !item.Present() {
			item.Failf("is empty: remove it")
		} else if slices.Contains(list, value) {
			item.Failf("is listed twice: remove one")
		}
		list = append(list, value)
	}
	return list
}
