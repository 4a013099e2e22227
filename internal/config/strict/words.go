package strict

import (
	"regexp"
	"strconv"
	"strings"
)

const maxQuoted = 80 // bytes

// Quote makes text from a document safe and short enough for a message.
func Quote(s string) string {
	if len(s) > maxQuoted {
		return strconv.Quote(strings.ToValidUTF8(s[:maxQuoted], "")) + "…"
	}
	return strconv.Quote(s)
}

var plainKey = regexp.MustCompile(`^[\w-]{1,80}$`)

// secretLike finds what may be a secret that a missing space has made part of a key.
var secretLike = regexp.MustCompile(`[[:xdigit:]]{32,}`)

func quoteKey(key string) string {
	if name, _, has := strings.Cut(key, ":"); has {
		key = name + ":…"
	}
	key = secretLike.ReplaceAllString(key, "…")
	if plainKey.MatchString(key) {
		return key
	}
	return Quote(key)
}

// alternatives returns "a, b or c".
func alternatives(names []string) string {
	last := len(names) - 1
	if last == 0 {
		return names[0]
	}
	return strings.Join(names[:last], ", ") + " or " + names[last]
}

// nearest returns the known key of which an unknown key is most likely a misspelling.
func nearest(key string, known []string) (best string, found bool) {
	if len(key) > maxQuoted {
		return "", false
	}
	limit := 1 + len(key)/5
	for _, candidate := range known {
		if d := distance(strings.ToLower(key), candidate); d <= limit {
			best, found, limit = candidate, true, d-1
		}
	}
	return best, found
}

// distance counts the bytes to add, drop, change or swap with their neighbour
// to turn a into b.
func distance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				d[i][j] = 1 + min(d[i-2][j-2], d[i-1][j], d[i][j-1])
			default:
				d[i][j] = 1 + min(d[i-1][j-1], d[i-1][j], d[i][j-1])
			}
		}
	}
	return d[len(a)][len(b)]
}
