// Package probe listens to a bearer as a client would: it follows Map Group To Bearer and Unmap
// Group To Bearer (TS 24.380 clause 10.3), and counts what it hears. It sends nothing but the
// kernel's multicast membership reports.
package probe

import (
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
)

const (
	maxGroups, maxSubchannels = 10_000, 1_000
	receiveBuffer             = 4 << 20
	// linger is how long the probe stays on a subchannel after an Unmap, to hear that message's
	// repeats and the last of the speech.
	linger = 2 * time.Second
	// forgetAfter is how long the probe stays on a subchannel after its last Map. A conversation
	// without listeners ends with no Unmap.
	forgetAfter = time.Minute
	// drain is how long Stop goes on reading.
	drain = 100 * time.Millisecond
)

// A Probe is a running receiver.
type Probe struct {
	link    *net.Interface // nil if the probe listens at a tunnel
	general *net.UDPConn
	readers sync.WaitGroup

	mu         sync.Mutex
	stopped    bool
	keys       protect.Keyring
	message    wire.Message
	groups     map[string]*group
	tuners     map[wire.Subchannel]*tuner
	byEndpoint map[netip.AddrPort]*tuner // used only at a tunnel
	report     Report                    // the totals; Report adds the groups
}

// A tuner is the sockets of one subchannel, and the group that it was last mapped for.
type tuner struct {
	group *group
	conns []*net.UDPConn
	leave *time.Timer
}

// Start joins the general purpose subchannel. The caller stops the Probe.
func Start(link *net.Interface, general netip.AddrPort, keys ...wire.Key) (p *Probe, err error) {
	p = newProbe(link, keys)
	p.general, err = p.join(general, nil)
	return p, err
}

func newProbe(link *net.Interface, keys []wire.Key) *Probe {
	return &Probe{link: link, keys: protect.NewKeyring(keys...), groups: map[string]*group{}, tuners: map[wire.Subchannel]*tuner{}, byEndpoint: map[netip.AddrPort]*tuner{}}
}

// Stop reads what has already arrived, leaves every multicast group and waits for the readers to
// end.
func (p *Probe) Stop() {
	p.mu.Lock()
	p.stopped = true
	conns := []*net.UDPConn{p.general}
	for _, t := range p.tuners {
		t.leave.Stop()
		conns = append(conns, t.conns...)
	}
	p.mu.Unlock()
	for _, conn := range conns {
		_ = conn.SetReadDeadline(time.Now().Add(drain)) // this fails only if the reader has ended
	}
	p.readers.Wait()
}

// join starts reading a multicast endpoint for a tuner. t is nil for the general purpose
// subchannel.
func (p *Probe) join(endpoint netip.AddrPort, t *tuner) (*net.UDPConn, error) {
	conn, err := udp.Join(p.link, endpoint)
	if err != nil {
		return nil, err
	}
	p.read(conn, func(datagram []byte) { p.handle(t, datagram) })
	return conn, nil
}

// read starts a goroutine that passes each datagram to handle, with p.mu held. The goroutine
// closes conn when a read fails.
func (p *Probe) read(conn *net.UDPConn, handle func([]byte)) {
	_ = conn.SetReadBuffer(receiveBuffer) // as much as the host allows
	p.readers.Go(func() {
		defer conn.Close()
		for buffer := make([]byte, udp.MaxTunnelled); ; {
			n, err := conn.Read(buffer)
			if err != nil {
				return
			}
			p.mu.Lock()
			handle(buffer[:n])
			p.mu.Unlock()
		}
	})
}

func (p *Probe) handle(t *tuner, datagram []byte) {
	if !wire.IsRTCP(datagram) {
		if id, err := wire.ParseRTP(datagram); err == nil && t != nil {
			t.group.speech(id)
		} else {
			p.report.Unknown++
		}
		return
	}
	trailer, mayBeProtected := protect.TrailerOf(datagram)
	datagram, _ = p.keys.Open(datagram)
	if datagram == nil || wire.CheckFraming(datagram) != nil {
		p.report.Unknown++
		if mayBeProtected {
			p.report.UnreadKey = trailer.Key
		}
		return
	}
	for len(datagram) > 0 {
		var packet []byte
		packet, datagram = wire.Next(datagram)
		switch m := &p.message; {
		case m.Parse(packet) != nil:
			p.report.Unknown++
		case m.Kind == wire.MapGroupToBearer:
			p.mapped(m)
		case m.Kind == wire.BearerAnnouncement:
			p.report.Announcements++
		case t == nil:
			p.report.Unknown++
		case m.Kind == wire.UnmapGroupToBearer:
			p.unmapped(t, m)
		default:
			t.group.control(m)
		}
	}
}

func (p *Probe) mapped(m *wire.Message) {
	uri, _ := m.GroupID()
	sub, _ := m.Subchannel()
	if !sub.Address.IsMulticast() {
		p.report.Unknown++
		return
	}
	g, t := p.groups[string(uri)], p.tuners[sub]
	if g == nil && len(p.groups) == maxGroups || t == nil && len(p.tuners) == maxSubchannels {
		p.report.NotFollowed, p.report.Reason = p.report.NotFollowed+1, "there are too many groups or subchannels"
		return
	}
	if g == nil {
		g = &group{Group: Group{URI: string(uri)}}
		p.groups[g.URI] = g
	}
	if t == nil && !p.stopped {
		t = p.tune(sub, g)
	}
	if t != nil {
		if t.group != g {
			t.group.lose(sub)
		}
		t.group = g
		t.leave.Reset(forgetAfter)
	}
	if !g.Mapped || g.Subchannel != sub.Media() {
		g.streams = nil // packets that went by unicast meanwhile must not count as a gap
	}
	g.Maps, g.Mapped, g.Subchannel = g.Maps+1, true, sub.Media()
}

func (p *Probe) unmapped(t *tuner, m *wire.Message) {
	if uri, _ := m.GroupID(); string(uri) == t.group.URI {
		t.group.Unmaps++
		t.group.Mapped, t.group.Talker = false, ""
		t.leave.Reset(linger)
	}
}

// tune joins a subchannel. If that fails, it records the reason in the report and returns nil.
func (p *Probe) tune(sub wire.Subchannel, g *group) *tuner {
	t := &tuner{group: g}
	for _, endpoint := range slices.Compact([]netip.AddrPort{sub.Media(), sub.Floor()}) {
		if p.link == nil {
			p.byEndpoint[endpoint] = t
			continue
		}
		conn, err := p.join(endpoint, t)
		if err != nil {
			p.report.NotFollowed, p.report.Reason = p.report.NotFollowed+1, err.Error()
			t.close()
			return nil
		}
		t.conns = append(t.conns, conn)
	}
	p.tuners[sub] = t
	t.leave = time.AfterFunc(forgetAfter, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		t.close()
		if p.tuners[sub] == t {
			delete(p.tuners, sub)
			maps.DeleteFunc(p.byEndpoint, func(_ netip.AddrPort, other *tuner) bool { return other == t })
			t.group.lose(sub)
		}
	})
	return t
}

func (t *tuner) close() {
	for _, conn := range t.conns {
		conn.Close()
	}
}
