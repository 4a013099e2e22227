package wire_test

import (
	"testing"

	"mbmsgw/internal/wire"
)

// sink keeps results from being optimised away.
var sink uint64

func TestNoAllocations(t *testing.T) {
	var m wire.Message
	buf := make([]byte, 0, 1500)
	all := vectors(t)
	bearer := mustTMGI(t, "00000100f110")
	announcement := wire.Announcement{TMGI: bearer, Alternatives: []wire.TMGI{bearer}, OmitSSRC: true}
	request := parse(t, vectorNamed(t, "floor_request_all_fields"))
	editable := parse(t, vectorNamed(t, "floor_taken_ack"))

	for name, run := range map[string]func(){
		"parse and read every vector": func() {
			for _, v := range all {
				if wire.CheckFraming(v.Hex) != nil || wire.CheckRTCP(v.Hex) != nil {
					sink++
				}
				id, _ := wire.ParseRTP(v.Hex)
				sink += uint64(id.SSRC)
				for rest := []byte(v.Hex); len(rest) > 0; {
					var packet []byte
					packet, rest = wire.Next(rest)
					_ = m.Parse(packet)
					read(&m)
				}
			}
		},
		"edit": func() { editable.ClearAck(); editable.SetSSRC(1); editable.SetSequence(2) },
		"ack": func() {
			buf = wire.Build(buf[:0], wire.FloorAck, 1).Source(wire.SourceParticipating).Acknowledged(wire.FloorTaken).Bytes()
		},
		"taken": func() {
			buf = wire.Build(buf[:0], wire.FloorTaken, 1).WantAck(true).GrantedParty(alice).Permission(true).Sequence(1).
				AudioSSRC(2).GrantedUsers(alice, bob).SSRCs(2, 3).Indicator(wire.MultiTalker).Bytes()
		},
		"pop and push": func() {
			track, _ := request.TrackInfo()
			track, reference, _ := track.Pop()
			buf = wire.Build(buf[:0], request.Kind, 1).Copy(request, wire.FieldTrackInfo).TrackInfo(track, reference+1).Bytes()
		},
		"map":          func() { buf = wire.ProfileMCMC.AppendMap(buf[:0], 1, group, bearer, subchannel4) },
		"failed map":   func() { buf = wire.ProfileMCMC.AppendMap(buf[:0], 1, "", bearer, subchannel4) },
		"announcement": func() { buf = wire.ProfileMCMC.AppendAnnouncement(buf[:0], 1, announcement) },
	} {
		if n := testing.AllocsPerRun(20, run); n != 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
}

func read(m *wire.Message) {
	sequence, _ := m.Sequence()
	party, _ := m.GrantedParty()
	user, _ := m.UserID()
	audio, _ := m.AudioSSRC()
	may, _ := m.Permission()
	sub, _ := m.Subchannel()
	bearer, _ := m.TMGI()
	sink += m.Event() + uint64(sequence) + uint64(len(party)+len(user)+numeric(may && m.HasTrackInfo())) +
		uint64(audio+bearer.ServiceID()) + uint64(m.Indicator()) + uint64(sub.Floor().Port())

	users, _ := m.GrantedUsers()
	for uri := range users.All() {
		sink += uint64(len(uri))
	}
	ssrcs, _ := m.SSRCs()
	for ssrc := range ssrcs.All() {
		sink += uint64(ssrc)
	}
	locations, _ := m.Locations()
	for l := range locations.All() {
		sink += uint64(l.Code)
	}
	for f := range m.Fields() {
		sink += uint64(f.ID)
	}
}

func BenchmarkParseFloorTaken(b *testing.B) {
	datagram := vectorNamed(b, "floor_taken_ack")
	var m wire.Message
	for b.Loop() {
		if wire.CheckFraming(datagram) != nil || m.Parse(datagram) != nil {
			b.Fatal("the vector was refused")
		}
	}
}

func BenchmarkBuildFloorAck(b *testing.B) {
	buf := make([]byte, 0, 64)
	for b.Loop() {
		buf = wire.Build(buf[:0], wire.FloorAck, 1).Source(wire.SourceParticipating).Acknowledged(wire.FloorTaken).Bytes()
	}
}
