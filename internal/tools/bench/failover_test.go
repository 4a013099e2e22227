package bench

import (
	"testing"
	"time"
)

func TestLossesAreDividedAtTheMomentOfDetection(t *testing.T) {
	heard := &receiver{workload: workload{groups: 2, listeners: 2}, byGroup: make([]stream, 2), byLeg: make([]stream, 4)}
	var log []sentPacket
	for n := range uint32(5) {
		log = append(log, sentPacket{group: 1, number: n, at: time.Unix(int64(n), 0)})
	}
	// Nobody gets packet 2, the first leg gets packet 1 both ways, and the second misses packet 4.
	heard.byGroup[1], heard.byLeg[2], heard.byLeg[3] = stream{0b00011}, stream{0b11010}, stream{0b01000}
	var got failover
	got.count(log, heard, time.Unix(3, 0))
	if want := (failover{lostBefore: 2, lostAfter: 1, heardBothWays: 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestLosingTheBearerMovesEveryLegToUnicast(t *testing.T) {
	b := newTestBench(t)
	b.Duration = 100 * time.Millisecond
	for _, k := range []kind{sockets, fastpath} {
		f := &bearerLoss{kind: k, rate: 2000}
		if err := b.measureBearerLoss(t.Context(), workload{groups: 4, listeners: 5}, f); err != nil {
			t.Fatal(err)
		}
		before, during, after := f.before[0], f.during[0], f.after[0]
		if before.packets*5 != before.copies || after.packets != after.copies {
			t.Errorf("%s: %d copies gave %d packets before, and %d gave %d after", k, before.copies, before.packets, after.copies, after.packets)
		}
		if during.failover.delay <= 0 || during.failover.lostAfter != 0 {
			t.Errorf("%s: %+v", k, during.failover)
		}
	}
}
