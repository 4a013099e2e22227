package protect

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"mbmsgw/internal/wire"
)

const secret, material = "000102030405060708090a0b0c0d0e0f", ":" + secret + ":101112131415161718191a1b1c1d1e1f"

func key(t testing.TB, text string) wire.Key {
	k, err := wire.ParseKey(text)
	if err != nil {
		t.Fatal(err)
	}
	return k
}

var floorIdle, _ = hex.DecodeString("85cc0003123456784d43505408020001")

func TestVectors(t *testing.T) {
	for _, v := range []struct{ key, masterKey, masterSalt, packet string }{
		{"20000001" + material, "cc8b19f831d29ca809e4571918e91efa", "043ac01787e3e6661a0a63b4", "85cc000312345678e078963ab91c5ab805185a4140d5773d69cb1c426dcde6368000000120000001"},
		{"30000001" + material, "779e6a01487642a12392415040a36f73", "af9df666db57c1d4186e132a", "85cc000312345678cebbf76cba2866b645cf6d1f213a613a00c75f44c52a82698000000130000001"},
		{"50000001" + material, "a775884cc58449b8fd0023792ce1ea99", "3ed019abacb7e184aa79297c", ""},
		{"60000001" + material, "0d1e0c259d0ac28c3ecf055e6d7ef242", "4884821355578c8470d08053", "85cc0003123456788fdb99c83e761328c5d0df73f5c11a6f15263726e0eccf9b8000000160000001"},
		{"01234567" + material + ":4", "18a5a1722f04f99ff70fe6dd335e4d25", "3aedc785703ef6cc1a852fb1", ""},
	} {
		k := key(t, v.key)
		if masterKey, masterSalt := derive(k); hex.EncodeToString(masterKey) != v.masterKey || hex.EncodeToString(masterSalt) != v.masterSalt {
			t.Errorf("%s gives %x and %x", k, masterKey, masterSalt)
		}
		if v.packet == "" {
			continue
		}
		packet, _ := hex.DecodeString(v.packet)
		if sealed := NewCipher(k).Seal(nil, floorIdle, 1); !bytes.Equal(sealed, packet) {
			t.Errorf("%s seals it as %x", k, sealed)
		}
		if opened, trailer := NewKeyring(k).Open(packet); !bytes.Equal(opened, floorIdle) || trailer != (Trailer{k.ID, 0x12345678, 1}) {
			t.Errorf("%s opens it as %x, with %+v", k, opened, trailer)
		}
	}
}

func TestACipherDoesNotAllocateOrGrow(t *testing.T) {
	c, room, index := NewCipher(NewKey(wire.SPK)), make([]byte, 100), uint32(0)
	if n := testing.AllocsPerRun(100, func() {
		index++
		if sealed := c.Seal(room, floorIdle, index); c.Open(sealed, sealed) == nil {
			t.Fatal("not authentic")
		}
	}); n > 0 {
		t.Errorf("%g allocations", n)
	}
	for ssrc := range uint32(100) {
		c.Seal(room, wire.Build(nil, wire.FloorIdle, ssrc).Bytes(), 1)
	}
	if _, known := c.context.Index(0); known {
		t.Error("the library still knows the first of 100 SSRCs")
	}
}

func TestReplayAgainstAModel(t *testing.T) {
	random := rand.New(rand.NewPCG(9, 9))
	var r Replay
	seen, highest := map[Trailer]bool{}, map[Trailer]uint32{}
	for i := range uint32(20_000) {
		if i%3 == 0 { // reports from ever new SSRCs must not push out floor control
			r.Accept(Trailer{1, 100 + i, 1}, false)
		}
		name := Trailer{Key: 1 + wire.KeyID(random.Uint32N(2)), SSRC: random.Uint32N(3)}
		packet := Trailer{name.Key, name.SSRC, max(highest[name]+random.Uint32N(100), 80) - 80}
		want := seen[packet] || packet.Index+replayWindow <= highest[name]
		if r.Seen(packet) != want {
			t.Fatalf("step %d: %+v after %d, want %t", i, packet, highest[name], want)
		}
		if !want {
			r.Accept(packet, true)
			seen[packet], highest[name] = true, max(highest[name], packet.Index)
		}
	}
}

