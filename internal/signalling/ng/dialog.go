package ng

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/signalling/sdp"
	"mbmsgw/unicast"
)

const maxName = 255 // bytes in a Call-ID, a tag or a via-branch

// A call is the SIP dialogs of one INVITE, together with the gateway's leg that carries the media of
// one of them.
type call struct {
	gateway.Leg
	callState
}

// A callState is what the server remembers of a call. It is stored with its leg as JSON, so the
// names in the tags here and in its parts must not change.
type callState struct {
	// dialog is the one that the leg carries. Forks has the others, the latest last.
	dialog
	Forks []fork `json:"Forks,omitempty"`
	// Created and Signalled are the Unix times of the first offer and of the latest offer or answer.
	Created   int64 `json:"Created"`
	Signalled int64 `json:"Signalled"`
	// Invitations are the via-branches of the first offer that have not failed. Ended are the latest
	// via-branches whose failure no longer matters.
	Invitations []string `json:"Invitations,omitempty"`
	Ended       []string `json:"Ended,omitempty"`
	// EndedTags are those of the latest dialogs that have ended while the call goes on.
	EndedTags []string `json:"EndedTags,omitempty"`
}

// A dialog is what the server remembers of one SIP dialog.
type dialog struct {
	Tags [2]string `json:"Tags"` // the SIP tags, indexed by gateway.Peer
	// Offerer is the side that made the latest offer. Open is true until that offer is answered.
	Offerer gateway.Peer `json:"Offerer"`
	Open    bool         `json:"Open"`
	// Crossed is true if the other side's offer was still unanswered when the latest was made.
	Crossed   bool               `json:"Crossed"`
	Described [2]sideDescription `json:"Said"` // indexed by gateway.Peer
	// Alternatives has the latest offer's audio streams by their places in its SDP, if it has several.
	Alternatives map[int]sideDescription `json:"Alternatives,omitempty"`
	// Codec is the one that the latest answer prefers.
	Codec sdp.Codec `json:"Codec,omitzero"`
	// Latch and LatchFrom are what the options have asked for the client's side.
	Latch     bool         `json:"Latch,omitzero"`
	LatchFrom netip.Prefix `json:"LatchFrom,omitzero"`

	// Invitation is the via-branch of the dialog's first answer, and Answered is its Unix time.
	Invitation string `json:"Invitation,omitempty"`
	Answered   int64  `json:"Answered,omitzero"`
	// Confirmed is true once the proxy has said that the dialog has had a 2xx response.
	Confirmed bool `json:"Confirmed,omitzero"`
	// Early is true if it has said that the dialog has had a provisional response.
	Early bool `json:"Early,omitzero"`
	// Transaction is the via-branch of the latest offer after the first, and Undo is how the dialog
	// stood before that offer.
	Transaction string `json:"Transaction,omitempty"`
	Undo        *fork  `json:"Undo,omitempty"`
	// Seen has digests of the latest offers and answers, by which their retransmissions are known.
	Seen []string `json:"Seen,omitempty"`
}

// A sideDescription is what one side's latest SDP says. An offer is applied to the leg only when
// its answer arrives, so that a re-INVITE which is refused changes nothing.
type sideDescription struct {
	unicast.Endpoints
	Multiplex multiplexing `json:"Multiplex"`
	// OtherCodec is true if the side prefers a codec other than the one that bearers carry.
	// LacksCodec is true if it does not list the bearers' codec at all under their payload type.
	OtherCodec bool   `json:"OtherCodec"`
	LacksCodec bool   `json:"Lacks"`
	FloorSSRC  uint32 `json:"FloorSSRC,omitzero"`
}

// multiplexing says whether the offerer's RTCP is to share its RTP's port (RFC 5761).
type multiplexing uint8

const (
	apart multiplexing = iota
	ifAnswered
	together
)

// side returns one peer's own endpoints, and the gateway's endpoints that face that peer.
func (c *call) side(p gateway.Peer) (remote *unicast.Endpoints, local unicast.Endpoints) {
	if p == gateway.Client {
		return &c.Client, c.LocalClient
	}
	return &c.Controlling, c.LocalControlling
}

// take makes the leg's side what a description says. Whether it latches is decided apart.
func (c *call) take(p gateway.Peer, described sideDescription) {
	remote, _ := c.side(p)
	described.Latch = remote.Latch
	*remote, c.Options[p].FloorSSRC = described.Endpoints, described.FloorSSRC
}

