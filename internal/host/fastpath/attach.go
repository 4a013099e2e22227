package fastpath

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/host/nic"
)

// Attach attaches the program to the drivers of these interfaces, and detaches it from
// all others. Call it again when an interface has been replaced. Only one goroutine at a
// time may call Attach or Prune.
//
// The attachment is held by a file descriptor. So it cannot replace another XDP program,
// and it ends when the process does, even after a crash.
func (p *Path) Attach(links ...nic.Interface) error {
	err := p.Prune()
	if p.links == nil {
		p.links = map[int]link.Link{}
	}
	for index, attached := range p.links {
		if !slices.ContainsFunc(links, func(l nic.Interface) bool { return l.Index == index }) {
			err = errors.Join(err, attached.Close())
			delete(p.links, index)
		}
	}
	for _, l := range links {
		if p.links[l.Index] == nil {
			err = errors.Join(err, p.attach(l))
		}
	}
	p.attached.Store(len(links) > 0 && len(p.links) == len(links))
	return err
}

// Prune forgets the interfaces that have been deleted, since new interfaces may reuse
// their indices.
func (p *Path) Prune() (err error) {
	for index, attached := range p.links {
		if info, infoErr := attached.Info(); infoErr == nil && info.XDP().Ifindex == 0 {
			err = errors.Join(err, attached.Close())
			delete(p.links, index)
			p.attached.Store(false)
		}
	}
	return err
}

func (p *Path) attach(l nic.Interface) error {
	attached, err := link.AttachXDP(link.XDPOptions{Program: p.objects.Programs[programName], Interface: l.Index, Flags: link.XDPDriverMode})
	switch {
	case err == nil:
		p.links[l.Index] = attached
		return nil
	case errors.Is(err, unix.EBUSY), errors.Is(err, unix.EEXIST):
		return fmt.Errorf("link %q already has an XDP program: stop its owner, or use another link", l.Name)
	case errors.Is(err, unix.EOPNOTSUPP):
		return fmt.Errorf("the driver of link %q has no XDP: name in fastpath_interfaces the NIC by which the copies arrive", l.Name)
	default:
		return fmt.Errorf("attach to link %q: %w: see the kernel's log; a driver may want a smaller MTU, fewer queues or LRO off", l.Name, err)
	}
}

// Attached implements gateway.Fastpath.
func (p *Path) Attached() bool { return p.attached.Load() }
