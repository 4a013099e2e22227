package bench

// A kind is one of the systems that are compared. A round measures them in this order or its
// reverse, which puts the gateway next to each peer that a target compares it with.
type kind uint8

const (
	rtpengine kind = iota
	sockets
	kernelNAT
	fastpath
	dropAll
)

// kinds has each system's name on the command line, and its title in the report.
var kinds = [...]struct{ name, title string }{
	rtpengine: {"rtpengine", "rtpengine"},
	sockets:   {"sockets", "sockets"},
	kernelNAT: {"nat", "kernel NAT"},
	fastpath:  {"fastpath", "fast path"},
	dropAll:   {"drop-all", "drop-all"},
}

// Systems returns the names of all the systems that can be measured.
func Systems() (names []string) {
	for _, k := range kinds {
		names = append(names, k.name)
	}
	return names
}

func (k kind) String() string { return kinds[k].title }

func (k kind) isGateway() bool { return k == sockets || k == fastpath }
