package unicast

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
)

// A block is the ports of one set of sockets: an even one for media (RFC 3550
// section 11), the next for RTCP, the next for floor control, and one unused.
const blockSize = 4

// ErrNoPorts means that every block of the port range is in use.
var ErrNoPorts = errors.New("no free ports")

// A PortRange is the local ports that the gateway may use, both ends included.
type PortRange struct {
	First, Last uint16
}

func (r PortRange) String() string { return fmt.Sprintf("%d-%d", r.First, r.Last) }

// Contains reports whether port is in the range.
func (r PortRange) Contains(port uint16) bool { return r.First <= port && port <= r.Last }

// Blocks returns how many sets of sockets the range holds on one address.
func (r PortRange) Blocks() int {
	return max(int(r.Last)-r.firstEven()+1+blockSize-int(channels), 0) / blockSize
}

func (r PortRange) firstEven() int { return (int(r.First) + 1) &^ 1 }

// Ports lends out the blocks of a range on one address. It is safe for
// concurrent use. The block that has been free longest goes first, so that
// late packets of an old call do not reach a new call.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Ports struct {
	address netip.Addr
	span    PortRange

	mu   sync.Mutex
	free []uint16
}

// NewPorts returns a pool in which every block is free.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
func NewPorts(address netip.Addr, span PortRange) *Ports {
	p := &Ports{address: address, span: span}
	for i := range span.Blocks() {
		p.free = append(p.free, uint16(span.firstEven()+i*blockSize))
	}
	return p
}

// Free returns the number of free blocks.
func (p *Ports) Free() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.free)
}

// Spare moves the blocks that begin at these endpoints to the back of the queue, so that they
// are still free when the legs that had them before a restart are restored.
func (p *Ports) Spare(endpoints map[netip.AddrPort]bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var others, spared []uint16
	for _, first := range p.free {
		if endpoints[netip.AddrPortFrom(p.address, first)] {
			spared = append(spared, first)
		} else {
			others = append(others, first)
		}
	}
	p.free = slices.Concat(others, spared)
}

// take takes the block that begins at preferredPort if that is free, and otherwise the block
// that has been free longest. It reports false if no block is free.
func (p *Ports) take(preferredPort uint16) (first uint16, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.free) == 0 {
		return 0, false
	}
	if preferredPort != 0 {
		if at := slices.Index(p.free, preferredPort); at >= 0 {
			p.free = slices.Delete(p.free, at, at+1)
			return preferredPort, true
		}
	}
	first, p.free = p.free[0], p.free[1:]
	return first, true
}

func (p *Ports) giveBack(first uint16) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.free = append(p.free, first)
}
