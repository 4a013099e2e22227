package agent

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// maxServing is the most requests that may be waiting or being served.
const maxServing = 4096

// options is the method by which a core checks that the gateway is there.
const options = "OPTIONS"

// receive takes a message that has been read. send sends a response to its source.
func (a *Agent) receive(m *Message, refused *refusal, isReliable bool, send func([]byte)) {
	switch {
	case m.Method == "":
		a.receiveResponse(m, refused)
		return
	case m.Method == "ACK": // It follows the refusal of an INVITE, and is never answered.
		return
	case m.Get("Via") == "":
		a.handler.Refused(Malformed, m.Method, m.Source, errors.New("it has no Via, so it cannot be answered"))
		return
	}
	respond := func(response *Message) { send(responseTo(m, response)) }
	if !isReliable {
		key := sha256.Sum256(fmt.Append(nil, m.Source, m.Method, m.topVia(), m.Get("Call-ID"), m.Get("CSeq"), m.Get("From")))
		isNew, cached := a.replies.Claim(key)
		if !isNew {
			if cached != nil {
				send(cached)
			}
			return
		}
		respond = func(response *Message) {
			coded := responseTo(m, response)
			a.replies.Finish(key, coded)
			send(coded)
		}
	}

	if refused == nil {
		refused = checkRequest(m)
	}
	if refused == nil && m.Method == options {
		respond(&Message{Status: 200, Reason: "OK", Headers: []Header{allow}})
		return
	}
	if refused == nil {
		refused = a.serveInOrder(m, respond)
	}
	if refused != nil {
		a.handler.Refused(refused.fault, m.Method, m.Source, refused.err)
		respond(&Message{Status: refused.status, Reason: refused.reason, Headers: []Header{allow, Warning(refused.err)}})
	}
}

var allow = Header{"Allow", "MESSAGE, OPTIONS"}

// Warning returns the header that tells the sender of a request what was wrong.
func Warning(err error) Header {
	return Header{"Warning", fmt.Sprintf("399 mbmsgw %+.200q", err.Error())}
}

func checkRequest(m *Message) *refusal {
	if at := slices.IndexFunc(echoed, func(name string) bool { return m.Get(name) == "" }); at >= 0 {
		return malformed("it has no %s", echoed[at])
	}
	if m.Method != "MESSAGE" && m.Method != options {
		return &refusal{Unsupported, 405, "Method Not Allowed", fmt.Errorf("the method %.20q is not served", m.Method)}
	}
	return nil
}

// serveInOrder has a request served once its sender's earlier ones have been. If a user's reports
// overtook each other, the gateway would believe the older.
func (a *Agent) serveInOrder(request *Message, respond func(*Message)) *refusal {
	sender, served := a.handler.Sender(request), make(chan struct{})
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.serving == maxServing {
		return &refusal{Busy, 503, "Service Unavailable", fmt.Errorf("%d requests are being served", maxServing)}
	}
	a.serving++
	earlier := a.latest[sender]
	if sender != "" {
		a.latest[sender] = served
	}
	a.running.Go(func() {
		if earlier != nil {
			<-earlier
		}
		response := a.handler.Serve(request)
		close(served)
		respond(response)
		a.mu.Lock()
		defer a.mu.Unlock()
		if a.serving--; a.latest[sender] == served {
			delete(a.latest, sender)
		}
	})
	return nil
}

var emptyRport = regexp.MustCompile(`(?i);\s*rport\s*(;|$)`)

// responseTo completes a response, and returns it as it is sent.
func responseTo(request, response *Message) []byte {
	var headers []Header
	for _, name := range echoed {
		for i, value := range request.All(name) {
			switch _, parameters := Address(value); {
			case name == "Via" && i == 0: // RFC 3581
				vias := SplitList(value)
				vias[0] = emptyRport.ReplaceAllString(vias[0], fmt.Sprintf(";rport=%d;received=%s$1", request.Source.Port(), request.Source.Addr()))
				value = strings.Join(vias, ",")
			case name == "To":
				if _, hasTag := Parameter(parameters, "tag"); !hasTag {
					value += ";tag=" + rand.Text()
				}
			}
			headers = append(headers, Header{name, value})
		}
	}
	response.Headers = append(headers, response.Headers...)
	return response.bytes()
}
