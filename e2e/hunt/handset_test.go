package hunt

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/pion/rtp"

	"mbmsgw/gateway"
	"mbmsgw/internal/floor/participant"
	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/wire"
	"mbmsgw/unicast"
)

// A handset is one client in one call.
type handset struct {
	*call
	end
	name    string
	options gateway.FloorOptions
	remote  bool // it does not pass through the gateway
	gone    bool
	local   unicast.Endpoints // the gateway's
	member  *member           // its leg at the controlling function, or nil

	participant *participant.Participant
	talkers     map[string]bool // as it believes
	// slow holds back a Floor Revoke in revoke, so that others' requests can come between.
	slow   bool
	revoke *wire.Message

	rtpSSRC  uint32
	sequence uint16
	heard    map[int]bool // by the packets' serial numbers

	coverage *bearer         // or nil
	tuned    wire.Subchannel // the zero value for none
}

func (h *handset) user() string { return "sip:" + h.name }

// enter puts the handset in the call, with no permission and no idea of who talks.
func (h *handset) enter() {
	h.talkers, h.member, h.rtpSSRC = map[string]bool{}, nil, h.rnd.Uint32()
	cfg := participant.Config{SSRC: h.rtpSSRC, ID: h.user(), T100: never, T101: never, T103: never, T104: never, T132: never}
	h.participant = participant.New(&h.wheel, cfg, h)
	if h.remote || h.spec.Role == gateway.RoleParticipating {
		h.member = h.newMember(h)
	}
	h.signal()
}

// signal tells the gateway where the handset is, as an offer and its answer would.
func (h *handset) signal() {
	if !h.remote {
		spec := gateway.LegSpec{User: h.user(), Client: h.endpoints(), Floor: h.options}
		if h.member != nil {
			spec.Controlling, spec.Floor = h.member.endpoints(), gateway.FloorOptions{}
		}
		leg, _, err := h.gateway.PutLeg(h.id, h.name, spec)
		h.check(err)
		if h.local = leg.LocalClient; h.member != nil {
			h.member.connect(leg.LocalControlling)
		}
		h.receivers[route{h.local.Media, h.media.Addr()}] = func(packet []byte) { h.onSpeech(packet, heardByUnicast) }
		h.receivers[route{h.local.Floor, h.floor.Addr()}] = func(packet []byte) { h.onFloor(packet, "by unicast") }
	}
	if h.member != nil {
		h.server.Greet(&h.member.Member)
	}
}

// move is a new address, and perhaps a new device that knows nothing of bearers.
func (h *handset) move(newDevice bool) {
	delete(h.receivers, route{h.local.Media, h.media.Addr()})
	delete(h.receivers, route{h.local.Floor, h.floor.Addr()})
	if h.end = h.newEnd(clientLink); newDevice {
		h.coverage, h.tuned = nil, wire.Subchannel{}
	}
	h.signal()
}

// changeCoverage reports the loss of a bearer before it happens, as a fading signal lets a handset do.
func (h *handset) changeCoverage(to *bearer) {
	if from := h.coverage; from != nil {
		h.barrier()
		h.check(h.gateway.ReportGeneralPurpose(h.user(), from.TMGI, false))
		h.stats()
		h.hear()
	}
	if h.coverage, h.tuned = to, (wire.Subchannel{}); to != nil {
		h.check(h.gateway.ReportGeneralPurpose(h.user(), to.TMGI, true))
	}
}

// fromBearer is clause 10.3. A handset plays whatever speech is on its subchannel.
func (h *handset) fromBearer(p udp.Packet) {
	switch {
	case h.coverage == nil:
	case p.To == h.tuned.Media():
		h.onSpeech(p.Payload, heardOnBearer)
	case p.To == h.coverage.GeneralPurpose || p.To == h.tuned.Floor():
		m := h.parse(p.Payload)
		group, _ := m.GroupID()
		switch sub, _ := m.Subchannel(); {
		case m.Kind.IsFloorControl():
			if !h.twin || m.SSRC == h.ssrc {
				h.onFloor(p.Payload, "on the bearer")
			}
		case string(group) != h.spec.Group:
		case m.Kind == wire.MapGroupToBearer && sub != h.tuned:
			h.tune(sub, 6)
		case m.Kind == wire.UnmapGroupToBearer:
			h.tune(wire.Subchannel{}, 2)
		}
	}
}

