package ng

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/signalling/sdp"
	"mbmsgw/internal/uri"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// This file has the commands "offer" and "answer" (RFC 3264).

// A negotiation is an offer or an answer that is being applied to a call.
type negotiation struct {
	*call
	options   options
	described streams
	reply     dictionary
	carried   dialog // the dialog that the leg carried before
	// isRepeat says that the proxy has sent the same before, for a SIP message that is retransmitted.
	// Only its SDP is then rewritten, since later offers may have outdated it.
	isRepeat          bool
	answersLaterOffer bool
	isNewFork         bool
	musik             mbms.Key
}

// negotiate reads what offers and answers have in common. Only an offer may begin a call.
func (s *Server) negotiate(request dictionary, o options) (n *negotiation, err error) {
	calls, err := s.find(o)
	if o.value("from-tag") == "" {
		err = cmp.Or(err, errors.New("from-tag is missing"))
	}
	if err = cmp.Or(err, o.unsupported()); err != nil {
		return nil, err
	}
	n = &negotiation{options: o, reply: ok()}
	if n.described, err = readStreams(request.text("sdp"), o); err != nil {
		return nil, err
	}
	switch {
	case len(calls) > 0:
		n.call, n.carried = calls[0], calls[0].dialog
		// A response may cross the BYE of its dialog, and must not bring that dialog back.
		n.isRepeat = slices.Contains(n.EndedTags, o.value("from-tag")) || slices.Contains(n.EndedTags, o.value("to-tag"))
		if n.isRepeat {
			delete(o, "sip-code")
		} else {
			n.isNewFork = n.enterOrAdd(o)
		}
	case commandOf(request) == Offer:
		n.call, err = newCall(o)
	default:
		err = errUnknownCall
	}
	if err != nil {
		return nil, err
	}
	// Without a transaction to go by, an answer is a repeat only if no offer awaits one.
	if via := o.value("via-branch"); !n.isRepeat {
		digest := fmt.Sprintf("%.8x", sha256.Sum256(fmt.Append(nil, commandOf(request), via, o.value("from-tag"), request.text("sdp"))))
		n.isRepeat = slices.Contains(n.Seen, digest) && (n.isTransaction(via) || commandOf(request) == Answer && !n.Open)
		n.Seen = remember(n.Seen, digest)
	}
	n.answersLaterOffer = n.Open && n.Undo != nil
	if ignored := o.ignored(); ignored != nil {
		n.reply.warn(fmt.Sprintf("these options have no effect: %.200q", ignored))
	}
	return n, nil
}

// offer creates or updates a call's leg, and returns the SDP to send on to the answerer.
func (s *Server) offer(request dictionary, o options) (dictionary, error) {
	n, err := s.negotiate(request, o)
	if err != nil {
		return nil, err
	}
	if user := o.value("mcptt-user"); user != "" && !uri.Equal(user, n.User) {
		return nil, fmt.Errorf("that call-id and tag are another user's dialog, not one of %.255q", user)
	}
	offerer := n.Offerer
	if at := slices.Index(n.Tags[:], o.value("from-tag")); at >= 0 && n.Tags[0] != n.Tags[1] {
		offerer = gateway.Peer(at)
	}
	n.described.choose(s.cfg.Addresses[offerer], true)
	if !n.isRepeat {
		if err := s.takeOffer(n, offerer); err != nil {
			return nil, err
		}
	}
	onwards := o.lists("rtcp-mux", "offer", "require") || n.described.multiplexes() && !o.lists("rtcp-mux", "demux")
	return s.conclude(n, offerer.Other(), onwards)
}

