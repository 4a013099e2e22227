package ng

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/state/cluster"
)

const (
	// forwardedKey marks a request that another pair of the cluster has forwarded. The value
	// "chosen" means that the sender has picked this pair for a new group, and "asked" that it is
	// looking for the pair that has the call. A reply with the key means "the call is not here".
	forwardedKey, chosen, asked = "mbmsgw-passed", "chosen", "asked"
	// Another pair has forwardTimeout to reply, which is long enough for its standby to take over.
	// The request is retransmitted every forwardRetry meanwhile.
	forwardTimeout, forwardRetry = 3 * time.Second, 200 * time.Millisecond
)

// forward sends a request to the pair of the cluster that owns its call or group, and returns that
// pair's reply. It returns a nil reply if this host is to serve the request.
func (s *Server) forward(ctx context.Context, j job, o options) (dictionary, error) {
	command := commandOf(j.request)
	if s.cluster == nil || command < Offer || command > Query {
		return nil, nil
	}
	if calls, err := s.find(o); err != nil || len(calls) > 0 {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, forwardTimeout)
	defer cancel()
	mark, group := j.request.text(forwardedKey), o.value("mcptt-group")
	switch {
	case mark == asked:
		return dictionary{forwardedKey: text("unknown")}, nil
	case command == Offer && group != "" && len(group) <= gateway.MaxURI:
		if s.gateway.Has(group) {
			return nil, nil
		}
		owner, err := s.cluster.Place(ctx, group, group, mark == chosen)
		if owner == nil {
			return nil, err
		}
		return s.ask(ctx, *owner, j, chosen)
	case command == Offer && o.value("to-tag") == "":
		return nil, nil
	}
	return s.askAll(ctx, j)
}

// askAll sends a request to every other pair, and returns the reply of the pair that has the call,
// or nil. The cluster keeps no index of calls, because they are many and short-lived.
func (s *Server) askAll(ctx context.Context, j job) (reply dictionary, err error) {
	type result struct {
		reply dictionary
		err   error
	}
	others := s.cluster.Others()
	results := make(chan result, len(others))
	for _, other := range others {
		go func() {
			if !other.NG.IsValid() {
				results <- result{}
				return
			}
			reply, err := s.ask(ctx, other, j, asked)
			results <- result{reply, err}
		}()
	}
	for range others {
		r := <-results
		if r.reply != nil && r.reply[forwardedKey] == nil {
			return r.reply, nil
		}
		err = cmp.Or(err, r.err)
	}
	return nil, err
}

// ask sends a request to one pair until it replies or ctx ends. It reuses the proxy's cookie, so
// that the other pair too executes a retransmitted request only once.
func (s *Server) ask(ctx context.Context, other cluster.Host, j job, mark text) (dictionary, error) {
	if !other.NG.IsValid() {
		return nil, fmt.Errorf("the group belongs to pair %s, which has no ng", other.Pair)
	}
	conn, err := net.DialUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(s.cluster.NG.Addr(), 0)), net.UDPAddrFromAddrPort(other.NG))
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	request := maps.Clone(j.request)
	request[forwardedKey] = mark
	name := []byte(j.text + " ")
	for datagram, buffer := request.appendTo(bytes.Clone(name)), make([]byte, 1<<16); ctx.Err() == nil; {
		next := time.Now().Add(forwardRetry)
		_, err = conn.Write(datagram)
		err = errors.Join(err, conn.SetReadDeadline(next))
		if n, readErr := conn.Read(buffer); err == nil && readErr == nil && bytes.HasPrefix(buffer[:n], name) {
			return decodeAs(buffer[len(name):n], func(key string) string { return key })
		}
		time.Sleep(time.Until(next))
	}
	return nil, fmt.Errorf("pair %s does not reply at %s", other.Pair, other.NG)
}
