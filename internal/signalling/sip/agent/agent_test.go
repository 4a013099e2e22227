package agent

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mbmsgw/internal/testenv"
)

var local = netip.MustParseAddrPort("127.0.0.1:5070")

// An owner answers 200, and records what it is told.
type owner struct {
	*Agent
	t      *testing.T
	faults [Faults]atomic.Int64
	mu     sync.Mutex
	bodies []string
}

func (*owner) Trusts(netip.Addr) bool   { return true }
func (*owner) Sender(m *Message) string { return m.Get("From") }

func (o *owner) Refused(f Fault, _ string, _ netip.AddrPort, _ error) { o.faults[f].Add(1) }

func (o *owner) Serve(m *Message) *Message {
	if string(m.Body) == "slow" {
		time.Sleep(50 * time.Millisecond)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.bodies = append(o.bodies, string(m.Body))
	return &Message{Status: 200, Reason: "OK"}
}

func (o *owner) served() []string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.bodies)
}

func (o *owner) must(err error) {
	o.t.Helper()
	if err != nil {
		o.t.Fatal(err)
	}
}

func start(t *testing.T) (o *owner) {
	o = &owner{t: t}
	var err error
	o.Agent, err = Listen(local, o)
	o.must(err)
	var serving sync.WaitGroup
	serving.Go(func() { o.Agent.Serve(t.Context()) })
	t.Cleanup(serving.Wait)
	return o
}

// A core is the far end of a connection.
type core struct {
	*owner
	conn net.Conn
	reader
}

func (o *owner) on(conn net.Conn, err error) *core {
	o.must(err)
	o.t.Cleanup(func() { conn.Close() })
	o.must(conn.SetDeadline(time.Now().Add(testenv.Patience)))
	return &core{o, conn, reader{Reader: bufio.NewReader(conn), isStream: true, ping: func() {}, skip: func() {}}}
}

func (o *owner) dial() *core { return o.on(net.Dial("tcp", local.String())) }

func (c *core) send(text string) {
	_, err := io.WriteString(c.conn, text)
	c.must(err)
}

func (c *core) receive() *Message {
	c.t.Helper()
	m, _, err := c.next()
	c.must(err)
	return m
}

