package bench

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
)

// A sender is the controlling function, or every talker. It uses ordinary UDP sockets, one for
// each source port, and names the source address of each datagram.
type sender struct {
	workload
	sockets      map[uint16]int
	media, floor []path // by leg
	// packets has the number of each group's next packet, and nextGroup is the next group to talk.
	packets   []uint32
	nextGroup int
	keyring   protect.Keyring
	events    int          // the Floor Idle messages sent so far; they go to each group in rotation
	log       []sentPacket // of the loads that asked for it
	acked     int          // Floor Ack messages that have been read, and not yet reported
	buffer    [largestBatch * packetSize]byte
}

// A sentPacket says when the first copy of a group's packet was sent.
type sentPacket struct {
	group  int
	number uint32
	at     time.Time
}

// A path is the arguments of sendmsg for one flow.
type path struct {
	fd      int
	to      unix.RawSockaddrInet4
	control []byte
}

func newSender(r *rig, s workload) (*sender, error) {
	snd := &sender{workload: s, keyring: protect.NewKeyring(spk), sockets: map[uint16]int{}, packets: make([]uint32, s.groups)}
	err := r.load.Do(func() error {
		for leg := range min(s.legs(), legsPerAddress) {
			media := s.controlling(leg)
			if err := errors.Join(snd.open(media.Port()), snd.open(floorOf(media).Port())); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		snd.close()
		return nil, fmt.Errorf("open the sender's sockets: %w", err)
	}
	return snd, nil
}

func (s *sender) open(port uint16) error {
	if _, open := s.sockets[port]; open {
		return nil
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	s.sockets[port] = fd
	if s.batched {
		if err := unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT, packetSize); err != nil {
			return err
		}
	}
	const room = 64 << 20
	return errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, room),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, room), unix.Bind(fd, &unix.SockaddrInet4{Port: int(port)}))
}

func (s *sender) close() {
	for _, fd := range s.sockets {
		unix.Close(fd)
	}
}

// addTargets adds the next legs. A group starts to talk once all of its legs have been added.
func (s *sender) addTargets(targets []target) {
	pathOf := func(from, to netip.AddrPort) path {
		p := path{fd: s.sockets[from.Port()], control: unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: from.Addr().As4()})}
		p.to = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: to.Addr().As4(), Port: networkOrder(to.Port())}
		return p
	}
	for _, t := range targets {
		from := s.controlling(len(s.media))
		s.media = append(s.media, pathOf(from, t.Media))
		if t.Floor.IsValid() {
			s.floor = append(s.floor, pathOf(floorOf(from), t.Floor))
		}
	}
}

func networkOrder(n uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, n))
}

func (p *path) send(payload []byte) error {
	vector := unix.Iovec{Base: &payload[0]}
	vector.SetLen(len(payload))
	h := unix.Msghdr{Name: (*byte)(unsafe.Pointer(&p.to)), Namelen: unix.SizeofSockaddrInet4, Iov: &vector, Control: &p.control[0]}
	h.SetIovlen(1)
	h.SetControllen(len(p.control))
	if _, _, errno := unix.RawSyscall(unix.SYS_SENDMSG, uintptr(p.fd), uintptr(unsafe.Pointer(&h)), unix.MSG_DONTWAIT); errno != 0 {
		return fmt.Errorf("send the load: %w", errno)
	}
	return nil
}

// A load is a period of traffic at a steady rate.
type load struct {
	rate     float64 // RTP copies a second; fewer if the sender cannot keep up
	duration time.Duration
	// floorEvery adds a Floor Idle, on every leg of a group and with a request for
	// acknowledgement, after this many RTP packets. It must be a multiple of the batch size. Zero
	// means never.
	floorEvery int
	// onlyFloor sends Floor Idle messages at the given rate, and no RTP.
	onlyFloor bool
	// logged adds each packet of speech to the sender's log.
	logged bool
	// mayRepeat lets the trial count packets that come out twice, which otherwise make it fail.
	mayRepeat bool
	// done, if it is set, is asked between packets whether the load should end early.
	done func() bool
}

