package mb2

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"time"

	"mbmsgw/internal/network/mb2/diameter"
)

// longestRedial limits the pause between attempts to connect. It is short, since calls may be
// waiting for a bearer.
const longestRedial = 2 * time.Second

// maxEarly limits the length of path.early.
const maxEarly = 16

// path is the state of the connection to the BM-SC in use (TS 29.468 clause 5.6).
type path struct {
	current int            // an index into Config.Peers
	conn    *diameter.Conn // nil while disconnected
	host    string         // the BM-SC's Origin-Host, once it has answered on conn
	// heartbeats is true while the BM-SC is believed to support heartbeats; otherwise a watchdog
	// request tests only the next hop. heartbeatGranted is true once a heartbeat has succeeded on
	// conn.
	heartbeats, heartbeatGranted bool
	// early holds the events for a bearer whose activation has not been answered yet.
	early     []diameter.Set
	lastHeard time.Time

	failedAt time.Time // zero while the path is up
	why      string
	redial   retry
}

func (c *Controller) peer() Peer { return c.cfg.Peers[c.current] }

func (c *Controller) outageTooLong() bool {
	return !c.failedAt.IsZero() && time.Since(c.failedAt) >= c.cfg.OutageLimit
}

// markUp ends an outage. It is called when the BM-SC has answered an operation, or when no
// operation is due. An answer to a heartbeat, or from an agent, does not end an outage by itself.
func (c *Controller) markUp() {
	if !c.failedAt.IsZero() {
		c.failedAt, c.why, c.redial = time.Time{}, "", retry{}
		c.log.Info("MB2-C is up", "peer", c.peer().String(), "next_hop", c.conn.Peer.Host)
	}
}

func (c *Controller) connect(ctx context.Context) error {
	if err := c.dial(ctx); err != nil {
		return err
	}
	c.host, c.heartbeats, c.heartbeatGranted = "", c.cfg.Features&c.cfg.HeartbeatFeature != 0, false
	if err := c.probe(ctx); err != nil {
		return err
	}
	for _, l := range c.Leases {
		if l.Peer != c.peer().String() {
			l.Bearer = ""
		}
	}
	c.doubtAll()
	return nil
}

// doubtAll makes every lease due for a refresh, and every active bearer due for verification.
func (c *Controller) doubtAll() {
	for _, l := range c.Leases {
		l.RefreshAt, l.retry = time.Now(), (retry{})
		if l.Flow != nil {
			l.Flow.doubted = true
		}
	}
}

// dial connects in another goroutine, so that the Controller's own can handle events meanwhile.
func (c *Controller) dial(ctx context.Context) (err error) {
	var conn *diameter.Conn
	peer := c.peer()
	dialling, dialled := context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		defer dialled()
		var secure *tls.Config
		if peer.TLS != nil {
			secure, err = peer.TLS()
		}
		if err == nil {
			conn, err = diameter.Dial(ctx, peer.Address, secure, c.cfg.Origin, c.cfg.Timeout)
		}
	}()
	c.idle(dialling)
	c.conn = conn
	return err
}

// idle serves events until ctx ends, while there is no connection.
func (c *Controller) idle(ctx context.Context) {
	for ctx.Err() == nil {
		_, _ = c.await(ctx)
	}
}

// failed closes the connection after a failure, and waits before the next attempt. Once the outage
// has exceeded its limit, each attempt goes to the next peer.
func (c *Controller) failed(ctx context.Context, err error) {
	if c.conn != nil {
		c.conn.Close()
		c.conn = nil
	}
	if why := fmt.Sprintf("%s: %v", c.peer(), err); c.failedAt.IsZero() || c.redial.pause == 0 || len(c.cfg.Peers) == 1 && why != c.why {
		c.log.Warn("MB2-C is down", "peer", c.peer().String(), "reason", err)
	}
	c.why = fmt.Sprintf("%s: %v", c.peer(), err)
	if c.failedAt.IsZero() {
		c.failedAt = time.Now()
	}
	c.redial.postpone(longestRedial)
	c.reconcile()
	pause, cancel := context.WithDeadline(ctx, c.redial.at)
	defer cancel()
	c.idle(pause)
	if c.outageTooLong() {
		c.current = (c.current + 1) % len(c.cfg.Peers)
	}
}

// probe tests the path: as far as the BM-SC if it supports heartbeats, and otherwise to the next
// hop.
func (c *Controller) probe(ctx context.Context) error {
	if !c.heartbeats {
		_, err := c.exchange(ctx, c.cfg.Origin.Watchdog())
		return err
	}
	answer, refusal, err := c.ask(ctx, Heartbeat, nil)
	if err != nil {
		return err
	}
	c.count(Heartbeat, refusal)
	features, stated := diameter.FeatureList.Find(diameter.SupportedFeatures.In(answer))
	switch {
	case refusal == "":
		c.heartbeats, c.heartbeatGranted = !stated || features&c.cfg.HeartbeatFeature != 0, true
	case c.heartbeatGranted:
		return fmt.Errorf("heartbeat: %s", refusal)
	default: // try heartbeats again once the BM-SC has granted another request
		c.heartbeats = false
		c.log.Warn("the BM-SC refuses heartbeats, so its restart may go unnoticed until the next request", "reason", refusal)
	}
	return nil
}