func request(body string) string {
	return "MESSAGE sip:mbms@example.org SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1:5060;branch=z9hG4bK1\r\nFrom: <sip:ann@example.org>;tag=a\r\n" +
		fmt.Sprintf("To: <sip:mbms@example.org>\r\nCall-ID: c\r\nCSeq: 1 MESSAGE\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
}

func TestOneMessageHarmsNoOther(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	o := start(t)
	c := o.dial()
	changed := func(old, replacement string) string { return strings.Replace(request("<x/>"), old, replacement, 1) }
	with := func(header string) string { return changed("CSeq", header+"\r\nCSeq") }
	for _, test := range []struct {
		message string
		status  int // 0 if there is no answer
		fault   Fault
	}{
		{with("Contact: sip:bob@127.0.0.12:5060 ;audio"), 200, Faults},
		{with("Contact: <sip:bob@2001:db8::1:5060>"), 200, Faults},
		{with("Route: <<>\r\nno colon\r\nMax-Forwards: many"), 200, Faults},
		{changed("Via: SIP/2.0/TCP 127.0.0.1:5060;", "v \t:\r\n  SIP / 2.0 / TCP\r\n\t[::1] : 5060 ; "), 200, Faults},
		{changed("From: <sip:ann@example.org>", `f: "a \" <b>, c" <tel:+1>`), 200, Faults},
		{changed("Content-Length: 4", "L : 004"), 200, Faults},
		{changed("sip:mbms@example.org SIP", "urn:service:x sip"), 200, Faults},
		{strings.ReplaceAll(request("<x/>"), "\r\n", "\n"), 200, Faults},
		{changed("MESSAGE sip", "INVITE sip"), 405, Unsupported},
		{changed("SIP/2.0\r\n", "SIP/7.0\r\n"), 505, Malformed},
		{changed("Call-ID: c\r\n", ""), 400, Malformed},
		{changed("Content-Length: 4", "Content-Length: -4"), 400, Malformed},
		{changed("Content-Length: 4", "Content-Length: 999999999999"), 400, Malformed},
		{changed("Content-Length: 4\r\n", ""), 400, Malformed},
		{request(strings.Repeat("x", 100_000)), 413, TooLarge},
		{with("Subject: " + strings.Repeat("x", 200_000)), 513, TooLarge},
		{changed("Via:", "X:"), 0, Malformed},
		{"SIP/2.0 200 OK\r\nContact: <<\r\nContent-Length: 0\r\n\r\n", 0, Malformed},
		{"rubbish\r\nmore\r\n", 0, Malformed},
	} {
		var before int64
		if test.fault < Faults {
			before = o.faults[test.fault].Load()
		}
		if c.send(test.message); test.status != 0 {
			if got := c.receive(); got.Status != test.status {
				t.Errorf("%.300q got %d", test.message, got.Status)
			}
		}
		c.send(strings.Replace(request("next"), "Call-ID: c", "Call-ID: next", 1))
		if got := c.receive(); got.Status != 200 || got.Get("Call-ID") != "next" || !strings.Contains(got.Get("To"), ";tag=") {
			t.Errorf("after %.300q came %+v", test.message, got)
		}
		if test.fault < Faults && o.faults[test.fault].Load() != before+1 {
			t.Errorf("%.300q has not been counted once as %s", test.message, test.fault)
		}
	}
}

func TestASendersRequestsAreServedInOrderAndOnce(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	o, peer := start(t), testenv.Listen(t, local.Addr())
	second := []byte(strings.Replace(request("fast"), "z9hG4bK1", "z9hG4bK2;rport", 1))
	peer.Send(local, []byte(request("slow")))
	peer.Send(local, second)
	peer.Next()
	peer.Next()
	peer.Send(local, second)
	if response, _ := peer.Next(); !bytes.Contains(response, fmt.Append(nil, ";rport=", peer.Addr().Port())) || !slices.Equal(o.served(), []string{"slow", "fast"}) {
		t.Errorf("%q were served, and the last response is:\n%s", o.served(), response)
	}
}

func TestAConnectionBeyondTheLimitIsRefusedAndCounted(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	o := start(t)
	first := o.dial()
	for range MaxConnections - 1 {
		o.dial()
	}
	if _, _, err := o.dial().next(); err == nil {
		t.Error("it has not been closed")
	}
	testenv.Eventually(t, "the count", func() bool { return o.faults[TooManyConnections].Load() == 1 })
	if first.send(request("")); first.receive().Status != 200 {
		t.Error("an earlier connection is not served")
	}
}

func TestAStrangeResponseEndsOnlyItsOwnRequest(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	o := start(t)
	listener, err := net.Listen("tcp", "127.0.0.1:5060")
	o.must(err)
	defer listener.Close()
	statuses := make(chan int, 2)
	for range 2 {
		go func() {
			response, err := o.Do(t.Context(), Message{Method: "MESSAGE", URI: "sip:a"}, netip.MustParseAddrPort("127.0.0.1:5060"), false)
			if err != nil {
				response = new(Message)
			}
			statuses <- response.Status
		}()
	}
	c := o.on(listener.Accept())
	first, second := c.receive(), c.receive()
	c.send("SIP/2.0 100\r\nv: " + first.Get("Via") + "\r\nl: 0\r\n\r\nSIP/2.0 486 Busy\r\nContact: <sip:bob@::1\r\nVia: " + first.Get("Via") + "\r\nl: 0\r\n\r\n")
	c.send("SIP/2.0 200 OK\r\nVia: " + second.Get("Via") + "\r\nl: 0\r\n\r\n")
	if sum := <-statuses + <-statuses; sum != 486+200 {
		t.Errorf("the statuses add up to %d", sum)
	}
}

func FuzzRead(f *testing.F) {
	for _, mutant := range testenv.Mutants(2000, []byte(request("<x/>")+request("y"))) {
		f.Add(mutant)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		read := func(data []byte) *reader {
			return &reader{Reader: bufio.NewReader(bytes.NewReader(data)), isStream: true, ping: func() {}, skip: func() {}}
		}
		for r := read(data); ; {
			m, _, err := r.next()
			if err != nil {
				return
			}
			coded := responseTo(m, &Message{Status: 200, Reason: "OK"})
			if back, _, err := read(coded).next(); err != nil || back.Status != 200 || bytes.Count(coded, []byte("\n")) != len(back.Headers)+2 {
				t.Fatalf("%q is answered with %q", data, coded)
			}
		}
	})
}
