package udp

import (
	"net/netip"
	"unsafe"
)

// returns keeps refused datagrams until they can be passed to their sockets' OnRefusal.
// Flush cannot call OnRefusal itself, because Flush may run in the middle of a Send, and
// OnRefusal usually sends. There is room for one full Outbox. Further datagrams are only
// counted.
type returns struct {
	count, used int
	datagrams   [outboxDatagrams]returned
	bytes       [outboxBytes]byte
}

type returned struct {
	socket  *Socket
	to      netip.AddrPort
	payload []byte
	tally   *Tally
}

func (r *returns) add(s *Socket, d *queuedDatagram) {
	payload := unsafe.Slice(d.payload.Base, d.payload.Len)
	if s.OnRefusal == nil || r.count == len(r.datagrams) || len(payload) > len(r.bytes)-r.used {
		return
	}
	kept := append(r.bytes[r.used:r.used], payload...)
	r.datagrams[r.count] = returned{s, d.to.get(), kept, d.tally}
	r.count, r.used = r.count+1, r.used+len(kept)
}

// Return passes the datagrams that have been refused since the last call to their
// sockets' OnRefusal, and sends whatever those functions queue.
func (o *Outbox) Return() {
	r := &o.returns
	for done := 0; done < r.count; o.Flush() { // Flush may add to the count
		for ; done < r.count; done++ {
			d := &r.datagrams[done]
			d.socket.OnRefusal(d.to, d.payload, d.tally)
		}
	}
	r.count, r.used = 0, 0
}
