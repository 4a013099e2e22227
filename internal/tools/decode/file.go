package decode

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	// maxFrame is the largest snap length of tcpdump and Wireshark.
	maxFrame = 256 << 10
	// maxHeld limits how many octets of a file the reader may hold in memory at once.
	maxHeld = 4 << 20
)

var (
	errNotCapture = errors.New("not a pcap or pcapng file")
	errCutShort   = errors.New("the file is cut short")
	errTooLarge   = fmt.Errorf("a record, or the interfaces and names together, exceed %d MiB", maxHeld>>20)
)

// A limitedReader fails after a set number of octets, so that the lengths in a damaged file cannot
// make pcapgo buffer without limit.
type limitedReader struct {
	r    io.Reader
	left int
	err  error // why the last read failed; pcapgo does not always pass it on
}

func (r *limitedReader) Read(p []byte) (n int, err error) {
	if r.left == 0 {
		r.err = errTooLarge
		return 0, r.err
	}
	n, r.err = r.r.Read(p[:min(len(p), r.left)])
	r.left -= n
	return n, r.err
}

// record is one captured frame. Its data is valid until the next is read.
type record struct {
	gopacket.CaptureInfo
	link layers.LinkType
	data []byte
}

// captureFile reads pcap or pcapng. Exactly one of the fields pcap and ng is set.
type captureFile struct {
	input limitedReader
	pcap  *pcapgo.Reader
	ng    *pcapgo.NgReader
}

func openCapture(r io.Reader) (*captureFile, error) {
	buffered := bufio.NewReader(r)
	magic, err := buffered.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	f := &captureFile{input: limitedReader{r: buffered, left: maxHeld}}
	switch string(magic) {
	case "\x0a\x0d\x0d\x0a":
		f.ng, err = pcapgo.NewNgReader(&f.input, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	case "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1":
		if f.pcap, err = pcapgo.NewReader(&f.input); err == nil {
			f.pcap.SetSnaplen(maxFrame)
		}
	case "\x1f\x8b\x08\x00", "\x1f\x8b\x08\x08":
		return nil, fmt.Errorf("%w: it is compressed; pipe it through zcat", errNotCapture)
	case "":
		return nil, fmt.Errorf("%w: it is empty", errNotCapture)
	default:
		return nil, errNotCapture
	}
	if err != nil {
		return nil, fmt.Errorf("file header: %w", f.diagnose(err))
	}
	return f, nil
}

// next returns the next record. It returns io.EOF only if the file ends between two records.
func (f *captureFile) next() (r record, err error) {
	left, retained := f.input.left, f.retained()
	if f.pcap != nil {
		r.data, r.CaptureInfo, err = f.pcap.ZeroCopyReadPacketData()
		r.link = f.pcap.LinkType()
	} else if r.data, r.CaptureInfo, err = f.ng.ZeroCopyReadPacketData(); err == nil {
		r.link, _ = r.AncillaryData[0].(layers.LinkType)
	}
	switch {
	case errors.Is(err, io.EOF) && r.CaptureLength == 0:
		return r, io.EOF
	case err != nil:
		return r, f.diagnose(err)
	case r.CaptureLength > min(r.Length, maxFrame):
		return r, fmt.Errorf("the file is damaged: it holds %d octets of a frame of %d", r.CaptureLength, r.Length)
	}
	if f.retained() == retained {
		f.input.left = left // the reader retains nothing of this record, so restore the limit
	}
	return r, nil
}

// retained counts the interface descriptions and name records that a pcapng reader keeps in
// memory.
func (f *captureFile) retained() [2]int {
	if f.ng == nil {
		return [2]int{}
	}
	return [2]int{f.ng.NInterfaces(), f.ng.NNames()}
}

func (f *captureFile) diagnose(err error) error {
	switch {
	case errors.Is(f.input.err, io.EOF):
		return errCutShort
	case f.input.err != nil:
		return f.input.err
	}
	return fmt.Errorf("the file is damaged: %w", err)
}
