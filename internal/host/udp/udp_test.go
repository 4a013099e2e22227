package udp

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/testenv"
)

// listen opens a socket on a free loopback port.
func listen(t testing.TB, host string, opts Options) *Socket {
	t.Helper()
	s, err := Listen(netip.AddrPortFrom(netip.MustParseAddr(host), 0), opts)
	if err != nil {
		testenv.Lacking(t, "needs the loopback address %s: %v", host, err)
	}
	t.Cleanup(s.Close)
	return s
}

func readTexts(t *testing.T, s *Socket, wantFrom netip.AddrPort, count int) []string {
	t.Helper()
	in := NewInbox()
	var texts []string
	testenv.Eventually(t, "the datagrams", func() bool {
		for i := range in.Read(s) {
			payload, from, whole := in.Datagram(i)
			if from != wantFrom || !whole {
				t.Errorf("datagram from %s, whole %t; want a whole one from %s", from, whole, wantFrom)
			}
			texts = append(texts, string(payload))
		}
		return len(texts) >= count
	})
	return texts
}

func TestOrderSurvivesAFullOutbox(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "::1"} {
		t.Run(host, func(t *testing.T) {
			from := listen(t, host, Options{})
			receivers := []*Socket{listen(t, host, Options{}), listen(t, host, Options{}), listen(t, host, Options{})}
			out := NewOutbox()
			var sent, total Tally
			var want []string
			for i := range outboxDatagrams / 2 {
				text := fmt.Sprint("datagram ", i)
				want = append(want, text)
				for _, to := range receivers {
					out.Send(from, to.Local(), []byte(text), &sent)
					total.Add(Tally{1, uint64(len(text))})
				}
			}
			out.Flush()
			for _, to := range receivers {
				if got := readTexts(t, to, from.Local(), len(want)); !slices.Equal(got, want) {
					t.Errorf("got %q", got)
				}
			}
			if sent != total {
				t.Errorf("tally is %+v, want %+v", sent, total)
			}
		})
	}
}

func TestRefusalCostsOneDatagram(t *testing.T) {
	from, to := listen(t, "127.0.0.1", Options{}), listen(t, "127.0.0.1", Options{})
	out := NewOutbox()
	var sent Tally
	for i := range 8 {
		target := to.Local()
		if i == 3 {
			target = netip.AddrPortFrom(target.Addr(), 0) // the kernel refuses port 0
		}
		out.Send(from, target, fmt.Append(nil, i), &sent)
	}
	out.Flush()
	if got, want := readTexts(t, to, from.Local(), 7), []string{"0", "1", "2", "4", "5", "6", "7"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if sent.Packets != 7 || out.Refused != (Refusals{Other: 1}) {
		t.Errorf("sent %+v, refused %+v", sent, out.Refused)
	}
}

func TestUnicastLeavesBeforeMulticast(t *testing.T) {
	unicast, bearer := listen(t, "127.0.0.1", Options{}), listen(t, "127.0.0.1", Options{})
	bearer.multicast = true
	to := listen(t, "127.0.0.1", Options{})
	out, in := NewOutbox(), NewInbox()
	out.Send(bearer, to.Local(), []byte("speech"), new(Tally))
	out.Send(unicast, to.Local(), []byte("granted"), new(Tally))
	out.Send(bearer, to.Local(), []byte("taken"), new(Tally))
	out.Flush()
	testenv.Eventually(t, "a datagram", func() bool { return in.Read(to) > 0 })
	if first, _, _ := in.Datagram(0); string(first) != "granted" {
		t.Errorf("%q came first", first)
	}
}

func TestOversizedDatagramIsMarked(t *testing.T) {
	to := listen(t, "127.0.0.1", Options{})
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to.Local()))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	in := NewInbox()
	for _, size := range []int{MaxDatagram + 1, MaxDatagram} {
		if _, err := conn.Write(make([]byte, size)); err != nil {
			t.Fatal(err)
		}
		testenv.Eventually(t, "the datagram", func() bool { return in.Read(to) == 1 })
		if _, _, whole := in.Datagram(0); whole != (size == MaxDatagram) {
			t.Errorf("%d bytes: whole is %t", size, whole)
		}
	}
}

