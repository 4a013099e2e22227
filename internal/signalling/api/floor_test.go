package api

import (
	"strings"
	"testing"

	"mbmsgw/internal/testenv"
)

func TestFloorControlIsSetThroughTheAPI(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	h := newHarness(t, Options{})
	const session, leg = " /v1/sessions/s", " /v1/sessions/s/legs/"
	shows := func(body string, wants ...string) {
		t.Helper()
		for _, want := range wants {
			if !strings.Contains(strings.Join(strings.Fields(body), ""), want) {
				t.Errorf("no %s in %s", want, body)
			}
		}
	}
	const policy = `"floor":{"talker":"sip:a","remotely_initiated":true,"urgency":"emergency","system":true,"temporary":true,"audio_cut_in":true,` +
		`"max_talkers":2,"queue_depth":3,"default_priority":4,"preemptive_priority":5,"initialising":true,"acknowledge":true}`
	const timers = `"timers":{"t1":"1s","t2":"2s","t3":"3s","t4":"4s","t7":"7s","t8":"8s","t11":"11s","t12":"12s","t20":"20s","c7":7,"c20":20}`
	shows(h.do(201, "PUT"+session, `{"role":"controlling","call":"broadcast",`+policy+","+timers+"}").body, policy, timers, `"state":"initialising"`)
	h.do(200, "PUT"+session, `{"role": "controlling", "timers": {"t1": "1h"}}`)

	const options = `"queueing":true,"max_priority":9,"privacy":true,"functional_alias":"sip:chief","participant_type":"fire",` +
		`"sole_talker":true,"cancels_others":true,"non_controlling":true,"hears":"overriding"`
	shows(h.do(201, "PUT"+leg+"a", `{"user":"sip:a","implicit_request":true,`+options+"}").body, options, `"local":{"client":`)
	h.do(201, "PUT"+leg+"b", `{"user": "sip:b", "queueing": true}`)
	h.do(204, "PUT"+leg+"b/request", `{}`)
	h.do(204, "PUT"+leg+"a/request", `{"priority": 3, "reference": 4294967295, "user": "sip:c"}`)
	shows(h.do(200, "GET"+session, "").body, `"state":"taken"`, `"talkers":[{"user":"sip:a","priority":9,"urgency":"normal"}]`,
		`"queue":[{"user":"sip:c","priority":3,"urgency":"normal"},{"user":"sip:b"`)

	shows(h.do(200, "PUT"+session, `{"role": "non-controlling", "controlling": {"media": "127.0.0.1:5000", "floor": "127.0.0.1:5002"}}`).body,
		`"role":"non-controlling"`, `"local":{"controlling":{"media":`, `"talkers":[{"user":"sip:a"`)

	shows(h.do(409, "PUT"+session, `{}`).body, "role:")
	shows(h.do(400, "PUT"+session, `{"role": "controlling", "call": "broadcast"}`).body, "floor.talker:ismissing")
	shows(h.do(400, "PUT"+leg+"c", `{"user": "sip:c", "controlling": {"media": "127.0.0.1:5000"}}`).body, "controlling:isonlyfor")
	h.do(201, "PUT /v1/sessions/p", `{}`)
	shows(h.do(400, "PUT /v1/sessions/p/legs/a", `{"user": "sip:a", "queueing": true}`).body, "queueing")
	h.do(201, "PUT /v1/sessions/p/legs/a", `{"user": "sip:a"}`)
	h.do(409, "PUT /v1/sessions/p/legs/a/request", `{}`)
}
