package hunt

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"testing"

	"mbmsgw/internal/testenv"
)

var (
	first  = flag.Uint64("first", 0, "the first seed")
	seeds  = flag.Uint64("seeds", 24, "how many seeds to play, on each path")
	shards = flag.Uint64("shards", 1, "how many processes share them, on each path")

	traceLength = flag.Int("steps", 60, "how many of a failed seed's last steps to show")
)

const stepsPerSeed = 120

// A path is how much of the work the kernel does.
type path string

const (
	sockets    path = "sockets"
	discarding path = "discarding"
	forwarding path = "forwarding"
)

func TestHuntForSilence(t *testing.T) {
	for _, path := range []path{sockets, discarding, forwarding} {
		for shard := range *shards {
			t.Run(fmt.Sprint(path, shard), func(t *testing.T) {
				t.Parallel()
				if path != sockets {
					testenv.Root(t)
				}
				if testenv.Isolated(t, fmt.Sprint("-first=", *first), fmt.Sprint("-seeds=", *seeds), fmt.Sprint("-shards=", *shards),
					fmt.Sprint("-steps=", *traceLength), "-test.timeout="+flag.Lookup("test.timeout").Value.String()) {
					playShard(t, shard, path)
				}
			})
		}
	}
}

func playShard(t *testing.T, shard uint64, on path) {
	n, seen, played := newNetwork(t), map[string]int{}, 0
	for seed := *first + shard; seed < *first+*seeds; seed += *shards {
		if failure := play(n, seed, on, seen); failure != "" {
			t.Errorf("seed %d: %s", seed, failure)
		}
		played++
	}
	t.Logf("%d seeds: %v", played, seen)
	if played < 24 || t.Failed() {
		return
	}
	// A hunt that never leaves unicast would find nothing.
	wanted := slices.AppendSeq([]string{heardOnBearer, heardByUnicast, preemptions, evictions}, maps.Keys(eventsByName()))
	if on != sockets {
		wanted = append(wanted, discardedByKernel)
	}
	if on == forwarding {
		wanted = append(wanted, relayedByKernel, broadcastByKernel, tunnelledByKernel)
	}
	for _, what := range wanted {
		if seen[what] == 0 {
			t.Errorf("%q never came up", what)
		}
	}
}

// What the hunt counts, besides its events.
const (
	heardOnBearer     = "packets heard on a bearer"
	heardByUnicast    = "packets heard by unicast"
	discardedByKernel = "copies discarded by the kernel"
	relayedByKernel   = "packets relayed by the kernel"
	broadcastByKernel = "packets multicast by the kernel"
	tunnelledByKernel = "packets tunnelled by the kernel"
	preemptions       = "conversations pre-empted"
	evictions         = "conversations evicted"
)

// play runs one seed, and returns what went wrong with the steps that led there, or "".
func play(n *network, seed uint64, on path, seen map[string]int) (report string) {
	w := newWorld(n, seed, seen)
	defer func() {
		switch problem := recover().(type) {
		case nil:
		case failure:
			report = w.explain(problem)
		default:
			panic(problem)
		}
		w.close()
	}()
	w.begin(on)
	for range stepsPerSeed {
		w.happen(events)
		w.judgeFloor()
		for range 1 + w.rnd.IntN(3) {
			w.everybodySpeaks()
		}
	}
	return ""
}
