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
	// passedKey marks a request from another pair: as for a group that it has chosen us
	// for, or as a question whether the call is ours. A reply with it says that it is not.
	passedKey, chosen, asked = "mbmsgw-passed", "chosen", "asked"
	// A pair has this long to reply, which covers a takeover, and is asked again this often.
	passPatience, passAgain = 3 * time.Second, 200 * time.Millisecond
)

// pass returns another pair's reply, or nil if the request is ours to serve.
func (s *Server) pass(ctx context.Context, j job, o options) (dictionary, error) {
	command := commandOf(j.request)
	if s.cluster == nil || command < Offer || command > Query {
		return nil, nil
	}
	if calls, err := s.find(o); err != nil || len(calls) > 0 {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, passPatience)
	defer cancel()
	mark, group := j.request.text(passedKey), o.value("mcptt-group")
	switch {
	case mark == asked:
		return dictionary{passedKey: text("unknown")}, nil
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

// askAll finds the pair that has a call. Nobody keeps a list of calls, which are many and short.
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
		if r.reply != nil && r.reply[passedKey] == nil {
			return r.reply, nil
		}
		err = cmp.Or(err, r.err)
	}
	return nil, err
}

// ask keeps the proxy's cookie, so that the other pair too acts only once.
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
	request[passedKey] = mark
	name := []byte(j.text + " ")
	for datagram, buffer := request.appendTo(bytes.Clone(name)), make([]byte, 1<<16); ctx.Err() == nil; {
		next := time.Now().Add(passAgain)
		_, err = conn.Write(datagram)
		err = errors.Join(err, conn.SetReadDeadline(next))
		if n, readErr := conn.Read(buffer); err == nil && readErr == nil && bytes.HasPrefix(buffer[:n], name) {
			return decodeAs(buffer[len(name):n], func(key string) string { return key })
		}
		time.Sleep(time.Until(next))
	}
	return nil, fmt.Errorf("pair %s does not reply at %s", other.Pair, other.NG)
}