// Two hosts take turns, and crash at any moment, with a store that fails now and then.
func TestNoIndexIsUsedTwice(t *testing.T) {
	random, spk := rand.New(rand.NewPCG(4, 2)), NewKey(wire.SPK)
	stored, used := map[string]*Record{}, map[[2]uint32]bool{}
	var highest [2]uint32
	for run := range uint32(24) {
		l := &Ledger{Place: Place{Sender: run % 2, Senders: 2, Epoch: (run + 1) * min(run/12, 1)}}
		l.Open(maps.Clone(stored))
		a, ready := l.Acquire(spk)
		if ready != (l.Epoch > 0) {
			t.Fatalf("run %d: ready is %t", run, ready)
		}
		for range 1 + random.IntN(3) {
			if records := l.Unsaved(); run == 0 || random.IntN(3) > 0 {
				if maps.Copy(stored, records); random.IntN(8) > 0 { // or its answer is lost
					l.Saved(records)
				}
			}
			var got [2][]uint32
			var workers sync.WaitGroup
			ssrc, count := random.Uint32N(2), random.IntN(20_000)
			for w := range got {
				workers.Go(func() {
					for range count {
						if index := a.Next(ssrc, Downstream); index != 0 {
							got[w] = append(got[w], index)
						}
					}
				})
			}
			workers.Wait()
			before := highest[ssrc]
			for _, index := range append(got[0], got[1]...) {
				if used[[2]uint32{ssrc, index}] || index <= before || !a.Sent(Trailer{SSRC: ssrc, Index: index}, Downstream) {
					t.Fatalf("run %d: index %d, after %d", run, index, before)
				}
				used[[2]uint32{ssrc, index}], highest[ssrc] = true, max(highest[ssrc], index)
			}
		}
	}
	if len(used) < 4*graceBlock {
		t.Errorf("only %d were used", len(used))
	}
}

func TestAKeyRunsOutRatherThanRepeat(t *testing.T) {
	l, spk := &Ledger{FreshSSRC: 7}, NewKey(wire.SPK)
	l.Open(map[string]*Record{fingerprint(spk): {Reserved: ourSpan - 2, Used: time.Now()}, "old": {Used: time.Now().Add(-recordLifetime)}})
	a, _ := l.Acquire(spk)
	l.prunedAt = l.prunedAt.Add(-time.Hour)
	records := l.Unsaved()
	l.Saved(records)
	got := []uint32{a.Next(1, Downstream), a.Next(1, Downstream), a.Next(1, Downstream), a.Next(7, Downstream)}
	if old, deleted := records["old"]; fmt.Sprintf("%x", got) != "[7ffffffe 7fffffff 0 1]" || l.Use() != 1 || !deleted || old != nil {
		t.Errorf("%x; use %g; %v", got, l.Use(), records)
	}
	if last := NewCipher(spk).Seal(nil, floorIdle, got[1]); !bytes.Contains(last, []byte{0xff, 0xff, 0xff, 0xff}) {
		t.Errorf("the last packet is %x", last)
	}
}

func TestKeysStaySecret(t *testing.T) {
	k := key(t, "20000001"+material)
	var shown strings.Builder
	fmt.Fprintf(&shown, "%v %+v %#v %s %x", k, struct{ K wire.Key }{k}, []wire.Key{k}, &k, k)
	slog.New(slog.NewJSONHandler(&shown, nil)).Info("", "key", k)
	for content, want := range map[string]string{
		"\ufeff# keys\r\n20000001" + material + " # alice\r\n\r\n30000001" + material + ":9": "",
		"20000001" + material + "\n20000001" + material:                                      "line 2: its id is also on line 1",
		"20000001" + material + "f":                                                          "line 1: a key's rand",
		material[1:]:                                                                         "line 1: a key's id",
		"20000001":                                                                           "an id is not enough",
	} {
		file := filepath.Join(t.TempDir(), "keys")
		if err := os.WriteFile(file, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		keys, err := ReadKeys(file)
		if fmt.Fprint(&shown, err); want == "" && (len(keys) != 2 || keys[0] != k) || want != "" && !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: %v, %v", content, keys, err)
		}
		if _ = os.Chmod(file, 0o644); want == "" {
			if _, err := ReadKeys(file); err == nil {
				t.Error("a file that all may read has been taken")
			}
		}
	}
	if text := shown.String(); strings.Contains(text, secret[4:12]) || strings.Contains(text, `\x04\x05`) || strings.Contains(text, "\x04\x05") {
		t.Errorf("shown: %s", text)
	}
}

func BenchmarkSealAndOpen(b *testing.B) {
	c, room := NewCipher(NewKey(wire.SPK)), make([]byte, 100)
	for index := uint32(1); b.Loop(); index++ {
		sealed := c.Seal(room, floorIdle, index)
		c.Open(sealed, sealed)
	}
}

func TestARunWithoutAnEpochKeepsClearOfTheOneBefore(t *testing.T) {
	spk := NewKey(wire.SPK)
	stored := func() map[string]*Record { return map[string]*Record{fingerprint(spk): {Reserved: 100, Epoch: 1}} }
	unsaved, next := &Ledger{Place: Place{Epoch: 2, Drawn: 2}}, &Ledger{Place: Place{Drawn: 2}}
	unsaved.Open(stored())
	next.Open(stored())
	a, _ := unsaved.Acquire(spk)
	var last uint32
	for a.HasNext(1) {
		last = a.Next(1, Upstream)
	}
	b, _ := next.Acquire(spk)
	if next.Saved(next.Unsaved()); last == 0 || b.Next(1, Upstream) <= last {
		t.Errorf("the first run got to %d, and the next is at %d", last, b.Next(1, Upstream))
	}
}
