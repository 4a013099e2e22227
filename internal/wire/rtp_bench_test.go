package wire_test

import (
	"testing"

	"github.com/pion/rtp"

	"mbmsgw/internal/wire"
)

var rtpSamples = []struct{ name, hex string }{
	{"plain", "80600001 00000002 00000003 01020304"},
	{"csrcs+extension", "92600001 00000002 00000003 00000004 00000005 bede0001 10aa20bb 01020304"},
	{"truncated", "92600001 00000002 00000003 00000004"},
}

// BenchmarkParseRTP compares ParseRTP with pion/rtp at its best, which is
// parsing into a Header that is reused.
func BenchmarkParseRTP(b *testing.B) {
	for _, sample := range rtpSamples {
		datagram := unhex(b, sample.hex)
		b.Run(sample.name+"/ParseRTP", func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, _ = wire.ParseRTP(datagram)
			}
		})
		b.Run(sample.name+"/pion", func(b *testing.B) {
			b.ReportAllocs()
			var header rtp.Header
			for b.Loop() {
				_, _ = header.Unmarshal(datagram)
			}
		})
	}
}
