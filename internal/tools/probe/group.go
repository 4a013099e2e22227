package probe

import (
	"slices"

	"mbmsgw/internal/wire"
)

const (
	maxStreams = 16   // streams remembered for a group; the oldest is dropped first
	window     = 512  // sequence numbers in which a late or repeated packet is recognised
	maxGap     = 3000 // a larger jump means that the sender has restarted (RFC 3550 appendix A.1)
)

type group struct {
	Group
	streams []*stream
}

// A stream is the packets with one SSRC.
type stream struct {
	ssrc    uint32
	highest uint16
	span    int // from the first packet to the highest, up to window
	seen    [window]bool
}

func (g *group) control(m *wire.Message) {
	if !m.Kind.IsFloorControl() {
		return
	}
	g.Floor++
	switch m.Kind {
	case wire.FloorTaken:
		talker, _ := m.GrantedParty()
		g.Talker = string(talker)
	case wire.FloorIdle:
		g.Talker = ""
	default:
	}
}

// lose marks the group as unmapped, if sub is its current subchannel.
func (g *group) lose(sub wire.Subchannel) {
	if g.Subchannel == sub.Media() {
		g.Mapped, g.Talker, g.streams = false, "", nil
	}
}

func (g *group) speech(id wire.PacketID) {
	g.Packets++
	at := slices.IndexFunc(g.streams, func(s *stream) bool { return s.ssrc == id.SSRC })
	if at < 0 {
		g.streams = append(g.streams[max(len(g.streams)-maxStreams+1, 0):], new(stream))
		at = len(g.streams) - 1
	}
	s := g.streams[at]
	switch ahead := int(int16(id.Sequence - s.highest)); {
	case s.span == 0 || ahead > maxGap || ahead <= -window:
		*s = stream{ssrc: id.SSRC, highest: id.Sequence, span: 1}
	case ahead > 0:
		for i := range min(ahead, window) {
			s.seen[(id.Sequence-uint16(i))%window] = false
		}
		s.highest, s.span = id.Sequence, min(s.span+ahead, window)
		if ahead > 1 {
			g.Gaps, g.Missing = g.Gaps+1, g.Missing+ahead-1
		}
	case s.seen[id.Sequence%window]:
		g.Duplicates++
	case -ahead < s.span:
		g.Missing-- // the packet was late, not lost
	}
	s.seen[id.Sequence%window] = true
}
