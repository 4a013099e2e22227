package ng

import (
	"net/netip"
	"sync"
	"time"
)

// Replies are kept for this long, unless they come to more than this many bytes.
const (
	replyLife   = 30 * time.Second
	maxKept     = 64 << 20
	keptOverall = 200 // what each costs besides its own bytes
)

// A cookie names a request. One that is repeated is a retransmission.
type cookie struct {
	from netip.Addr
	text string
}

// A cookieJar remembers replies. It is safe for concurrent use.
type cookieJar struct {
	mu      sync.Mutex
	replies map[cookie][]byte // nil while the request is being served
	byAge   []keptReply
	size    int
}

type keptReply struct {
	cookie
	until time.Time
}

// claim reports whether a request is new. If it is not, the reply may be known.
func (j *cookieJar) claim(c cookie) (isNew bool, reply []byte) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for ; len(j.byAge) > 0 && (j.size > maxKept || time.Now().After(j.byAge[0].until)); j.byAge = j.byAge[1:] {
		j.size -= keptOverall + len(j.replies[j.byAge[0].cookie])
		delete(j.replies, j.byAge[0].cookie)
	}
	reply, known := j.replies[c]
	if !known {
		j.replies[c] = nil
	}
	return !known, reply
}

// keep ends a claim. Without a reply, the request will be taken as new if it comes again.
func (j *cookieJar) keep(c cookie, reply []byte) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if reply == nil {
		delete(j.replies, c)
		return
	}
	j.replies[c], j.size = reply, j.size+keptOverall+len(reply)
	j.byAge = append(j.byAge, keptReply{c, time.Now().Add(replyLife)})
}