// destination returns the host name to address requests to, or "" to let a Diameter agent choose a
// BM-SC. The gateway stays with the BM-SC that last answered, until an outage has lasted so long
// that its bearers are lost anyway.
func (c *Controller) destination() string {
	if host := cmp.Or(c.peer().Host, c.host); host != "" || c.outageTooLong() {
		return host
	}
	return c.Nodes[c.peer().String()].Host
}

// ask makes a GCS-Action-Request and waits for the answer. An error means that the path has
// failed. A refusal is the BM-SC's reason for not granting the request.
func (c *Controller) ask(ctx context.Context, procedure Procedure, operation diameter.Set) (answer diameter.Set, refusal string, err error) {
	to := diameter.Identity{Host: c.destination(), Realm: c.peer().Realm}
	avps := slices.Concat(diameter.Set{diameter.Features(c.cfg.Features)}, operation, diameter.Set{diameter.RestartCounter.Of(c.RestartCounter)})
	m, err := c.exchange(ctx, c.cfg.Origin.Request(diameter.GCSAction, to, avps))
	if err == nil && m.Refusal() != nil && m.Refusal().Undelivered() {
		err = m.Refusal()
	}
	if err != nil {
		c.counts.Requests[procedure][Unanswered]++
		return nil, "", fmt.Errorf("%s: %w", procedure, err)
	}
	if procedure != Heartbeat {
		c.markUp()
	}
	r := m.Refusal()
	if r == nil || m.Origin().Host == to.Host { // any other refusal may be an agent's
		c.heardFrom(m)
	}
	if r != nil {
		return m.AVPs, r.Error(), nil
	}
	if !c.heartbeatGranted {
		c.heartbeats = c.cfg.Features&c.cfg.HeartbeatFeature != 0
	}
	return m.AVPs, "", nil
}

func (c *Controller) send(m *diameter.Message) error {
	if c.cfg.MarkMandatory {
		m.AVPs.MarkMandatory()
	}
	return c.conn.Send(m)
}

func (c *Controller) exchange(ctx context.Context, request *diameter.Message) (*diameter.Message, error) {
	if err := c.send(request); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, c.cfg.Timeout)
	defer cancel()
	for {
		switch answer, err := c.await(ctx); {
		case errors.Is(err, context.DeadlineExceeded):
			return nil, fmt.Errorf("no answer in %s", c.cfg.Timeout)
		case err != nil:
			return nil, err
		case answer != nil && answer.Answers(request):
			c.lastHeard = time.Now()
			return answer, nil
		}
	}
}

// heardFrom records the sender of a message, and checks whether the BM-SC has restarted or been
// replaced. In either case everything that it granted is lost.
func (c *Controller) heardFrom(m *diameter.Message) {
	peer := c.peer().String()
	was, is := c.Nodes[peer], node{Host: m.Origin().Host}
	counter, stated := diameter.RestartCounter.Find(m.AVPs)
	switch {
	case stated && (c.host == "" || was.RestartCounter == nil || counter > *was.RestartCounter):
		is.RestartCounter = &counter
	case was.Host == is.Host:
		is.RestartCounter = was.RestartCounter
	}
	c.Nodes[peer], c.host = is, is.Host
	if was.Host != "" && was.Host != is.Host || stated && was.RestartCounter != nil && counter > *was.RestartCounter {
		c.counts.Restarts++
		for _, l := range slices.Clone(c.Leases) {
			if l.Peer == peer {
				c.lose(l, CauseRestart, "the BM-SC has restarted")
			}
		}
		c.reconcile()
	}
}

// notified handles and answers a GCS-Notification-Request (clauses 5.2.3, 5.3.5 and 5.6.4).
func (c *Controller) notified(m *diameter.Message) error {
	// A BM-SC that is no longer in use can still reach the gateway through an agent, and its TMGIs
	// may equal the current ones. Its notifications are answered but ignored.
	if from := m.Origin().Host; from == cmp.Or(c.destination(), from) && m.Command() == diameter.GCSNotification {
		c.heardFrom(m)
		for _, tmgi := range diameter.TMGI.All(diameter.TMGIExpiry.In(m.AVPs)) {
			if l := c.held(tmgi); l != nil {
				c.lose(l, CauseExpiry, "the BM-SC says that its TMGI has expired")
			}
		}
		for _, notification := range diameter.BearerNotification.All(m.AVPs) {
			c.bearerEvent(notification)
		}
		if m.Malformed != nil {
			c.log.Warn("a notification is malformed, so every bearer will be verified", "error", m.Malformed)
			c.doubtAll()
		}
	}
	return c.send(c.cfg.Origin.Answer(m, diameter.Success, diameter.Set{diameter.RestartCounter.Of(c.RestartCounter)}))
}

func (c *Controller) bearerEvent(notification diameter.Set) {
	l := c.held(diameter.TMGI.In(notification))
	if l != nil && l.Flow == nil && len(c.early) < maxEarly {
		c.early = append(c.early, notification)
	}
	if l == nil || l.Flow == nil || !slices.Equal(l.Flow.ID, diameter.FlowID.In(notification)) {
		return
	}
	switch event := diameter.BearerEvent.In(notification); {
	case event&(diameter.Terminated|diameter.ActivationFailed) != 0:
		c.lose(l, CauseTerminated, "the BM-SC has ended it: "+diameter.Diagnosis(notification))
		if b := c.bearerNamed(l.Bearer); b != nil {
			b.postpone(lastRetry)
		}
	case event&diameter.Activated != 0:
		l.Flow.AwaitedUntil = time.Time{}
	}
}
