package fastpath

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/host/nic"
)

// Attachments are held by file descriptors. So they cannot replace another program, and they
// end when the process does, even after a crash. Only one goroutine at a time may call Attach
// or Prune, and only one AttachForwarding.

// The programs' names.
const (
	xdpProgram     = "mbmsgw_dedup"
	discardProgram = "mbmsgw_discard"
	forwardProgram = "mbmsgw_forward"
	learnProgram   = "mbmsgw_learn"
)

// attachments are one program's, by interface index.
type attachments map[int]link.Link

// update attaches the program to these interfaces, and detaches it from all others.
func (a attachments) update(interfaces []nic.Interface, attach func(nic.Interface) (link.Link, error)) error {
	err := a.prune()
	for index, attached := range a {
		if !slices.ContainsFunc(interfaces, func(i nic.Interface) bool { return i.Index == index }) {
			err = errors.Join(err, attached.Close())
			delete(a, index)
		}
	}
	for at, i := range interfaces {
		if a[i.Index] != nil || slices.Contains(interfaces[:at], i) {
			continue
		}
		if attached, attachErr := attach(i); attachErr == nil {
			a[i.Index] = attached
		} else {
			err = errors.Join(err, attachErr)
		}
	}
	return err
}

// prune forgets the interfaces that have been deleted, since new interfaces may reuse their indices.
func (a attachments) prune() (err error) {
	for index, attached := range a {
		info, infoErr := attached.Info()
		if infoErr == nil && (info.XDP() != nil && info.XDP().Ifindex == 0 || info.TCX() != nil && info.TCX().Ifindex == 0) {
			err = errors.Join(err, attached.Close())
			delete(a, index)
		}
	}
	return err
}

// Attach makes the kernel discard repeat copies on these interfaces, and on no others: in the
// driver if it has XDP, and otherwise at TC ingress. Call it again when an interface has been
// replaced.
func (p *Path) Attach(interfaces ...nic.Interface) error {
	err := p.discarding.update(interfaces, p.attachDiscard)
	p.attached.Store(len(interfaces) > 0 && !slices.ContainsFunc(interfaces, func(i nic.Interface) bool { return p.discarding[i.Index] == nil }))
	return err
}

// Prune forgets the interfaces that have been deleted.
func (p *Path) Prune() error {
	before := len(p.discarding)
	err := p.discarding.prune()
	if len(p.discarding) < before {
		p.attached.Store(false)
	}
	return err
}

// Attached implements gateway.Fastpath.
func (p *Path) Attached() bool { return p.attached.Load() }

func (p *Path) attachDiscard(i nic.Interface) (link.Link, error) {
	program, err := p.program(xdpProgram)
	if err != nil {
		return nil, err
	}
	attached, err := link.AttachXDP(link.XDPOptions{Program: program, Interface: i.Index, Flags: link.XDPDriverMode})
	if err == nil {
		return attached, nil
	}
	whyNotXDP := explainXDP(i, program, err)
	if !i.TakesFrames {
		return nil, fmt.Errorf("%w, and no Ethernet frames arrive by that link: name in fastpath_interfaces the NIC by which the copies arrive", whyNotXDP)
	}
	// It runs before the program that forwards, which may be there already.
	if attached, err = p.attachTC(discardProgram, i, ebpf.AttachTCXIngress, link.Head()); err != nil {
		return nil, fmt.Errorf("%w; %w", whyNotXDP, err)
	}
	if p.OnFallback != nil {
		p.OnFallback(i, whyNotXDP)
	}
	return attached, nil
}

func (p *Path) attachTC(name string, i nic.Interface, hook ebpf.AttachType, anchor link.Anchor) (link.Link, error) {
	program, err := p.program(name)
	if err != nil {
		return nil, err
	}
	attached, err := link.AttachTCX(link.TCXOptions{Program: program, Interface: i.Index, Attach: hook, Anchor: anchor})
	switch {
	case errors.Is(err, ebpf.ErrNotSupported), errors.Is(err, unix.EINVAL):
		return nil, fmt.Errorf("a TC program on link %q needs Linux 6.6 or later: %w", i.Name, err)
	case err != nil:
		return nil, fmt.Errorf("attach a TC program to link %q: %w", i.Name, err)
	}
	return attached, nil
}

// AttachForwarding says on which interfaces the kernel may take each peer's RTP to send it on, by
// forwarding.Peer, and by which it may send. It detaches from all others. An interface that does
// not carry Ethernet frames is left to the sockets. Nothing is forwarded before SetForwarding.
func (p *Path) AttachForwarding(ingress [2][]nic.Interface, egress []nic.Interface) error {
	usable := func(list []nic.Interface) []nic.Interface {
		return slices.DeleteFunc(slices.Clone(list), func(i nic.Interface) bool { return !i.TakesFrames })
	}
	for peer, list := range ingress {
		list = usable(list)
		for slot := range p.settings.ingress[peer] {
			var index int
			if slot < len(list) {
				index = list[slot].Index
			}
			p.settings.ingress[peer][slot].Store(uint32(index))
		}
	}
	// Other programs on the way in keep their say, and those on the way out see what the worker sent.
	return errors.Join(
		p.forwarding.update(usable(slices.Concat(ingress[:]...)), func(i nic.Interface) (link.Link, error) {
			return p.attachTC(forwardProgram, i, ebpf.AttachTCXIngress, link.Tail())
		}),
		p.learning.update(usable(egress), func(i nic.Interface) (link.Link, error) {
			return p.attachTC(learnProgram, i, ebpf.AttachTCXEgress, link.Head())
		}),
	)
}
