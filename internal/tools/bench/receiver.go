package bench

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
)

const (
	frameSize  = 256
	ringFrames = 1 << 16
	ringBlock  = 1 << 16
)

// A receiver captures everything on the out and bearer links in a packet ring, with the kernel's
// time of arrival. It stands in for every client and every subchannel.
type receiver struct {
	workload
	fd   int
	ring []byte
	next int
	// These are the indices of the load host's ends of the links.
	outLink, bearerLink int32

	byLeg, byGroup []stream               // for unicast, and for multicast
	groupOn        map[netip.AddrPort]int // by subchannel
	got            received
	message        wire.Message
	keyring        protect.Keyring
}

// received counts what the system under test sent out.
type received struct {
	packets int // of RTP
	// deliveries counts each packet once for every listener that it reaches.
	deliveries int
	// wrong counts RTP packets that were damaged or misdirected, and repeated those that came again by
	// the same way.
	wrong, repeated int
	floorPackets    int // Floor Idle messages
	latencies       []time.Duration
	firstUnicast    time.Time // when the first RTP packet came by unicast
}

func newReceiver(r *rig, s workload) (*receiver, error) {
	out, outErr := linkOn(r.load, r.out.load)
	bearer, bearerErr := linkOn(r.load, r.bearer.load)
	err := errors.Join(outErr, bearerErr)
	if err != nil {
		return nil, err
	}
	rcv := &receiver{workload: s, keyring: protect.NewKeyring(musik), byLeg: make([]stream, s.legs()), byGroup: make([]stream, s.groups), groupOn: map[netip.AddrPort]int{}}
	rcv.outLink, rcv.bearerLink = int32(out.Index), int32(bearer.Index)
	if err := r.load.Do(func() (err error) {
		rcv.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return err
	}); err != nil {
		return nil, err
	}
	layout := unix.TpacketReq{Block_size: ringBlock, Block_nr: ringFrames * frameSize / ringBlock, Frame_size: frameSize, Frame_nr: ringFrames}
	err = errors.Join(
		unix.SetsockoptInt(rcv.fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2),
		unix.SetsockoptTpacketReq(rcv.fd, unix.SOL_PACKET, unix.PACKET_RX_RING, &layout),
		unix.Bind(rcv.fd, &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_IP)}),
	)
	if err == nil {
		rcv.ring, err = unix.Mmap(rcv.fd, 0, ringFrames*frameSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open the receiver: %w", err), unix.Close(rcv.fd))
	}
	return rcv, nil
}

func (r *receiver) close() error { return errors.Join(unix.Munmap(r.ring), unix.Close(r.fd)) }

// poll inspects the frames that have arrived, without waiting for more.
func (r *receiver) poll() {
	for ; ; r.next = (r.next + 1) % ringFrames {
		frame := r.ring[r.next*frameSize:][:frameSize]
		header := (*unix.Tpacket2Hdr)(unsafe.Pointer(&frame[0]))
		if atomic.LoadUint32(&header.Status)&unix.TP_STATUS_USER == 0 {
			return
		}
		from := (*unix.RawSockaddrLinklayer)(unsafe.Pointer(&frame[unix.SizeofTpacket2Hdr]))
		r.inspect(arrival{
			ip: frame[header.Net:][:header.Snaplen], at: time.Unix(int64(header.Sec), int64(header.Nsec)), link: from.Ifindex,
			forOtherHost: from.Pkttype == unix.PACKET_OTHERHOST, checksumOffloaded: header.Status&unix.TP_STATUS_CSUMNOTREADY != 0,
		})
		atomic.StoreUint32(&header.Status, unix.TP_STATUS_KERNEL)
	}
}

// drain polls until no speech has arrived for 50 ms. If deliveries are still missing then, it goes
// on for up to drainTimeout. It returns everything received since the last drain.
func (r *receiver) drain(expected int, drainTimeout time.Duration) received {
	deadline := time.Now().Add(drainTimeout)
	for before := -1; r.got.packets != before || r.got.deliveries < expected && time.Now().Before(deadline); r.poll() {
		before = r.got.packets
		time.Sleep(50 * time.Millisecond)
	}
	got := r.got
	r.got = received{latencies: make([]time.Duration, 0, cap(got.latencies))}
	return got
}

func (r *receiver) inspect(a arrival) {
	if len(a.ip) <= ipHeader+udpHeader || a.ip[9] != unix.IPPROTO_UDP || a.link != r.outLink && a.link != r.bearerLink {
		return
	}
	to, payload := a.destination(), a.ip[ipHeader+udpHeader:]
	reach, link, source := 1, r.outLink, testOut
	if to.Addr().IsMulticast() {
		reach, link, source = r.onBearer(), r.bearerLink, testBearer
	}
	if wire.IsRTCP(payload) {
		if opened, _ := r.keyring.Open(payload); r.message.Parse(opened) == nil && r.message.Kind == wire.FloorIdle {
			r.got.floorPackets++
		}
		return
	}

	r.got.packets++
	id, err := wire.ParseRTP(payload)
	seen := r.streamOf(to, int(id.SSRC)-1)
	intact := err == nil && len(payload) == packetSize && string(payload[speechOffset:]) == speech && a.acceptable()
	if !intact || a.link != link || a.source() != source || seen == nil {
		r.got.wrong++
		return
	}
	if !seen.add(id.Timestamp / frameTicks) {
		r.got.repeated++
		return
	}
	r.got.deliveries += reach
	if link == r.outLink && r.got.firstUnicast.IsZero() {
		r.got.firstUnicast = a.at
	}
	r.got.latencies = append(r.got.latencies, time.Duration(a.at.UnixNano()-int64(binary.BigEndian.Uint64(payload[stampOffset:]))))
}

// streamOf returns the record of a group's packets to a destination, or nil if
// they do not belong there.
func (r *receiver) streamOf(to netip.AddrPort, group int) *stream {
	switch leg := legOf(to); {
	case group < 0 || group >= r.groups:
		return nil
	case to.Addr().IsMulticast():
		// A group keeps to one subchannel, which no other group has.
		if owner, taken := r.groupOn[to]; !taken && len(r.byGroup[group]) == 0 {
			r.groupOn[to] = group
		} else if !taken || owner != group {
			return nil
		}
		return &r.byGroup[group]
	case leg < 0 || leg/r.listeners != group:
		return nil
	default:
		return &r.byLeg[leg]
	}
}

// A stream has a bit for each packet that has come.
type stream []uint64

// has reports whether packet n has come.
func (s stream) has(n uint32) bool { return int(n/64) < len(s) && s[n/64]&(1<<(n%64)) != 0 }

// add reports whether packet n is new.
func (s *stream) add(n uint32) bool {
	if missing := int(n/64) + 1 - len(*s); missing > 0 {
		*s = append(*s, make(stream, missing)...)
	}
	word := &(*s)[n/64]
	before := *word
	*word |= 1 << (n % 64)
	return *word != before
}
