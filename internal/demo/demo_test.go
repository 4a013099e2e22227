package demo

import (
	"io"
	"strings"
	"testing"
)

// The demo as a whole is run from the built binary, among the end-to-end tests.
func TestReportFailsWhenAClientMissedAPacket(t *testing.T) {
	cl := &client{owed: []string{"first", "second"}, heard: map[string]bool{"first": true}}
	c := &call{server: &server{}, clients: []*client{cl}, onBearer: map[string]int{"first": 1}, unmaps: 1}
	if err := c.report(io.Discard); err == nil || !strings.Contains(err.Error(), "missed 1") {
		t.Errorf("got %v", err)
	}
	cl.heard["second"] = true
	if err := c.report(io.Discard); err != nil {
		t.Error(err)
	}
}
