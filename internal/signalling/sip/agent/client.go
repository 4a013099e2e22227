package agent

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"
)

// A request over UDP is repeated after t1, and then at intervals that double up to t2.
const t1, t2 = 500 * time.Millisecond, 4 * time.Second

// Do sends a request, which has its From and To, and returns its final response. The agent adds the
// other headers that every request needs.
func (a *Agent) Do(ctx context.Context, request Message, to netip.AddrPort, overUDP bool) (*Message, error) {
	branch, transport, responses := "z9hG4bK"+rand.Text(), "TCP", make(chan *Message, 1)
	if overUDP {
		transport = "UDP"
	}
	request.Headers = slices.Concat([]Header{
		{"Via", fmt.Sprintf("SIP/2.0/%s %s;branch=%s;rport", transport, a.local, branch)}, {"Max-Forwards", "70"},
		{"Call-ID", rand.Text()}, {"CSeq", "1 " + request.Method}, {"User-Agent", "mbmsgw"},
	}, request.Headers)

	a.mu.Lock()
	a.pending[branch] = responses
	a.mu.Unlock()
	defer func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.pending, branch)
	}()
	if overUDP {
		return a.doOverUDP(ctx, request.bytes(), to, responses)
	}
	c, err := a.connectionTo(ctx, to)
	if err == nil {
		err = c.write(request.bytes())
	}
	if err != nil {
		return nil, err
	}
	select {
	case response := <-responses:
		return response, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-c.closed:
	}
	select {
	case response := <-responses: // It came just before the end.
		return response, nil
	default:
		return nil, errors.New("the connection has been closed")
	}
}

func (a *Agent) doOverUDP(ctx context.Context, request []byte, to netip.AddrPort, responses <-chan *Message) (*Message, error) {
	for wait := t1; ; wait = min(2*wait, t2) {
		if _, err := a.udp.WriteToUDPAddrPort(request, to); err != nil {
			return nil, err
		}
		select {
		case response := <-responses:
			return response, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(wait):
		}
	}
}

// connectionTo returns the agent's connection to a peer, and opens it if need be.
func (a *Agent) connectionTo(ctx context.Context, peer netip.AddrPort) (*connection, error) {
	select {
	case a.dialing <- struct{}{}:
		defer func() { <-a.dialing }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	a.mu.Lock()
	c := a.dialed[peer]
	a.mu.Unlock()
	if c != nil {
		return c, nil
	}
	conn, err := new(net.Dialer).DialTCP(ctx, "tcp", netip.AddrPortFrom(a.local.Addr(), 0), peer)
	if err != nil {
		return nil, err
	}
	return a.adopt(conn, true)
}

// receiveResponse ends the request that a final response is for. Its status counts even if the rest
// of it is refused, because nothing else in a response is read.
func (a *Agent) receiveResponse(response *Message, refused *refusal) {
	branch, found := Parameter(response.topVia(), "branch")
	if refused == nil && !found {
		refused = malformed("the response has no Via with a branch")
	}
	if refused != nil {
		a.handler.Refused(refused.fault, "", response.Source, refused.err)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if responses := a.pending[branch]; responses != nil && response.Status >= 200 {
		delete(a.pending, branch)
		responses <- response
	}
}