func (s *Server) takeOffer(n *negotiation, offerer gateway.Peer) (err error) {
	o, via := n.options, n.options.value("via-branch")
	if n.isAnswered() && o.value("to-tag") != "" && !n.isNewFork {
		before := n.asFork()
		before.Dialog.Undo = nil
		if n.Transaction != via && n.isLater(n.Transaction) {
			n.Ended = remember(n.Ended, n.Transaction)
		}
		n.Transaction, n.Undo = via, &before
	} else {
		n.Invitations = remember(n.Invitations, via)
	}
	n.Open, n.Crossed, n.Offerer = true, n.Open && n.Offerer != offerer, offerer

	remote, _ := n.side(offerer)
	n.Alternatives = map[int]sideDescription{}
	alternatives := n.described.alternatives
	if len(alternatives) == 0 {
		alternatives = []*sdp.Media{nil}
	}
	for _, audio := range slices.Backward(alternatives) { // The first is described last.
		described := n.described
		described.audio = audio
		offered := &n.Described[offerer]
		if *offered, err = s.describeSide(described, *remote, o); err != nil {
			return err
		}
		switch {
		case !described.multiplexes() || o.lists("rtcp-mux", "reject"):
			offered.Multiplex = apart
		case o.lists("rtcp-mux", "accept", "demux"):
			offered.Multiplex = together
		default:
			offered.Multiplex = ifAnswered
		}
		if len(alternatives) > 1 {
			n.Alternatives[slices.Index(described.Media, audio)] = *offered
		}
	}
	if answerer, _ := n.side(offerer.Other()); !answerer.Media.IsValid() && !answerer.Floor.IsValid() {
		n.take(offerer, n.Described[offerer]) // early media may flow before the answer
	}
	return n.takeOptions(n.Dialog == nil)
}

// describeSide extracts what a dialog remembers of an SDP. before is the author's endpoints so far.
func (s *Server) describeSide(described streams, before unicast.Endpoints, o options) (sideDescription, error) {
	endpoints, err := described.endpoints(before)
	if err == nil && o.has("sip-source-address") {
		endpoints, err = o.atSIPSource(endpoints)
	}
	result := sideDescription{Endpoints: endpoints, FloorSSRC: described.floorSSRC()}
	if s.cfg.Codec != nil && described.audio != nil {
		at := slices.IndexFunc(described.audio.Codecs(), s.cfg.Codec.Decodes)
		result.OtherCodec, result.LacksCodec = at != 0, at < 0
	}
	return result, err
}

// answer applies an offer and its answer to the leg, and returns the SDP to send on to the offerer.
//
// It takes from-tag to be the offerer's tag, unless the tags can only be the other way round. The
// answer may be to an earlier offer, which crossed the latest or has been answered before.
func (s *Server) answer(request dictionary, o options) (reply dictionary, err error) {
	n, err := s.negotiate(request, o)
	if err != nil {
		return nil, err
	}
	offerer := n.Offerer
	if other := offerer.Other(); o.value("from-tag") == n.Tags[other] && n.Tags[0] != n.Tags[1] && n.isAnswered() && !n.isNewFork && (!n.Open || n.Crossed || n.isRepeat) {
		offerer = other
	}
	n.described.choose(s.cfg.Addresses[offerer.Other()], false)
	_, toldAnswerer := n.side(offerer.Other())
	if !n.isRepeat {
		release, err := s.takeAnswer(n, offerer)
		if err != nil {
			return nil, err
		}
		defer release()
	}
	if n.UnicastOnly && n.Group != "" {
		n.reply.warn("this leg's codec or SRTP key is not that of the bearers, so it stays on unicast")
	}
	remote, _ := n.side(offerer)
	if reply, err = s.conclude(n, offerer, remote.Media.IsValid() && remote.RTCP == remote.Media); err != nil {
		return nil, err
	}
	if _, now := n.side(offerer.Other()); now != toldAnswerer {
		return nil, fmt.Errorf("the answerer's endpoints are another leg's too, so it must be offered other ports: offer again, and unset unicast.%s.unique_endpoints", offerer.Other())
	}
	return reply, nil
}

