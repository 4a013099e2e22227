package sim

import (
	"fmt"
	"net/netip"
	"time"

	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/wire"
	"mbmsgw/unicast"
)

// What a socket is for.
const (
	speech       = true
	floorControl = false
)

// A socket is read by the World, which gives each datagram to its handler.
type socket struct {
	*udp.Socket
	handle func([]byte)
	key    wire.KeyID // the key that protects the socket's messages, or 0
}

// listen and join return nil, and end the run, if they fail.
func (w *World) listen(address netip.Addr, isSpeech bool, handle func([]byte)) *socket {
	s, err := udp.Listen(netip.AddrPortFrom(address, 0), udp.Options{})
	return w.watch(s, err, isSpeech, handle)
}

func (w *World) join(group netip.AddrPort, isSpeech bool, handle func([]byte)) *socket {
	conn, err := udp.Join(w.Link, group)
	var s *udp.Socket
	if err == nil {
		s, err = udp.Adopt(conn)
	}
	return w.watch(s, err, isSpeech, handle)
}

func (w *World) watch(opened *udp.Socket, err error, isSpeech bool, handle func([]byte)) *socket {
	if err != nil {
		w.check(fmt.Errorf("open a simulated peer's socket: %w", err))
		return nil
	}
	s := &socket{Socket: opened, handle: handle}
	w.sockets[s] = struct{}{}
	w.check(w.poller.Add(opened, s, isSpeech))
	return s
}

// close must not be called by a handler.
func (w *World) close(s *socket) {
	if _, open := w.sockets[s]; open {
		w.outbox.Flush()
		w.poller.Remove(s.Socket)
		s.Close()
		delete(w.sockets, s)
	}
}

func (w *World) read(s *socket) {
	for n := udp.Batch; n == udp.Batch; {
		n = w.inbox.Read(s.Socket)
		for i := range n {
			datagram, _, _ := w.inbox.Datagram(i)
			datagram = w.unseal(s, datagram)
			if datagram != nil {
				s.handle(datagram)
			}
		}
	}
}

// send reports false if the simulated network has lost the datagram.
func (w *World) send(from *socket, to netip.AddrPort, datagram []byte) bool {
	if w.lose() {
		return false
	}
	if from.key != 0 {
		datagram = w.keyring.Seal(from.key, datagram)
	}
	w.outbox.Send(from.Socket, to, datagram, &w.sent)
	return true
}

// ports are one end of a leg's side.
type ports struct {
	media, floor *socket
	gateway      unicast.Endpoints
}

func (w *World) openPorts(address netip.Addr, onMedia, onFloor func([]byte)) ports {
	return ports{media: w.listen(address, speech, onMedia), floor: w.listen(address, floorControl, onFloor)}
}

// endpoints multiplexes RTCP with media, since the port above media may belong to another program.
func (p ports) endpoints() unicast.Endpoints {
	return unicast.Endpoints{Media: p.media.Local(), RTCP: p.media.Local(), Floor: p.floor.Local()}
}

// A tuner holds the sockets that receive one subchannel.
type tuner struct {
	sub     wire.Subchannel
	sockets []*socket
}

func (w *World) tune(sub wire.Subchannel, handle func([]byte)) *tuner {
	t := &tuner{sub, []*socket{w.join(sub.Media(), speech, handle)}}
	if sub.Floor() != sub.Media() {
		t.sockets = append(t.sockets, w.join(sub.Floor(), floorControl, handle))
	}
	return t
}

// linger is how long a subchannel is still heard after it has been left, for the
// packets that are on their way.
const linger = 200 * time.Millisecond

func (w *World) leave(t *tuner) {
	if t != nil {
		w.After(linger, func() {
			for _, s := range t.sockets {
				w.close(s)
			}
		})
	}
}
