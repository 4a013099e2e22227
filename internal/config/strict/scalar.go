package strict

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// scalar returns a single value as it is written. In JSON, null stands for an
// absent key; in YAML, a key with nothing after it is more likely a mistake.
func (v Value) scalar(want kind) (string, bool) {
	switch {
	case v.doc.yaml && v.node != nil && v.node.kind == null:
		v.Failf("has no value: give one, or remove the key")
	case !v.is(want):
	case len(v.node.text) > maxText:
		v.Failf("is %d bytes long: use at most %d", len(v.node.text), maxText)
	default:
		return v.node.text, true
	}
	return "", false
}

// Text returns the value as it is written, or "" if it is absent. YAML's
// guesses at types play no part: 000001130014 stays those twelve characters.
func (v Value) Text() string {
	s, _ := v.scalar(text)
	return s
}

// Bool returns false if the value is absent.
func (v Value) Bool() bool {
	s, ok := v.scalar(boolean)
	switch strings.ToLower(s) {
	case "true", "yes", "on":
		return true
	case "false", "no", "off":
	default:
		if ok {
			v.Failf("%s is not a boolean: write true or false", Quote(s))
		}
	}
	return false
}

// Parse converts text, or returns fallback if the value is absent or wrong.
// An error from parse must give the cause and the fix.
func Parse[T any](v Value, fallback T, parse func(string) (T, error)) T {
	s, ok := v.scalar(text)
	if !ok {
		return fallback
	}
	result, err := parse(s)
	if err != nil {
		v.Failf("%v", err)
		return fallback
	}
	return result
}

// Int reads a whole number from low to high, in decimal or after 0x in hex. It
// returns fallback if the value is absent or wrong.
func Int[T ~int | ~int64 | ~uint8 | ~uint16 | ~uint32](v Value, fallback, low, high T) T {
	s, ok := v.scalar(number)
	if !ok {
		return fallback
	}
	digits, base := s, 10
	if rest, hex := strings.CutPrefix(strings.ToLower(s), "0x"); hex {
		digits, base = rest, 16
	}
	switch n, err := strconv.ParseInt(digits, base, 64); {
	case err != nil:
		v.Failf("%s is not a whole number in range: use %d to %d", Quote(s), low, high)
	case base == 10 && len(s) > 1 && s[0] == '0':
		v.Failf("%s could be octal or decimal: remove the leading zero", Quote(s))
	case n < int64(low) || n > int64(high):
		v.Failf("%d is out of range: use %d to %d", n, low, high)
	default:
		return T(n)
	}
	return fallback
}

// Choice returns the index of the value among names, in any letter case. It
// returns 0 if the value is absent or wrong.
func Choice[T ~int | ~uint8](v Value, names []string) T {
	s, ok := v.scalar(text)
	i := slices.Index(names, strings.ToLower(s))
	if ok && i < 0 {
		v.Failf("%s is not a choice here: use %s", Quote(s), alternatives(names))
	}
	return T(max(i, 0))
}

const maxDuration = 24 * time.Hour

// Duration reads a time with its unit, from shortest to 24 hours. It returns
// fallback if the value is absent or wrong.
func Duration(v Value, fallback, shortest time.Duration) time.Duration {
	return Parse(v, fallback, func(s string) (time.Duration, error) {
		d, err := time.ParseDuration(strings.ReplaceAll(s, " ", ""))
		switch {
		case err != nil && s != "" && strings.Trim(s, "0123456789.") == "":
			return 0, fmt.Errorf("%s has no unit: add ms or s, as in 500ms or 30s", Quote(s))
		case err != nil:
			return 0, fmt.Errorf("%s is not a duration: write it as in 500ms, 30s or 2m", Quote(s))
		case d < shortest || d > maxDuration:
			return 0, fmt.Errorf("%s is out of range: use %s to %gh", Quote(s), shortest, maxDuration.Hours())
		}
		return d, nil
	})
}
