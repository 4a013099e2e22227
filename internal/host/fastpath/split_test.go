package fastpath

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/testenv"
)

// run returns the program's verdict on a frame, and the frame as the program has left it. If
// b.linear is set, only so many octets are in the frame's linear part, and the rest in a fragment.
func (b *bench) run(frame []byte) (verdict uint32, out []byte) {
	b.t.Helper()
	options := &ebpf.RunOptions{Data: frame, DataOut: make([]byte, len(frame)+256)}
	isSplit := b.linear > 0 && b.linear < len(frame)
	if isSplit {
		options.Context = struct{ Data, DataEnd, DataMeta, Ingress, Queue, Egress uint32 }{DataEnd: uint32(b.linear)}
	}
	verdict, err := b.objects.Programs[xdpProgram].Run(options)
	if isSplit && errors.Is(err, unix.EINVAL) {
		testenv.Lacking(b.t, "needs Linux 6.18, to split a test frame: %v", err)
	} else if err != nil {
		b.t.Fatal(err)
	}
	return verdict, options.DataOut
}

// A driver may put only some headers in the linear part of a frame.
func TestAFrameMayBeSplitAnywhere(t *testing.T) {
	inBothVersions(t, func(t *testing.T, b *bench) {
		b.offload(1, 0, 0)
		b.offload(2, 0, 0)
		twoTags := func(f *frame) { f.vlans = []layers.EthernetType{layers.EthernetTypeQinQ, layers.EthernetTypeDot1Q} }
		longestHeader := slices.Concat([]byte("\x9f\x60sqtimessrc"), bytes.Repeat([]byte("csrc"), 15), []byte("\xbe\xde\x00\x01\x10x\x00\x00"), make([]byte, 300))
		for name, frameFrom := range map[string]func(port uint16) []byte{
			"a short packet":      func(port uint16) []byte { return b.frame(port, speech(1)) },
			"the longest headers": func(port uint16) []byte { return b.frame(port, longestHeader, twoTags) },
		} {
			first, repeat := frameFrom(1), frameFrom(2)
			damaged := bytes.Clone(first)
			damaged[len(damaged)-1] ^= 1
			for b.linear = 14; b.linear < min(len(first), 200); b.linear++ {
				got := b.drops(damaged, first[:len(first)-1], first, repeat, repeat[:len(repeat)-1])
				if want := []bool{false, false, false, true, false}; !slices.Equal(got, want) {
					t.Fatalf("%s, split after %d octets: dropped %v, want %v", name, b.linear, got, want)
				}
			}
		}
	})
}