func TestOverflowIsCounted(t *testing.T) {
	from, to := listen(t, "127.0.0.1", Options{}), listen(t, "127.0.0.1", Options{ReceiveBuffer: 16 << 10})
	out, in := NewOutbox(), NewInbox()
	const count = 500
	for range count {
		out.Send(from, to.Local(), []byte("x"), new(Tally))
	}
	out.Flush()
	var read, dropped uint64
	testenv.Eventually(t, "every datagram to be read or counted", func() bool {
		read += uint64(in.Read(to))
		dropped += to.NewDrops()
		return read+dropped == count
	})
	if dropped == 0 {
		t.Error("the buffer did not overflow")
	}
}

func TestUrgentSocketIsSeenBehindABacklog(t *testing.T) {
	poller, err := NewPoller[string]()
	if err != nil {
		t.Fatal(err)
	}
	defer poller.Close()
	from, out := listen(t, "127.0.0.1", Options{}), NewOutbox()
	add := func(name string, urgent bool) *Socket {
		s := listen(t, "127.0.0.1", Options{})
		if err := poller.Add(s, name, urgent); err != nil {
			t.Fatal(err)
		}
		out.Send(from, s.Local(), []byte("x"), new(Tally))
		return s
	}
	for range 3 * maxReady {
		add("media", false)
	}
	floor := add("floor", true)
	out.Flush()
	testenv.Eventually(t, "the floor datagram", func() bool {
		n, _ := unix.Poll([]unix.PollFd{{Fd: int32(floor.fd), Events: unix.POLLIN}}, 0)
		return n == 1
	})

	if urgent, others, more := poller.Wait(0); !more || !slices.Equal(urgent, []string{"floor"}) || len(others) != maxReady {
		t.Errorf("got urgent %q and %d others", urgent, len(others))
	}
	poller.Remove(floor)
	if urgent, _, _ := poller.Wait(0); len(urgent) != 0 {
		t.Errorf("after Remove, got %q", urgent)
	}
}

func TestWakeEndsWait(t *testing.T) {
	poller, err := NewPoller[string]()
	if err != nil {
		t.Fatal(err)
	}
	defer poller.Close()
	done := make(chan struct{})
	go func() {
		poller.Wait(2 * testenv.Patience)
		close(done)
	}()
	poller.Wake()
	select {
	case <-done:
	case <-time.After(testenv.Patience):
		t.Error("Wait did not return")
	}
}

// BenchmarkRead sends and reads one batch of voice-sized datagrams per
// operation. Its point is the allocation count of each reader.
func BenchmarkRead(b *testing.B) {
	run := func(b *testing.B, to netip.AddrPort, read func() int) {
		from, out, payload := listen(b, "127.0.0.1", Options{}), NewOutbox(), bytes.Repeat([]byte{1}, 74)
		var sent Tally
		b.ReportAllocs()
		for b.Loop() {
			for range Batch {
				out.Send(from, to, payload, &sent)
			}
			out.Flush()
			for got := 0; got < Batch; {
				got += read()
			}
		}
	}
	b.Run("Inbox", func(b *testing.B) {
		s, in := listen(b, "127.0.0.1", Options{}), NewInbox()
		run(b, s.Local(), func() int { return in.Read(s) })
	})
	b.Run("ReadBatch", func(b *testing.B) {
		conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			b.Fatal(err)
		}
		defer conn.Close()
		reader, messages := ipv4.NewPacketConn(conn), make([]ipv4.Message, Batch)
		for i := range messages {
			messages[i].Buffers = [][]byte{make([]byte, MaxDatagram)}
		}
		run(b, conn.LocalAddr().(*net.UDPAddr).AddrPort(), func() int {
			n, err := reader.ReadBatch(messages, 0)
			if err != nil {
				b.Fatal(err)
			}
			return n
		})
	})
}