// tune joins a subchannel, or with the zero value leaves it. One report in so many is lost.
func (h *handset) tune(sub wire.Subchannel, lostOneIn int) {
	b, listening := h.coverage, sub.Address.IsValid()
	lost := h.oneIn(lostOneIn) || h.unreported
	h.tuned = sub
	h.note("%s tunes to %s; its report is lost: %t", h.name, sub.Address, lost)
	h.later(func() {
		if lost || h.gone || h.coverage != b || h.tuned != sub {
			return
		}
		if err := h.gateway.ReportListening(h.id, h.name, b.TMGI, listening); !errors.Is(err, gateway.ErrConflict) {
			h.check(err)
		}
	})
}

const speechFormat = "%s %d" // the group, and the packet's serial number

// speak sends a packet, and returns its serial number.
func (h *handset) speak() int {
	h.packets++
	h.sequence++
	header := rtp.Header{Version: 2, PayloadType: 96, SSRC: h.rtpSSRC, SequenceNumber: h.sequence, Timestamp: uint32(h.sequence) * 320}
	packet, err := (&rtp.Packet{Header: header, Payload: fmt.Appendf(nil, speechFormat, h.spec.Group, h.packets)}).Marshal()
	if h.must(err); h.remote {
		h.member.onMedia(packet)
	} else {
		h.media.Send(h.local.Media, packet)
	}
	return h.packets
}

func (h *handset) onSpeech(packet []byte, how string) {
	var p rtp.Packet
	var group string
	var serial int
	h.must(p.Unmarshal(packet))
	_, err := fmt.Sscanf(string(p.Payload), speechFormat, &group, &serial)
	if h.must(err); group != h.spec.Group {
		h.fail("%s, of %s, hears %s", h.name, h.spec.Group, group)
	}
	if !h.heard[serial] {
		h.heard[serial] = true
		h.seen[how]++
	}
}

// onFloor keeps the handset's idea of who talks.
func (h *handset) onFloor(packet []byte, how string) {
	if h.gone {
		return
	}
	m := h.parse(packet)
	party, _ := m.GrantedParty()
	user, _ := m.UserID()
	users, listed := m.GrantedUsers()
	several := m.Indicator().Has(wire.MultiTalker)
	switch m.Kind {
	case wire.FloorIdle, wire.FloorGranted, wire.FloorTaken:
		if !several || listed {
			clear(h.talkers)
		}
		for talker := range users.All() {
			h.talkers[string(talker)] = true
		}
		if party != nil {
			h.talkers[string(party)] = true
		}
	case wire.FloorReleaseMultiTalker:
		delete(h.talkers, string(user))
	}
	if m.Kind == wire.FloorRevoke && h.slow {
		h.revoke = m
	} else {
		h.participant.Receive(m)
	}
	sequence, _ := m.Sequence()
	h.note("%s gets %s %d %s, believes %v talk, and is in '%s'", h.name, m.Kind, sequence, how, slices.Sorted(maps.Keys(h.talkers)), h.participant.State())
}

// Send implements participant.User.
func (h *handset) Send(packet []byte) {
	packet, m := bytes.Clone(packet), h.member
	h.later(func() {
		switch {
		case h.gone:
		case h.remote:
			m.onFloor(packet)
		default:
			h.floor.Send(h.local.Floor, packet)
		}
	})
}

// Notify implements participant.User.
func (h *handset) Notify(event participant.Event, _ *wire.Message) {
	switch {
	case event == participant.Offered:
		h.participant.Accept()
	case event == participant.Granted && h.sameStream:
		h.rtpSSRC, h.sequence = 7, 0
	}
}

func (h *handset) press() {
	urgency := pick(h.world, []wire.Indicator{0, 0, 0, 0, 0, wire.EmergencyCall})
	request := participant.Request{Priority: uint8(1 + h.rnd.IntN(3)), Indicator: urgency, Preemptive: true}
	if h.participant.Press(request) {
		h.note("%s of %s presses: %+v, queueing %t", h.name, h.id, request, h.options.Queueing)
	} else {
		h.note("%s of %s lets go", h.name, h.id)
		h.participant.Release()
	}
}

func (h *handset) talks() bool { return h.participant.State() == participant.HasPermission }