func (d *dialog) hasTag(tag string) bool { return tag != "" && slices.Contains(d.Tags[:], tag) }

// hasTags reports whether the dialog has each of the tags that a request gives.
func (d *dialog) hasTags(o options) bool {
	from, to := o.value("from-tag"), o.value("to-tag")
	return (from == "" || d.hasTag(from)) && (to == "" || d.hasTag(to))
}

// isAnswered reports whether both sides are known.
func (c *call) isAnswered() bool {
	known := func(e unicast.Endpoints) bool { return e.Media.IsValid() || e.Floor.IsValid() }
	return !slices.Contains(c.Tags[:], "") && (c.Answered != 0 || known(c.Client) && known(c.Controlling))
}

// find returns the calls with the request's Call-ID that have either of the request's tags, or
// all of them if the request has no from-tag. Either tag may match, because from-tag is the
// callee's in a request that the callee sends.
func (s *Server) find(o options) (calls []*call, err error) {
	callID, from, to, via := o.value("call-id"), o.value("from-tag"), o.value("to-tag"), o.value("via-branch")
	if callID == "" {
		return nil, errors.New("call-id is missing")
	}
	if name := callID + from + to + via; max(len(callID), len(from), len(to), len(via)) > maxName || strings.ToValidUTF8(name, "") != name {
		return nil, fmt.Errorf("call-id, via-branch or a tag is not text of up to %d bytes", maxName)
	}
	legs, err := s.gateway.LegsOfCall(callID)
	for _, l := range legs {
		c, err := callOf(l)
		if err != nil {
			return nil, err
		}
		hasEither := func(d *dialog) bool { return d.hasTag(from) || d.hasTag(to) }
		if from == "" || slices.ContainsFunc(c.dialogs(), hasEither) {
			calls = append(calls, c)
		}
	}
	return calls, err
}

func callOf(l gateway.Leg) (*call, error) {
	c := &call{Leg: l}
	if err := json.Unmarshal(l.Dialog.State, &c.callState); err != nil {
		return nil, fmt.Errorf("read the stored dialog: %w", err)
	}
	return c, nil
}

func newCall(o options) (c *call, err error) {
	c = new(call)
	c.Created, c.User = time.Now().Unix(), cmp.Or(o.value("mcptt-user"), gateway.Anonymous)
	c.PublicIdentity = o.value("mcptt-public-identity")
	if c.Offerer, err = o.offerer(); err != nil {
		return nil, err
	}
	c.Tags[c.Offerer], c.Tags[c.Offerer.Other()] = o.value("from-tag"), o.value("to-tag")
	c.ID = o.value("call-id") + ";" + o.value("from-tag")
	if len(c.ID) > gateway.MaxID || strings.ContainsFunc(c.ID, func(r rune) bool { return r <= ' ' || r > '~' }) {
		c.ID = fmt.Sprintf("%x", sha256.Sum256([]byte(c.ID)))
	}
	// A group has one call at a time, and a client that joins it cannot know that call's
	// identity before the answer. So the group is what legs of one call have in common.
	c.Group = o.value("mcptt-group")
	c.Session = cmp.Or(c.Group, c.ID)
	return c, nil
}

// put creates or replaces the call's leg in the gateway, and adds any warning to a reply.
func (s *Server) put(c *call, o options, reply dictionary) error {
	state, err := json.Marshal(c.callState)
	if err != nil {
		return err
	}
	isNew := c.Dialog == nil
	c.Dialog = &gateway.Dialog{CallID: o.value("call-id"), State: state}
	if isNew {
		c.Leg, _, err = s.gateway.Join(c.Session, gateway.SessionSpec{Group: c.Group}, c.ID, c.LegSpec)
		return err
	}
	c.Leg, _, err = s.gateway.PutLeg(c.Session, c.ID, c.LegSpec)
	if errors.Is(err, gateway.ErrStore) {
		reply.warn(err.Error())
		return nil
	}
	return err
}

// remember adds to a short list an item that it lacks. The oldest gives way.
func remember(list []string, item string) []string {
	const most = 16
	if item == "" || slices.Contains(list, item) {
		return list
	}
	return append(slices.Clone(list[max(len(list)-most+1, 0):]), item)
}