// sent is what the sender actually sent for a load.
type sent struct {
	copies, floorCopies int
	elapsed             time.Duration
}

// run sends each packet's copies back to back, and spaces packets evenly over
// the groups. It calls between in the gaps, and stops early if ctx ends.
func (s *sender) run(ctx context.Context, l load, between func()) (total sent, err error) {
	start := time.Now()
	for packets := 0; total.elapsed < l.duration && ctx.Err() == nil && err == nil; total.elapsed = time.Since(start) {
		between()
		if l.done != nil && l.done() {
			break
		}
		if early := time.Duration(float64(max(total.copies, total.floorCopies))/l.rate*float64(time.Second)) - total.elapsed; early > 0 {
			const shortestSleep = 200 * time.Microsecond
			if early > shortestSleep {
				_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(min(early, 10*time.Millisecond)-shortestSleep/2))), nil) // waking early does no harm
			}
			continue
		}
		if l.onlyFloor {
			err = s.sendFloorIdle()
			total.floorCopies += s.listeners
			continue
		}
		err = s.sendPacket(l.logged)
		total.copies += s.copiesPerPacket() * s.batchSize()
		packets += s.batchSize()
		if l.floorEvery > 0 && packets%l.floorEvery == 0 {
			err = errors.Join(err, s.sendFloorIdle())
			total.floorCopies += s.listeners
		}
	}
	return total, err
}

func (s *sender) sendPacket(logged bool) error {
	copies := s.copiesPerPacket()
	group := s.nextGroup % (len(s.media) / copies)
	s.nextGroup = group + 1
	packets := s.buffer[:s.batchSize()*packetSize]
	for packet := range slices.Chunk(packets, packetSize) {
		packet[0], packet[1] = 0x80, payloadType
		binary.BigEndian.PutUint16(packet[2:], uint16(s.packets[group]))
		binary.BigEndian.PutUint32(packet[4:], s.packets[group]*frameTicks)
		binary.BigEndian.PutUint32(packet[8:], uint32(1+group))
		copy(packet[speechOffset:], speech)
		if logged {
			s.log = append(s.log, sentPacket{group, s.packets[group], time.Now()})
		}
		s.packets[group]++
	}
	for i := range copies {
		now := uint64(time.Now().UnixNano())
		for packet := range slices.Chunk(packets, packetSize) {
			binary.BigEndian.PutUint64(packet[stampOffset:], now)
		}
		if err := s.media[group*copies+i].send(packets); err != nil {
			return err
		}
	}
	return nil
}

func (s *sender) sendFloorIdle() error {
	group, sequence := s.events%s.groups, uint16(s.events/s.groups)
	s.events++
	message := wire.Build(nil, wire.FloorIdle, 1).Sequence(sequence).WantAck(true).Bytes()
	if s.protected {
		message = s.keyring.Seal(spk.ID, message)
	}
	for i := range s.listeners {
		if err := s.floor[group*s.listeners+i].send(message); err != nil {
			return err
		}
	}
	for i := range s.listeners {
		s.readAcks(s.floor[group*s.listeners+i].fd)
	}
	return nil
}

// acks counts the Floor Ack messages that have come back since the last call.
func (s *sender) acks() (count int) {
	for _, fd := range s.sockets {
		s.readAcks(fd)
	}
	count, s.acked = s.acked, 0
	return count
}

// readAcks empties a socket. Messages that piled up there would be in memory that the system
// under test had to allocate afresh, which it never must on a real link.
func (s *sender) readAcks(fd int) {
	var m wire.Message
	for {
		n, _, err := unix.Recvfrom(fd, s.buffer[:], unix.MSG_DONTWAIT)
		if err != nil {
			return
		}
		if opened, t := s.keyring.Open(s.buffer[:n]); (t.Key != 0) == s.protected && m.Parse(opened) == nil && m.Kind == wire.FloorAck {
			s.acked++
		}
	}
}
