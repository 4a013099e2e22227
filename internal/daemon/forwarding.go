package daemon

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"mbmsgw/internal/config"
	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/host/policy"
)

// runForwarding lets the fast path send RTP on whenever the host allows it, until ctx ends. It
// runs beside the gateway's start, since attaching to an interface takes tens of milliseconds.
func (a *activeGateway) runForwarding(ctx context.Context) {
	hostChanged := make(chan struct{}, 1)
	a.running.Go(func() { policy.Watch(ctx, func() { signal(hostChanged) }) })
	defer a.fastpath.SetForwarding(false)

	var bearersChanged <-chan struct{} // It stays nil until changes to the host are sure to be noticed.
	for logged := "not yet"; ; bearersChanged = a.bearersChanged {
		select {
		case <-ctx.Done():
			return
		case <-hostChanged:
		case <-bearersChanged:
		}
		a.fastpath.SetForwarding(a.fastpath.Forwarding()) // It forgets its routes without waiting for the checks.
		obstacle := a.prepareForwarding()
		a.fastpath.SetForwarding(obstacle == nil)
		if state := fmt.Sprint(obstacle); state != logged {
			logged = state
			a.logForwarding(obstacle)
		}
	}
}

// signal leaves a token in a channel of capacity 1, unless one is there.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (a *activeGateway) logForwarding(obstacle error) {
	if obstacle == nil {
		a.log.Info("the fast path forwards speech in the kernel")
	} else {
		a.log.Warn("the fast path does not forward: speech goes through the workers", "reason", obstacle)
	}
}

// prepareForwarding attaches the programs that forward, or says why there must be no forwarding.
func (a *activeGateway) prepareForwarding() error {
	ingress, all := a.forwardingInterfaces()
	if a.cfg.FastpathForward == config.FastpathAuto {
		if err := policy.Check(all); err != nil {
			return fmt.Errorf("%w, which forwarded packets would skip: set fastpath_forward to on to allow that", err)
		}
	}
	return a.fastpath.AttachForwarding(ingress, slices.Concat(ingress[0], ingress[1], a.bearerInterfaces()))
}

// forwardingInterfaces returns, by peer, the interfaces on which the stack receives that peer's
// packets, and all the interfaces that those packets pass. One that is missing is left out.
func (a *activeGateway) forwardingInterfaces() (ingress [2][]nic.Interface, all []nic.Interface) {
	var named []nic.Interface
	for _, name := range a.cfg.FastpathInterfaces {
		if port, err := nic.Find(name); err == nil {
			all = append(all, port)
			if top, err := nic.Above(port); err == nil {
				named = append(named, top)
			}
		}
	}
	for peer, address := range []netip.Addr{a.cfg.Gateway.Controlling.Address, a.cfg.Gateway.Client.Address} {
		ingress[peer] = slices.Clone(named)
		if holder, err := nic.With(address); err == nil {
			ingress[peer] = append(ingress[peer], holder)
		}
		if parent, err := nic.Holding(address); err == nil {
			all = append(all, parent)
		}
	}
	return ingress, slices.Concat(all, ingress[0], ingress[1])
}

// bearerInterfaces returns the interfaces by which the bearers' packets leave.
func (a *activeGateway) bearerInterfaces() (interfaces []nic.Interface) {
	a.linksMu.Lock()
	defer a.linksMu.Unlock()
	for _, t := range slices.Concat(a.links, a.addedLinks) {
		interfaces = append(interfaces, t.iface)
	}
	return interfaces
}
