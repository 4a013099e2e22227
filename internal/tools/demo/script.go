package demo

import (
	"context"
	"errors"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/floor/participant"
	"mbmsgw/internal/tools/sim"
)

// play schedules who joins the call and who presses the talk button, and runs until the
// conversation has ended. Everything else is done by the floor control state machines and the
// gateway.
func play(ctx context.Context, w *sim.World) error {
	const ms = time.Millisecond
	fire := w.AddGroup("fire", gateway.FloorPolicy{})
	if fire == nil {
		return w.Run(ctx, 0)
	}
	clients := map[string]*sim.Client{}
	join := func(name string, inCoverage bool) {
		clients[name] = fire.Join(name, gateway.FloorOptions{Queueing: true})
		if clients[name] != nil && inCoverage {
			clients[name].EnterCoverage()
			if name != "medic2" {
				clients[name].TakeMuSiK()
			} else if w.Protected {
				w.Narrate(w.Elapsed(), name, "has not been given the MuSiK: its floor control stays on unicast")
			}
		}
	}
	for _, name := range []string{"chief", "engine1", "engine2", "engine3", "ladder1", "ladder2", "rescue", "medic1"} {
		join(name, true)
	}
	w.Narrate(w.Elapsed(), "clients", "eight join the call and the general purpose subchannel")
	join("dispatch", false)
	w.Narrate(w.Elapsed(), "dispatch", "joins the call, outside the bearer's area: stays on unicast")

	w.After(200*ms, func() { clients["chief"].Talk(1800*ms, participant.Request{}) })
	w.After(900*ms, func() {
		w.Narrate(w.Elapsed(), "medic2", "joins late: on unicast until the next Map Group To Bearer")
		join("medic2", true)
	})
	w.After(1500*ms, func() { clients["engine1"].Talk(1800*ms, participant.Request{}) })
	w.After(2900*ms, func() { clients["engine2"].LoseBearer() })

	for w.Elapsed() < 8*time.Second {
		if err := w.Run(ctx, 100*ms); err != nil || fire.Unmapped() {
			return err
		}
	}
	return errors.New("the conversation has not ended on the bearer")
}
