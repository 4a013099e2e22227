package ng

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"mbmsgw/gateway"
)

// A Command is a kind of request.
type Command uint8

// The commands.
const (
	Ping Command = iota
	Offer
	Answer
	Delete
	Query
	List
	Other
	commands
)

var commandNames = [commands]string{"ping", "offer", "answer", "delete", "query", "list", "other"}

func (c Command) String() string { return commandNames[c] }

func commandOf(request dictionary) Command {
	if at := slices.Index(commandNames[:], plain(request.text("command"))); at >= 0 {
		return Command(at)
	}
	return Other
}

// A reply to "list" has usualList Call-IDs by default, and at most maxList, which fit in a
// datagram.
const usualList, maxList = 32, 200

var errUnknownCall = errors.New("unknown call-id or tag")

func ok() dictionary { return dictionary{"result": text("ok")} }

func (d dictionary) warn(words string) {
	d["warning"] = text(strings.TrimPrefix(d.text("warning")+"; "+words, "; "))
}

func (s *Server) execute(request dictionary, o options) (dictionary, error) {
	switch commandOf(request) {
	case Ping:
		return dictionary{"result": text("pong")}, nil
	case Offer:
		return s.offer(request, o)
	case Answer:
		return s.answer(request, o)
	case Delete:
		return s.delete(o)
	case Query:
		return s.query(o)
	case List:
		return s.list(request), nil
	default:
		return nil, fmt.Errorf("the command %.40q is not supported: use ping, offer, answer, delete, query or list", request.text("command"))
	}
}

// refusal returns the reply for an error. A full gateway uses rtpengine's wording for that, which
// makes Kamailio try another relay.
func refusal(err error, o options) dictionary {
	switch full := errors.Is(err, gateway.ErrFull); {
	case full && o.lists("supports", "load-limit"):
		return dictionary{"result": text("load limit"), "message": text(err.Error())}
	case full:
		return dictionary{"result": text("error"), "error-reason": text("Parallel session limit reached"), "warning": text(err.Error())}
	}
	return dictionary{"result": text("error"), "error-reason": text(err.Error())}
}

// delete ends the matching dialogs at once, whatever delay the request asks for. A leg goes with its
// last dialog.
func (s *Server) delete(o options) (dictionary, error) {
	calls, err := s.find(o)
	if err != nil {
		return nil, err
	}
	reply, found := ok(), false
	for _, c := range calls {
		ending := c.end(o)
		switch found = found || ending != unaffected; ending {
		case ended:
			err = s.gateway.DeleteLeg(c.Session, c.ID)
		case changed:
			c.Options[gateway.Client].Relatch = true
			err = s.put(c, o, reply)
		}
		if errors.Is(err, gateway.ErrStore) || errors.Is(err, gateway.ErrNotFound) {
			reply.warn(err.Error())
		} else if err != nil {
			return nil, err
		}
	}
	if !found && o.has("fatal") {
		return nil, errUnknownCall
	} else if !found {
		reply.warn(errUnknownCall.Error())
	}
	return reply, nil
}

// query describes the matching dialogs. Unlike rtpengine's reply, it has no packet counts, because
// the gateway does not count by leg. With sip-code it also confirms a dialog, since a 2xx response
// without SDP has no other way to reach the gateway.
func (s *Server) query(o options) (dictionary, error) {
	calls, err := s.find(o)
	if err == nil && len(calls) == 0 {
		err = errUnknownCall
	}
	if err != nil {
		return nil, err
	}
	reply, tags := ok(), dictionary{}
	for _, c := range calls {
		if carried := c.dialog; o.has("sip-code") && o.value("to-tag") != "" && c.enter(o) {
			c.SessionIdentity = cmp.Or(o.value("mcptt-session"), c.SessionIdentity)
			c.settle(carried, o, false)
			c.Options[gateway.Client].Relatch = c.Tags != carried.Tags
			if err := s.put(c, o, reply); err != nil {
				return nil, err
			}
		}
		reply["created"], reply["last signal"] = number(c.Created), number(c.Signalled)
		for p, tag := range c.Tags {
			if tag != "" {
				tags[tag] = c.describe(gateway.Peer(p))
			}
		}
	}
	reply["tags"] = tags
	return reply, nil
}

func (c *call) describe(p gateway.Peer) dictionary {
	stream := func(local, remote netip.AddrPort) value {
		family := map[bool]text{true: "IPv4", false: "IPv6"}[remote.Addr().Is4()]
		return dictionary{"local port": number(local.Port()), "endpoint": dictionary{"family": family, "address": text(remote.Addr().String()), "port": number(remote.Port())}}
	}
	remote, local := c.side(p)
	medias := list{}
	if remote.Media.IsValid() {
		streams := list{stream(local.Media, remote.Media)}
		if remote.RTCP.IsValid() && remote.RTCP != remote.Media {
			streams = append(streams, stream(local.RTCP, remote.RTCP))
		}
		medias = append(medias, dictionary{"index": number(1), "type": text("audio"), "streams": streams})
	}
	if remote.Floor.IsValid() {
		medias = append(medias, dictionary{"index": number(len(medias) + 1), "type": text("application"), "streams": list{stream(local.Floor, remote.Floor)}})
	}
	return dictionary{"tag": text(c.Tags[p]), "created": number(c.Created), "label": text(p.String()), "in dialogue with": text(c.Tags[p.Other()]), "medias": medias}
}

func (s *Server) list(request dictionary) dictionary {
	limit, err := strconv.Atoi(request.text("limit"))
	if err != nil {
		limit = usualList
	}
	reply, calls := ok(), list{}
	for _, callID := range s.gateway.Calls(min(limit, maxList)) {
		calls = append(calls, text(callID))
	}
	reply["calls"] = calls
	return reply
}
