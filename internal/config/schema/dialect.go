package schema

import (
	"slices"

	"mbmsgw/internal/config/strict"
	"mbmsgw/mbms"
)

// dialects has the names of the clients' dialects, from mbms.StandardClient on.
var dialects = []string{"standard", "mcop"}

// Dialect reads a dialect of clients. It returns the zero value if there is none.
func Dialect(v strict.Value) mbms.ClientDialect {
	if !v.Present() {
		return 0
	}
	return strict.Choice[mbms.ClientDialect](v, dialects) + mbms.StandardClient
}

func dialectNamed(name string) mbms.ClientDialect {
	return mbms.ClientDialect(slices.Index(dialects, name) + 1)
}

func nameOfDialect(d mbms.ClientDialect) string {
	if d == 0 {
		return ""
	}
	return dialects[d-mbms.StandardClient]
}
