package config

import (
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/config/strict"
	"mbmsgw/unicast"
)

var sizeForm = regexp.MustCompile(`(?i)^(\d{1,9}) ?([KM])iB$`)

// size reads a number of bytes. It accepts only KiB and MiB, since KB and MB are ambiguous.
func size(v strict.Value, fallback, low, high int) int {
	return strict.Parse(v, fallback, func(s string) (int, error) {
		parts := sizeForm.FindStringSubmatch(s)
		if parts == nil {
			return 0, fmt.Errorf("%s is not a size: write a whole number of KiB or MiB, as in 8MiB", strict.Quote(s))
		}
		n, _ := strconv.ParseInt(parts[1], 10, 64) // at most nine digits
		n <<= 10
		if strings.EqualFold(parts[2], "M") {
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

// fileName reads the name of a file, relative to dir.
func fileName(v strict.Value, dir string) string {
	name := schema.Name(v)
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(dir, name)
}
