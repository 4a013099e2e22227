package e2e

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/testenv/netlab"
)

// A tap sees every frame that reaches a host, whether the host wants it or not.
type tap int

// A sighting is the IP header of a UDP packet.
type sighting struct {
	source    netip.Addr
	ttl, dscp uint8
}

func newTap(t *testing.T, host *netlab.Host) tap {
	var fd int
	all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	must(t, host.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, int(all))
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 32<<20) // where the host allows it
		return err
	}))
	t.Cleanup(func() { unix.Close(fd) })
	return tap(fd)
}

// packets yields the UDP packets that have come since the last call.
func (fd tap) packets(yield func(gopacket.Packet) bool) {
	frame := make([]byte, 2048)
	for {
		n, err := unix.Read(int(fd), frame)
		if err != nil {
			return
		}
		if packet := gopacket.NewPacket(frame[:n], layers.LayerTypeEthernet, gopacket.Default); packet.Layer(layers.LayerTypeUDP) != nil && !yield(packet) {
			return
		}
	}
}

func (fd tap) toPort(port layers.UDPPort) (count int) {
	for packet := range fd.packets {
		if packet.TransportLayer().(*layers.UDP).DstPort == port {
			count++
		}
	}
	return count
}

func (fd tap) udp() map[sighting]int {
	seen := map[sighting]int{}
	for packet := range fd.packets {
		source, _ := netip.AddrFromSlice(packet.NetworkLayer().NetworkFlow().Src().Raw())
		switch ip := packet.NetworkLayer().(type) {
		case *layers.IPv4:
			seen[sighting{source, ip.TTL, ip.TOS >> 2}]++
		case *layers.IPv6:
			seen[sighting{source, ip.HopLimit, ip.TrafficClass >> 2}]++
		}
	}
	return seen
}

// pcap writes the frames that have come since the last call to a file.
func (fd tap) pcap(t *testing.T) string {
	var content bytes.Buffer
	file := pcapgo.NewWriter(&content)
	must(t, file.WriteFileHeader(1<<16, layers.LinkTypeEthernet))
	for frame := make([]byte, 1<<16); ; {
		n, from, err := unix.Recvfrom(int(fd), frame, 0)
		if err != nil {
			return writeFile(t, "tap.pcap", content.String())
		}
		if from.(*unix.SockaddrLinklayer).Pkttype != unix.PACKET_OUTGOING {
			must(t, file.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: n, Length: n}, frame[:n]))
		}
	}
}
