package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"mbmsgw/gateway"
	"mbmsgw/internal/testenv"
)

var etcdFixture = fmt.Sprintf("testdata/etcd-format-%d.json", format)

type inEtcd struct {
	t *testing.T
	*testenv.Etcd
	client *clientv3.Client
}

// startEtcd returns nil in the parent of the isolated test.
func startEtcd(t *testing.T) *inEtcd {
	t.Parallel()
	testenv.Program(t, "etcd")
	if !testenv.Isolated(t, fmt.Sprint("-new-fixture=", *newFixture)) {
		return nil
	}
	e := &inEtcd{t: t, Etcd: testenv.StartEtcd(t, netip.MustParseAddr("127.0.0.1"), 1, "http")}
	var err error
	e.client, err = clientv3.New(clientv3.Config{Endpoints: e.Endpoints, Logger: zap.NewNop()})
	must(t, err)
	t.Cleanup(func() { e.client.Close() })
	e.await()
	return e
}

func (e *inEtcd) await() {
	testenv.Eventually(e.t, "etcd to answer", func() bool {
		_, err := OpenMirror(e.t.Context(), e.client, "none")
		return err == nil
	})
}

func (e *inEtcd) mirror() *Mirror {
	m, err := OpenMirror(e.t.Context(), e.client, "pair")
	must(e.t, err)
	return m
}

func (e *inEtcd) writer(host string) *Writer {
	return e.mirror().Claim(e.t.Context(), Claim{Host: host, Trust: time.Hour, Patience: testenv.Patience})
}

func (e *inEtcd) save(changes gateway.State) { must(e.t, e.writer("a").Save(changes)) }

func (e *inEtcd) load() (gateway.State, time.Duration) {
	state, age, err := e.writer("a").Load()
	must(e.t, err)
	return state, age
}

func note(name string) gateway.State {
	s := gateway.NewState()
	s.Notes[name] = json.RawMessage("1")
	return s
}

func (m *Mirror) has(name string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.state.Notes[name] != nil
}

func TestSaveAndDeleteInEtcd(t *testing.T) {
	e := startEtcd(t)
	if e == nil {
		return
	}
	saveAndDelete(t, e.save, e.load, func() {
		all, err := e.client.Get(t.Context(), "pair/", clientv3.WithPrefix())
		must(t, err)
		keys := map[string]json.RawMessage{}
		for _, kv := range all.Kvs {
			keys[string(kv.Key)] = kv.Value
		}
		coded, _ := json.Marshal(keys)
		must(t, os.WriteFile(etcdFixture, append(coded, '\n'), 0o644))
	})

	// This is more than one transaction holds, by number and by size, and more than one page.
	many := gateway.NewState()
	for i := range pageLength + 100 {
		many.Notes[fmt.Sprint(i)] = json.RawMessage(`"` + strings.Repeat("x", 20_000*(i/pageLength)) + `"`)
	}
	e.save(many)
	if state, _ := e.load(); !reflect.DeepEqual(state, many) {
		t.Errorf("%d of %d notes are back", len(state.Notes), len(many.Notes))
	}
}

func TestEveryFormatStillOpensInEtcd(t *testing.T) {
	e := startEtcd(t)
	if e == nil {
		return
	}
	put := func(key, value string) {
		_, err := e.client.Put(t.Context(), key, value)
		must(t, err)
	}
	for file, want := range map[string]gateway.State{"etcd-format-2.json": format2(), "etcd-format-3.json": everything()} {
		var keys map[string]json.RawMessage
		must(t, json.Unmarshal(contentOf(t, "testdata", file), &keys))
		for key, value := range keys {
			put(key, string(value))
		}
		if state, _ := e.load(); !reflect.DeepEqual(state, want) {
			t.Errorf("%s: got %+v", file, state)
		}
	}
	for _, bad := range [][3]string{{"pair/legs/a b", `{"Spek": 1}`, "unknown field"}, {"pair/pulse", `{"Format": 99}`, "from a newer release"}} {
		put(bad[0], bad[1])
		if _, err := OpenMirror(t.Context(), e.client, "pair"); !errors.Is(err, ErrUnreadable) || !strings.Contains(err.Error(), bad[2]) {
			t.Errorf("%s: got %v", bad[0], err)
		}
	}
}

func TestAFormerWriterCannotOverwrite(t *testing.T) {
	e := startEtcd(t)
	if e == nil {
		return
	}
	former := e.writer("former")
	must(t, former.Save(note("before")))
	present := e.writer("present")
	testenv.Eventually(t, "the former writer to give up, since the other is silent", func() bool {
		if err := former.Save(note("stale")); err == nil || !strings.Contains(err.Error(), `"present"`) {
			t.Fatalf("got %v", err)
		}
		select {
		case <-former.Superseded:
			return true
		case <-time.After(100 * time.Millisecond):
			return false
		}
	})
	must(t, present.Save(note("after")))
	if m := e.mirror(); !m.has("before") || !m.has("after") || m.has("stale") {
		t.Errorf("got %v", m.state.Notes)
	}
}

func TestAMirrorOutlastsCompactionAndAnOutage(t *testing.T) {
	e := startEtcd(t)
	if e == nil {
		return
	}
	e.save(note("deleted"))
	m, w := e.mirror(), e.writer("a")
	changes := note("missed")
	changes.Notes["deleted"] = nil
	must(t, w.Save(changes))
	must(t, w.Save(note("later")))
	_, err := e.client.Compact(t.Context(), w.revision)
	must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	followed := make(chan error)
	go func() { followed <- m.Follow(ctx) }()
	defer func() { stop(); must(t, <-followed) }()
	testenv.Eventually(t, "what the compaction has hidden", func() bool { return m.has("missed") && !m.has("deleted") })

	e.Kill(0)
	testenv.Eventually(t, "the fault", func() bool { return m.Status().Fault != nil })
	standby := m.Claim(ctx, Claim{Host: "b"})
	if state, _, _ := standby.Load(); state.Notes["later"] == nil {
		t.Errorf("without etcd, a takeover has %v", state.Notes)
	}
	e.Start(0)
	testenv.Eventually(t, "a save", func() bool { return standby.Save(note("back")) == nil })
	testenv.Eventually(t, "the watch", func() bool { return m.has("back") && m.Status().Fault == nil })
	if w.Save(note("stale")) == nil {
		t.Error("the former writer has not been fenced off")
	}
}
