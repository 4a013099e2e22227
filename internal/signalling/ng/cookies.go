package ng

import (
	"net/netip"
	"sync"
	"time"
)

// A reply is cached for replyLife, or until the cache exceeds maxCacheSize bytes.
const (
	replyLife     = 30 * time.Second
	maxCacheSize  = 64 << 20
	entryOverhead = 200 // the bytes that an entry costs besides its reply
)

// A cookie identifies a request. A request that repeats a cookie is a retransmission.
type cookie struct {
	from netip.Addr
	text string
}

// A cookieJar caches replies, so that a retransmitted request is answered again but not executed
// again. It is safe for concurrent use.
type cookieJar struct {
	mu      sync.Mutex
	replies map[cookie][]byte // nil while the request is being served
	byAge   []cachedReply
	size    int
}

type cachedReply struct {
	cookie
	until time.Time
}

// claim reports whether a request is new, in which case the caller must call finish. For a
// retransmission it returns the cached reply, which is nil while the original is being served.
func (j *cookieJar) claim(c cookie) (isNew bool, reply []byte) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for ; len(j.byAge) > 0 && (j.size > maxCacheSize || time.Now().After(j.byAge[0].until)); j.byAge = j.byAge[1:] {
		j.size -= entryOverhead + len(j.replies[j.byAge[0].cookie])
		delete(j.replies, j.byAge[0].cookie)
	}
	reply, known := j.replies[c]
	if !known {
		j.replies[c] = nil
	}
	return !known, reply
}

// finish ends a claim and caches the reply. If the reply is nil, the cookie is forgotten, and a
// retransmission will count as a new request.
func (j *cookieJar) finish(c cookie, reply []byte) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if reply == nil {
		delete(j.replies, c)
		return
	}
	j.replies[c], j.size = reply, j.size+entryOverhead+len(reply)
	j.byAge = append(j.byAge, cachedReply{c, time.Now().Add(replyLife)})
}
