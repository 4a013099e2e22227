package ng

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/unicast"
)

const maxName = 255 // bytes in a Call-ID or a tag

// A call is one SIP dialog together with the gateway's leg that carries its media.
type call struct {
	gateway.Leg
	dialog
}

// A dialog is what the server remembers of a SIP dialog. It is stored with its leg as JSON, so the
// names in the tags must not change.
type dialog struct {
	Tags [2]string `json:"Tags"` // the SIP tags, indexed by gateway.Peer
	// Created and Signalled are the Unix times of the first offer and of the latest offer or answer.
	Created   int64 `json:"Created"`
	Signalled int64 `json:"Signalled"`
	// Offerer is the side that made the latest offer. Open is true until that offer is answered.
	Offerer gateway.Peer `json:"Offerer"`
	Open    bool         `json:"Open"`
	// Crossed is true if the other side's offer was still unanswered when the latest was made.
	Crossed   bool               `json:"Crossed"`
	Described [2]sideDescription `json:"Said"` // indexed by gateway.Peer
}

// A sideDescription is what one side's latest SDP says. An offer is applied to the leg only when
// its answer arrives, so that a re-INVITE which is refused changes nothing.
type sideDescription struct {
	unicast.Endpoints
	Multiplex multiplexing `json:"Multiplex"`
	// OtherCodec is true if the side prefers a codec other than the one that bearers carry.
	// LacksCodec is true if it does not list the bearers' codec at all under their payload type.
	OtherCodec bool `json:"OtherCodec"`
	LacksCodec bool `json:"Lacks"`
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

func (d *dialog) hasTag(tag string) bool { return tag != "" && slices.Contains(d.Tags[:], tag) }

// find returns the dialogs with the request's Call-ID that have either of the request's tags, or
// all of them if the request has no from-tag. Either tag may match, because from-tag is the
// callee's in a request that the callee sends.
func (s *Server) find(o options) (calls []*call, err error) {
	callID, from, to := o.value("call-id"), o.value("from-tag"), o.value("to-tag")
	if callID == "" {
		return nil, errors.New("call-id is missing")
	}
	if name := callID + from + to; max(len(callID), len(from), len(to)) > maxName || strings.ToValidUTF8(name, "") != name {
		return nil, fmt.Errorf("call-id or a tag is not text of up to %d bytes", maxName)
	}
	legs, err := s.gateway.LegsOfCall(callID)
	for _, l := range legs {
		c := &call{Leg: l}
		if err := json.Unmarshal(l.Dialog.State, &c.dialog); err != nil {
			return nil, fmt.Errorf("read the stored dialog: %w", err)
		}
		if from == "" || c.hasTag(from) || c.hasTag(to) {
			calls = append(calls, c)
		}
	}
	return calls, err
}

// negotiation reads what offers and answers have in common: the dialog that the request belongs
// to, and its SDP. The call is nil if the dialog is not known yet.
func (s *Server) negotiation(request dictionary, o options) (c *call, described streams, err error) {
	calls, err := s.find(o)
	if o.value("from-tag") == "" {
		err = cmp.Or(err, errors.New("from-tag is missing"))
	}
	if err = cmp.Or(err, o.unsupported()); err != nil {
		return nil, described, err
	}
	if len(calls) > 0 {
		c = calls[0]
	}
	described, err = readStreams(request.text("sdp"), o)
	return c, described, err
}

func newCall(o options) (c *call, err error) {
	c = new(call)
	c.Created, c.User = time.Now().Unix(), cmp.Or(o.value("mcptt-user"), gateway.Anonymous)
	c.PublicIdentity, c.Client.Latch = o.value("mcptt-public-identity"), o.has("mcptt-latch")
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

// offer creates or updates a dialog's leg, and returns the SDP to send on to the answerer.
func (s *Server) offer(request dictionary, o options) (reply dictionary, err error) {
	c, described, err := s.negotiation(request, o)
	isNew := c == nil
	if err == nil && isNew {
		c, err = newCall(o)
	}
	if err != nil {
		return nil, err
	}
	if user := o.value("mcptt-user"); user != "" && user != c.User {
		return nil, fmt.Errorf("that call-id and tag are another user's dialog, not one of %.255q", user)
	}
	before := c.Offerer
	if at := slices.Index(c.Tags[:], o.value("from-tag")); at >= 0 && c.Tags[0] != c.Tags[1] {
		c.Offerer = gateway.Peer(at)
	} else if at < 0 { // the offer is from another branch of a fork, so to-tag identifies the answerer
		c.Offerer = gateway.Peer(slices.Index(c.Tags[:], o.value("to-tag"))).Other()
	}
	remote, _ := c.side(c.Offerer)
	offered := &c.Described[c.Offerer]
	if *offered, err = s.describeSide(described, *remote); err != nil {
		return nil, err
	}
	if answerer, _ := c.side(c.Offerer.Other()); !answerer.Media.IsValid() && !answerer.Floor.IsValid() {
		*remote = offered.Endpoints // early media may flow before the answer
	}
	c.Open, c.Crossed = true, c.Open && before != c.Offerer
	switch {
	case !described.multiplexes() || o.lists("rtcp-mux", "reject"):
		offered.Multiplex = apart
	case o.lists("rtcp-mux", "accept", "demux"):
		offered.Multiplex = together
	default:
		offered.Multiplex = ifAnswered
	}
	onwards := o.lists("rtcp-mux", "offer", "require") || described.multiplexes() && !o.lists("rtcp-mux", "demux")
	return s.conclude(c, isNew, o, described, c.Offerer.Other(), onwards)
}

// describeSide extracts what a dialog remembers of an SDP. before is the author's endpoints so
// far.
func (s *Server) describeSide(described streams, before unicast.Endpoints) (sideDescription, error) {
	endpoints, err := described.endpoints(before)
	result := sideDescription{Endpoints: endpoints}
	if s.cfg.Codec != nil && described.audio != nil {
		at := slices.IndexFunc(described.audio.Codecs(), s.cfg.Codec.Decodes)
		result.OtherCodec, result.LacksCodec = at != 0, at < 0
	}
	return result, err
}

// answer applies an offer and its answer to the leg, and returns the SDP to send on to the
// offerer.
//
// It takes from-tag to be the offerer's tag, unless the tags can only be the other way round. The
// answer may be to an earlier offer, which crossed the latest or has been answered before. If
// several branches of a fork answer, the last answer is used.
func (s *Server) answer(request dictionary, o options) (reply dictionary, err error) {
	c, described, err := s.negotiation(request, o)
	if err == nil && c == nil {
		err = errUnknownCall
	}
	if err != nil {
		return nil, err
	}
	if other := c.Offerer.Other(); o.value("from-tag") == c.Tags[other] && c.Tags[0] != c.Tags[1] && (!c.Open || c.Crossed) {
		c.Offerer = other
	}
	c.Open, c.Crossed = false, false
	if tag := o.value("to-tag"); tag != c.Tags[c.Offerer] {
		c.Tags[c.Offerer.Other()] = tag
	} else {
		c.Tags[c.Offerer.Other()] = o.value("from-tag")
	}
	offerer, _ := c.side(c.Offerer)
	answerer, toldAnswerer := c.side(c.Offerer.Other())
	offered, answered := &c.Described[c.Offerer], &c.Described[c.Offerer.Other()]
	if *answered, err = s.describeSide(described, *answerer); err != nil {
		return nil, err
	}
	multiplex := offered.Multiplex == together || offered.Multiplex == ifAnswered && described.multiplexes()
	*offerer, *answerer = offered.Endpoints, answered.Endpoints
	if described.multiplexes() {
		answerer.RTCP, answered.Multiplex = answerer.Media, ifAnswered
	}
	if multiplex {
		offerer.RTCP = offerer.Media
	}
	// A bearer carries each packet unchanged, so all of its listeners must expect the same codec.
	c.UnicastOnly = answered.OtherCodec || offered.LacksCodec

	if reply, err = s.conclude(c, false, o, described, c.Offerer, multiplex); err != nil {
		return nil, err
	}
	if _, now := c.side(c.Offerer.Other()); now != toldAnswerer {
		return nil, fmt.Errorf("the answerer's endpoints are another leg's too, so it must be offered other ports: offer again, and unset unicast.%s.unique_endpoints", c.Offerer.Other())
	}
	if c.UnicastOnly && c.Group != "" {
		reply.warn("the codec is not the one that is announced for bearers, so this leg stays on unicast")
	}
	return reply, nil
}

// conclude creates or replaces the call's leg in the gateway. It returns the reply, in which the
// SDP has been rewritten for the side that will receive it.
func (s *Server) conclude(c *call, isNew bool, o options, described streams, to gateway.Peer, multiplex bool) (dictionary, error) {
	c.Signalled, c.SessionIdentity = time.Now().Unix(), cmp.Or(o.value("mcptt-session"), c.SessionIdentity)
	musik, keyErr := c.takeKeys(o)
	state, err := json.Marshal(c.dialog)
	if err = cmp.Or(keyErr, err); err != nil {
		return nil, err
	}
	c.Dialog = &gateway.Dialog{CallID: o.value("call-id"), State: state}
	reply := ok()
	if isNew {
		c.Leg, _, err = s.gateway.Join(c.Session, gateway.SessionSpec{Group: c.Group}, c.ID, c.LegSpec)
	} else {
		c.Leg, _, err = s.gateway.PutLeg(c.Session, c.ID, c.LegSpec)
		if errors.Is(err, gateway.ErrStore) {
			reply.warn(err.Error())
			err = nil
		}
	}
	if err != nil {
		return nil, err
	}
	if musik.IsSet() {
		if err := s.gateway.SetMuSiK(c.Session, musik); err != nil { // the call goes on, with unicast floor control
			reply.warn(err.Error())
		}
	}
	if _, local := c.side(to); described.rewrite(local, multiplex, o) {
		reply.warn("a leg carries one audio stream and its floor control, so the other streams are refused")
	}
	reply["sdp"] = text(described.String())
	return reply, nil
}
