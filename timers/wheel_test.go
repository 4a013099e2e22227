package timers

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// The model is a list of deadlines: a timer fires in the first Advance that
// reaches its deadline's tick, and in no other.
func TestWheelMatchesModel(t *testing.T) {
	for seed := range uint64(20) {
		rnd := rand.New(rand.NewPCG(seed, 0))
		span := func() time.Duration {
			scale := []time.Duration{3 * time.Millisecond, 300 * time.Millisecond, 5 * time.Second}
			return 1 + time.Duration(rnd.Int64N(int64(scale[rnd.IntN(len(scale))])))
		}
		var wheel Wheel
		var timers [40]Timer
		deadlines := map[int]Time{}
		for i := range timers {
			timers[i].Init(&wheel, func() {
				if deadline, ok := deadlines[i]; !ok || deadline > wheel.Now() {
					t.Fatalf("seed %d: timer %d fired at %d; running %t, due %d", seed, i, wheel.Now(), ok, deadline)
				}
				delete(deadlines, i)
			})
		}
		for range 5000 {
			switch i := rnd.IntN(len(timers)); rnd.IntN(8) {
			case 0:
				timers[i].Stop()
				delete(deadlines, i)
			case 1:
				wheel.Advance(wheel.Now().Add(span()))
			default:
				d := span()
				timers[i].Start(d)
				deadlines[i] = wheel.Now().Add(d)
			}
			next, running := wheel.Next()
			if running != (len(deadlines) > 0) {
				t.Fatalf("seed %d: Next reports %t with %d timers running", seed, running, len(deadlines))
			}
			for i, deadline := range deadlines {
				due := (deadline + tick - 1) / tick * tick
				if due <= wheel.Now() || next > due || !timers[i].Running() {
					t.Fatalf("seed %d: timer %d is due at %d; now %d, next %d", seed, i, due, wheel.Now(), next)
				}
			}
		}
	}
}

func TestPeriodicTimer(t *testing.T) {
	var wheel Wheel
	var timer Timer
	var fired []time.Duration
	timer.Init(&wheel, func() {
		fired = append(fired, wheel.Now().Sub(0))
		timer.Start(1500 * time.Millisecond)
	})
	timer.Start(time.Second)

	wheel.Simulate(4 * time.Second)
	wheel.Advance(Time(time.Hour)) // a stall is not made up for
	if want := []time.Duration{time.Second, 2500 * time.Millisecond, 4 * time.Second, time.Hour}; !slices.Equal(fired, want) {
		t.Errorf("fired at %v, want %v", fired, want)
	}
}

func TestTimerStopsAnotherInItsSlot(t *testing.T) {
	var wheel Wheel
	var a, b Timer
	fired := 0
	a.Init(&wheel, func() { fired++; b.Stop() })
	b.Init(&wheel, func() { fired++; a.Stop() })
	a.Start(time.Second)
	b.Start(time.Second)
	wheel.Simulate(time.Minute)
	if fired != 1 {
		t.Errorf("%d timers fired, want 1", fired)
	}
}
