package mb2

import (
	"cmp"
	"slices"
	"time"

	"mbmsgw/mbms"
)

// A Procedure is a kind of request.
type Procedure uint8

// The procedures.
const (
	Allocate Procedure = iota
	Refresh
	Deallocate
	Activate
	Modify
	Deactivate
	Heartbeat
	procedures
)

func (p Procedure) String() string {
	return [...]string{"allocate", "refresh", "deallocate", "activate", "modify", "deactivate", "heartbeat"}[p]
}

// An Outcome is what became of a request.
type Outcome uint8

// The outcomes.
const (
	Granted Outcome = iota
	Refused         // wholly or in part
	Unanswered
	outcomes
)

func (o Outcome) String() string { return [...]string{"granted", "refused", "unanswered"}[o] }

// A Cause is why a bearer was lost.
type Cause uint8

// The causes.
const (
	CauseExpiry     Cause = iota // of its TMGI
	CauseTerminated              // the bearer's TMGI expired
	CauseRestart                 // the BM-SC ended the bearer
	CauseOutage                  // the BM-SC restarted
	// the BM-SC was unreachable for longer than Config.OutageLimit
	causes
)

func (c Cause) String() string { return [...]string{"expiry", "terminated", "restart", "outage"}[c] }

// Counts are the Controller's totals since it was created.
type Counts struct {
	Requests [procedures][outcomes]uint64
	Lost     [causes]uint64
	Restarts uint64 // the restarts of a BM-SC that were detected
}

func (c *Controller) count(p Procedure, refusal string) {
	if refusal == "" {
		c.counts.Requests[p][Granted]++
	} else {
		c.counts.Requests[p][Refused]++
	}
}

// Status is the state of the MB2-C connection and its bearers, as the API shows it.
type Status struct {
	// Peer is the BM-SC that is in use or being tried. OnFallback is true if it is not the first
	// in Config.Peers.
	Peer       string         `json:"peer"`
	OnFallback bool           `json:"on_fallback"`
	Up         bool           `json:"up"`
	Fault      string         `json:"fault,omitempty"`
	Bearers    []BearerStatus `json:"bearers"`
	Counts     `json:"-"`
}

// BearerStatus is the state of one declared bearer.
type BearerStatus struct {
	Name string `json:"name"`
	// Active is true if the bearer has been given to the gateway for use.
	Active  bool      `json:"active"`
	TMGI    mbms.TMGI `json:"tmgi,omitzero"`
	Expires time.Time `json:"expires,omitzero"`
	// Fault describes the latest refusal or loss, until the bearer has recovered from it.
	Fault string `json:"fault,omitempty"`
}

// Status returns the latest snapshot. It is safe for concurrent use. The caller must not change
// the result.
func (c *Controller) Status() *Status { return c.status.Load() }

func (c *Controller) publish() {
	if len(c.cfg.Peers) == 0 {
		return
	}
	s := &Status{Peer: c.peer().String(), OnFallback: c.current > 0, Up: c.failedAt.IsZero(), Fault: c.why, Bearers: []BearerStatus{}, Counts: c.counts}
	for _, b := range c.bearers {
		shown := BearerStatus{Name: b.Name, Active: c.offered[b.Name].Name != "", Fault: b.fault}
		if l := c.leaseOf(b); l != nil {
			shown.TMGI, shown.Expires = l.TMGI, l.Expires.UTC().Truncate(time.Second)
		}
		s.Bearers = append(s.Bearers, shown)
	}
	slices.SortFunc(s.Bearers, func(a, b BearerStatus) int { return cmp.Compare(a.Name, b.Name) })
	c.status.Store(s)
}
