package hunt

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/floor/participant"
)

// patience is how long a packet may take on a busy host. Only a failing seed waits so long.
const patience = 3 * time.Second

// await settles the world until a judge has no complaint.
func (w *world) await(judge func() (complaint string)) {
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Millisecond) {
		w.settle()
		complaint := judge()
		if complaint == "" {
			return
		}
		if time.Now().After(deadline) {
			w.fail("%s", complaint)
		}
	}
}

func (w *world) everybodySpeaks() {
	w.wheel.Advance(w.wheel.Now().Add(200 * time.Millisecond))
	for _, c := range w.calls {
		c.talkersSpeak()
	}
}

// talkersSpeak has each talker send a packet, which every other member of the call must hear.
func (c *call) talkersSpeak() {
	for _, talker := range c.handsets {
		if !talker.talks() {
			continue
		}
		serial := talker.speak()
		c.maybeInterrupt()
		c.await(func() string {
			for _, h := range c.handsets {
				if h != talker && !h.heard[serial] {
					return fmt.Sprintf("%s has not heard packet %d of %s, in %s", h.describe(), talker.sequence, talker.name, c.describe())
				}
			}
			return ""
		})
	}
}

// judgeFloor requires that, once things are quiet, every member agrees with its server.
func (w *world) judgeFloor() {
	w.settle()
	for _, c := range w.calls {
		// A talker whose server has forgotten it learns that by talking.
		for _, h := range c.handsets {
			if h.talks() && !names(c.status().Talkers)[h.user()] {
				h.speak()
			}
		}
		w.await(c.disagreement)
	}
}

func (c *call) disagreement() string {
	status := c.status()
	talkers, queued := names(status.Talkers), names(status.Queue)
	for _, h := range c.handsets {
		want := participant.NoPermission
		if talkers[h.user()] {
			want = participant.HasPermission
		} else if queued[h.user()] {
			want = participant.Queued
		}
		others, believed := maps.Clone(talkers), maps.Clone(h.talkers)
		delete(others, h.user())
		delete(believed, h.user())
		// Under dual floor a Floor Idle is about one of two talkers, and does not say which.
		if h.participant.State() != want || !maps.Equal(others, believed) && !c.isDual() {
			return fmt.Sprintf("%s is in '%s' and believes that %v talk, but the server has %+v, in %s", h.describe(), h.participant.State(), slices.Collect(maps.Keys(believed)), status, c.describe())
		}
	}
	for user := range names(slices.Concat(status.Talkers, status.Queue)) {
		if !slices.ContainsFunc(c.handsets, func(h *handset) bool { return h.user() == user }) {
			return fmt.Sprintf("%s has left, but the server has %+v, in %s", user, status, c.describe())
		}
	}
	return ""
}

func names(claims []gateway.FloorClaim) map[string]bool {
	users := map[string]bool{}
	for _, claim := range claims {
		users[claim.User] = true
	}
	return users
}

func (h *handset) describe() string {
	if h.remote {
		return h.name + " (remote)"
	}
	leg, err := h.gateway.Leg(h.id, h.name)
	h.check(err)
	return fmt.Sprintf("%s (tuned to %s; the gateway says bearer %q, or unicast for %q)", h.name, h.tuned.Address, leg.Listening, leg.WhyUnicast)
}

func (c *call) describe() string {
	role := [...]string{"participating", "controlling", "non-controlling"}[c.spec.Role]
	return fmt.Sprintf("%s (%s, %d talkers, dual floor %t, twin %t, same stream %t)", c.id, role, max(c.spec.Floor.MaxTalkers, 1), c.isDual(), c.twin, c.sameStream)
}
