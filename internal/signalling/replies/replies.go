// Package replies caches the replies of a server on UDP, so that a retransmitted request is
// answered again but not executed again.
package replies

import (
	"sync"
	"time"
)

// A reply is cached for replyLife, which is as long as SIP retransmits, or until the cache exceeds
// maxSize bytes.
const (
	replyLife     = 32 * time.Second
	maxSize       = 64 << 20
	entryOverhead = 200 // the bytes that an entry costs besides its reply
)

// A Cache holds replies by the keys of their requests. The zero Cache is empty. It is safe for
// concurrent use.
type Cache[Key comparable] struct {
	mu      sync.Mutex
	replies map[Key][]byte // nil while the request is being served
	byAge   []entry[Key]
	size    int
}

type entry[Key comparable] struct {
	key   Key
	until time.Time
}

// Claim reports whether a request is new, in which case the caller must call Finish. For a
// retransmission it returns the cached reply, which is nil while the original is being served.
func (c *Cache[Key]) Claim(key Key) (isNew bool, reply []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.replies == nil {
		c.replies = map[Key][]byte{}
	}
	for ; len(c.byAge) > 0 && (c.size > maxSize || time.Now().After(c.byAge[0].until)); c.byAge = c.byAge[1:] {
		c.size -= entryOverhead + len(c.replies[c.byAge[0].key])
		delete(c.replies, c.byAge[0].key)
	}
	reply, known := c.replies[key]
	if !known {
		c.replies[key] = nil
	}
	return !known, reply
}

// Finish ends a claim and caches the reply. If the reply is nil, the request is forgotten, and a
// retransmission will count as new.
func (c *Cache[Key]) Finish(key Key, reply []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if reply == nil {
		delete(c.replies, key)
		return
	}
	c.replies[key], c.size = reply, c.size+entryOverhead+len(reply)
	c.byAge = append(c.byAge, entry[Key]{key, time.Now().Add(replyLife)})
}
