package decode

import (
	"errors"
	"fmt"
	"io"
	"net/netip"

	"github.com/gopacket/gopacket/layers"

	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
)

// Capture explains the frames of a pcap or pcapng stream as they arrive. Frames
// of other protocols are left out; the text form counts them in its last line.
//
// A faulty frame is reported in the output and is not an error. A file that is cut short or
// damaged is an error, which is returned after the frames before the damage have been written.
func Capture(w io.Writer, r io.Reader, f Format, keys ...wire.Key) error {
	file, err := openCapture(r)
	if err != nil {
		return err
	}
	var totals tally
	ring := protect.NewKeyring(keys...)
	for {
		rec, err := file.next()
		if err != nil {
			return finish(w, f, totals, err)
		}
		totals.frames++
		if e, shown := totals.add(rec, ring); shown {
			if err := write(w, e, f); err != nil {
				return err
			}
		}
	}
}

func finish(w io.Writer, f Format, totals tally, readErr error) error {
	if f == Text {
		if err := write(w, totals, f); err != nil {
			return err
		}
	}
	if errors.Is(readErr, io.EOF) {
		return nil
	}
	return fmt.Errorf("after %s: %w", count(totals.frames, "frame"), readErr)
}

// tally counts frames by what became of them.
type tally struct {
	frames, explained, malformed, unread, unrelated int

	reportedLinks map[layers.LinkType]bool
}

// add counts and explains the latest frame, and reports whether to show it.
func (t *tally) add(rec record, keys protect.Keyring) (e frame, shown bool) {
	e, related := explainFrame(t.frames, rec, keys)
	switch {
	case !related:
		t.unrelated++
		return e, false
	case e.Unread != "":
		t.unread++
	case e.fault != nil:
		t.malformed++
	default:
		t.explained++
	}
	if e.Unread == unreadLinkType {
		if t.reportedLinks[rec.link] {
			return e, false
		}
		if t.reportedLinks == nil {
			t.reportedLinks = map[layers.LinkType]bool{}
		}
		t.reportedLinks[rec.link] = true
	}
	return e, true
}

func (t tally) describe(p *page) {
	p.line("%s: %d explained, %d malformed, %d not read, %d of other protocols",
		count(t.frames, "frame"), t.explained, t.malformed, t.unread, t.unrelated)
}

// unread is why the payload of a frame was not looked at.
type unread string

const (
	unreadSnapped   unread = "snap_length"
	unreadFragment  unread = "fragment"
	unreadHeaders   unread = "bad_headers"
	unreadEncrypted unread = "srtcp"
	unreadLinkType  unread = "link_type"
)

// frame explains one captured frame.
type frame struct {
	Number int    `json:"frame"`
	Time   string `json:"time,omitempty"`
	ends
	Tunnel *ends  `json:"tunnel,omitempty"`
	Unread unread `json:"unread,omitempty"`
	datagram
}

// ends are addresses, with their ports if the frame shows them.
type ends struct {
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
}

func endsOf(f flow) ends {
	format := func(end netip.AddrPort) string {
		switch {
		case f.hasPorts:
			return end.String()
		case end.Addr().IsValid():
			return end.Addr().String()
		}
		return ""
	}
	return ends{format(f.from), format(f.to)}
}

func explainFrame(number int, rec record, keys protect.Keyring) (e frame, related bool) {
	e.Number = number
	if !rec.Timestamp.IsZero() { // a pcapng simple packet block has no time
		e.Time = rec.Timestamp.UTC().Format("2006-01-02T15:04:05.000000Z")
	}

	var path flow
	payload, err := path.unwrap(rec.link, rec.data)
	if err == nil {
		// On MB2-U the payload is a whole IP datagram (TS 29.468).
		var inner flow
		if carried, innerErr := inner.unwrapIP(payload); innerErr == nil || errors.Is(innerErr, errFragment) && inner.to.Addr().IsMulticast() {
			e.Tunnel = new(endsOf(path))
			path, payload, err = inner, carried, innerErr
		}
	}
	e.ends = endsOf(path)

	switch {
	case errors.Is(err, errNotUDP):
		return e, false
	case errors.Is(err, errLinkType):
		e.notRead(unreadLinkType, fmt.Sprintf("link type %d is not supported; more such frames are only counted", rec.link))
	case errors.Is(err, errFragment):
		e.notRead(unreadFragment, "an IP fragment; fragments are not reassembled")
	case err != nil && rec.CaptureLength < rec.Length:
		e.notRead(unreadSnapped, fmt.Sprintf("the snap length kept %d of %d octets; capture with -s 0", rec.CaptureLength, rec.Length))
	case err != nil:
		e.notRead(unreadHeaders, err.Error())
	default:
		if trailer, ok := protect.TrailerOf(payload); ok && wire.IsRTCP(payload) && keys[trailer.Key] != nil {
			e.datagram = explainProtected(payload, keys)
			break
		}
		switch classify(path, payload) {
		case unrelated:
			return e, false
		case encrypted:
			why := "an RTCP header with something other than RTCP after it, probably SRTCP"
			if trailer, ok := protect.TrailerOf(payload); ok {
				why += " under key " + trailer.Key.String()
			}
			e.notRead(unreadEncrypted, why)
		case readable:
			e.datagram = explain(payload)
		}
	}
	return e, true
}

func (f *frame) notRead(reason unread, why string) {
	f.Unread, f.parts = reason, []explanation{remark("Not read: " + why + ".")}
}

func (f frame) describe(p *page) {
	heading := fmt.Sprintf("Frame %d", f.Number)
	if f.Time != "" {
		heading += "  " + f.Time
	}
	if f.From != "" {
		heading += fmt.Sprintf("  %s > %s", f.From, f.To)
	}
	if f.Tunnel != nil {
		heading += fmt.Sprintf("  in tunnel %s > %s", f.Tunnel.From, f.Tunnel.To)
	}
	p.line("%s", heading)
	p.nested(func() { f.datagram.describe(p) })
}
