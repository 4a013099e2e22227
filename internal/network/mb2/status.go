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
	CauseTerminated              // by the BM-SC
	CauseRestart                 // of the BM-SC
	CauseOutage                  // beyond Config.OutageLimit
	causes
)

func (c Cause) String() string { return [...]string{"expiry", "terminated", "restart", "outage"}[c] }

// Counts are since the Controller was made.
type Counts struct {
	Requests [procedures][outcomes]uint64
	Lost     [causes]uint64
	Restarts uint64 // of a BM-SC
}

func (c *Controller) count(p Procedure, refusal string) {
	if refusal == "" {
		c.counts.Requests[p][Granted]++
	} else {
		c.counts.Requests[p][Refused]++
	}
}

// Status is how things stand, as the API shows it.
type Status struct {
	// Peer is the one in use, or being tried, and OnFallback says that it is not the first.
	Peer       string         `json:"peer"`
	OnFallback bool           `json:"on_fallback"`
	Up         bool           `json:"up"`
	Fault      string         `json:"fault,omitempty"`
	Bearers    []BearerStatus `json:"bearers"`
	Counts     `json:"-"`
}

// BearerStatus is how a declared bearer stands.
type BearerStatus struct {
	Name string `json:"name"`
	// Active says that the gateway has it.
	Active  bool      `json:"active"`
	TMGI    mbms.TMGI `json:"tmgi,omitzero"`
	Expires time.Time `json:"expires,omitzero"`
	// Fault is the refusal or loss that has yet to be made good, in words.
	Fault string `json:"fault,omitempty"`
}

// Status is safe for concurrent use. The caller must not change the result.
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