// takeAnswer returns a function that the caller calls once it has put the leg.
func (s *Server) takeAnswer(n *negotiation, offerer gateway.Peer) (release func(), err error) {
	if n.Tags[offerer.Other()] == "" { // Both sides have the same tag, or the answerer has none.
		n.Tags[offerer.Other()] = n.options.value("to-tag")
	}
	if n.Answered == 0 {
		n.Answered, n.Invitation = time.Now().Unix(), n.options.value("via-branch")
	}
	if chosen, isOne := n.Alternatives[slices.Index(n.described.Media, n.described.audio)]; isOne && offerer == n.Offerer {
		n.Described[offerer] = chosen
	}
	n.Offerer, n.Open, n.Crossed = offerer, false, false
	answerer, _ := n.side(offerer.Other())
	answered, err := s.describeSide(n.described, *answerer, n.options)
	if err != nil {
		return nil, err
	}
	offered := n.Described[offerer]
	if offered.Multiplex == together || offered.Multiplex == ifAnswered && n.described.multiplexes() {
		offered.RTCP = offered.Media
	}
	if n.described.multiplexes() {
		answered.Multiplex = ifAnswered
	}
	n.Described[offerer.Other()] = answered
	if n.described.multiplexes() {
		answered.RTCP = answered.Media
	}
	n.take(offerer, offered)
	n.take(offerer.Other(), answered)
	if err := n.takeOptions(offerer == gateway.Client); err != nil {
		return nil, err
	}

	// A bearer carries each packet unchanged, so all of its listeners must expect the same bytes.
	n.Codec, n.UnicastOnly = n.described.codec(), answered.OtherCodec || offered.LacksCodec || n.described.hasOwnKey()
	if s.cfg.Codec != nil || n.Group == "" || n.UnicastOnly {
		return func() {}, nil
	}
	return s.matchOtherLegs(n.call), nil
}

// matchOtherLegs is for a gateway that announces no codec. It keeps a leg on unicast if its codec is
// not that of the session's other legs. If the leg is the first, the others wait for release.
func (s *Server) matchOtherLegs(c *call) (release func()) {
	lock := &s.firstCodec[maphash.String(s.seed, c.Session)%uint64(len(s.firstCodec))]
	lock.Lock()
	for page, more := (gateway.Page{Limit: 8}), true; more; page.Limit = min(4*page.Limit, gateway.MaxPage) {
		var legs []gateway.Leg
		legs, more, _ = s.gateway.Legs(c.Session, page) // If the session has gone, so has the leg.
		for _, l := range legs {
			if page.After = l.ID; l.ID == c.ID || l.Dialog == nil || l.UnicastOnly {
				continue
			}
			if other, err := callOf(l); err == nil && other.Codec != (sdp.Codec{}) {
				c.UnicastOnly = !other.Codec.Decodes(c.Codec)
				lock.Unlock()
				return func() {}
			}
		}
	}
	return lock.Unlock
}

// takeOptions applies the options that any offer or answer may have. The client's side needs ports of
// its own to latch, and tellsClient says that the client is about to be told of any new ones.
func (n *negotiation) takeOptions(tellsClient bool) (err error) {
	o := n.options
	n.SessionIdentity = cmp.Or(o.value("mcptt-session"), n.SessionIdentity)
	if n.Dialect, err = o.dialect(n.Dialect); err != nil {
		return err
	}
	if n.LatchFrom, err = o.latchFrom(n.LatchFrom); err != nil {
		return err
	}
	n.Latch = n.Latch || o.has("mcptt-latch") || n.LatchFrom.IsValid()
	switch {
	case n.Client.Latch || n.Latch && (tellsClient || !n.ClientSharesPorts):
		n.Client.Latch, n.Options[gateway.Client].LatchFrom = true, n.LatchFrom
	case n.Latch && !n.Open:
		n.reply.warn("the client's side cannot latch until the client makes an offer, since it needs other ports")
	}
	n.musik, err = n.takeKeys(o)
	return err
}

// conclude puts the call's leg. It returns the reply, in which the SDP has been rewritten for the side
// that will receive it.
func (s *Server) conclude(n *negotiation, to gateway.Peer, multiplex bool) (dictionary, error) {
	o := n.options
	if err := o.checkAddresses(s.cfg.Addresses[to]); err != nil {
		return nil, err
	}
	n.settle(n.carried, o, n.answersLaterOffer)
	n.Signalled, n.Options[gateway.Controlling].Relatch, n.Options[gateway.Client].Relatch = time.Now().Unix(), true, true
	if err := s.put(n.call, o, n.reply); err != nil {
		return nil, err
	}
	if n.musik.IsSet() {
		if err := s.gateway.SetMuSiK(n.Session, n.musik); err != nil { // the call goes on, with unicast floor control
			n.reply.warn(err.Error())
		}
	}
	if _, local := n.side(to); n.described.rewrite(local, multiplex, o) {
		n.reply.warn("a leg carries one audio stream and its floor control, so the other streams are refused")
	}
	n.reply["sdp"] = text(n.described.String())
	return n.reply, nil
}
