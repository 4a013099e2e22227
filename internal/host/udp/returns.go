package udp

import (
	"net/netip"
	"unsafe"
)

// returns keeps refused datagrams for their sockets' OnRefusal. Flush cannot call that
// itself: it may run in the middle of a Send, and the callee will want to send.
// There is room for one full Outbox. Beyond that, a datagram is only counted.
type returns struct {
	count, used int
	letters     [outboxLetters]returned
	bytes       [outboxBytes]byte
}

type returned struct {
	socket  *Socket
	to      netip.AddrPort
	payload []byte
	tally   *Tally
}

func (r *returns) add(s *Socket, l *letter) {
	payload := unsafe.Slice(l.payload.Base, l.payload.Len)
	if s.OnRefusal == nil || r.count == len(r.letters) || len(payload) > len(r.bytes)-r.used {
		return
	}
	kept := append(r.bytes[r.used:r.used], payload...)
	r.letters[r.count] = returned{s, l.to.get(), kept, l.tally}
	r.count, r.used = r.count+1, r.used+len(kept)
}

// Return hands the datagrams that have been refused since the last call to their
// sockets' OnRefusal, and sends whatever those queue.
func (o *Outbox) Return() {
	r := &o.returns
	for done := 0; done < r.count; o.Flush() { // which may add to the count
		for ; done < r.count; done++ {
			l := &r.letters[done]
			l.socket.OnRefusal(l.to, l.payload, l.tally)
		}
	}
	r.count, r.used = 0, 0
}
