package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

func TestVoiceResumesAfterARestart(t *testing.T) {
	onBothPaths(t, func(t *testing.T, fastpath string) {
		l, extra := newLab(t, ipv4), fastpath+"\nstate_dir: "+t.TempDir()
		l.start(extra)
		k := l.listeners(3)
		deaf := k.legs[0]
		l.report(deaf, false, http.StatusNoContent) // this is durable at once, and with it all before
		before := l.call(http.MethodGet, "/v1/sessions/fire/legs", "", http.StatusOK)
		before = bytes.Replace(before, []byte("reported_not_listening"), []byte("no_listening_report"), 1) // only listeners are stored

		for _, end := range []func(*daemon){(*daemon).kill, (*daemon).stop} {
			end(l.daemon)
			l.daemon = serve(t, l.config(extra))
			if after := l.call(http.MethodGet, "/v1/sessions/fire/legs", "", http.StatusOK); !bytes.Equal(before, after) {
				t.Fatalf("before: %s after: %s", before, after)
			}
			packet := k.say()
			l.mediaPeer.Expect(packet)
			deaf.clientMedia.Expect(packet)
			l.floorPeer.ExpectNoMore()
		}

		l.call(http.MethodPut, "/v1/drain", "", http.StatusNoContent)
		expectKind(t, l.floorPeer, wire.ApplicationPaging)
		expectKind(t, l.floorPeer, wire.UnmapGroupToBearer)
		l.call(http.MethodGet, "/readyz", "", http.StatusServiceUnavailable)
		k.expectUnicast(k.legs...)
		l.kill()
		l.daemon = serve(t, l.config(extra))
		k.expectUnicast(k.legs...)
	})
}

// The time that this logs is in docs/reliability.md.
func TestRestartWithTenThousandLegs(t *testing.T) {
	onBothPaths(t, func(t *testing.T, fastpath string) {
		l, dir := newLab(t, ipv4), smallDisk(t, "256m") // in memory, to spare 20,000 syncs
		extra := fastpath + "\nstate_dir: " + dir
		l.start(extra)
		k := l.listeners(2)
		for i := range 10_000 {
			session := fmt.Sprint("/v1/sessions/s", i/20)
			if i%20 == 0 {
				l.call(http.MethodPut, session, fmt.Sprintf(`{"group": "sip:s%d@example.org"}`, i), http.StatusCreated)
			}
			side := fmt.Sprintf(`{"media": "198.19.%d.%d:5000", "floor": "198.19.%[1]d.%[2]d:5002"}`, i/250, 1+i%250)
			l.call(http.MethodPut, fmt.Sprint(session, "/legs/", i), fmt.Sprintf(`{"user": "sip:u%d@example.org", "controlling": %s, "client": %[2]s}`, i, side), http.StatusCreated)
		}
		k.expectBearer()

		killed := time.Now()
		l.kill()
		l.daemon = launch(t, l.config(extra))
		k.talkUntil("speech on the bearer", l.mediaPeer)
		t.Logf("voice resumed %s after the kill", time.Since(killed).Round(time.Millisecond))
		if l.awaitReady(); l.metric("mbmsgw_legs") != 10_002 {
			t.Errorf("%g legs are back", l.metric("mbmsgw_legs"))
		}
	})
}

// smallDisk returns the root of a file system that is mounted nowhere, and so goes
// with the test.
func smallDisk(t *testing.T, size string) string {
	testenv.Root(t)
	fs, err := unix.Fsopen("tmpfs", unix.FSOPEN_CLOEXEC)
	must(t, err)
	defer unix.Close(fs)
	must(t, unix.FsconfigSetString(fs, "size", size))
	must(t, unix.FsconfigCreate(fs))
	root, err := unix.Fsmount(fs, unix.FSMOUNT_CLOEXEC, 0)
	must(t, err)
	t.Cleanup(func() { unix.Close(root) })
	return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), root)
}

func TestAFullDisk(t *testing.T) {
	testenv.Root(t)
	if !testenv.Isolated(t) {
		return
	}
	l, dir := newLab(t, ipv4), smallDisk(t, "1m")
	l.start("state_dir: " + dir)
	k := l.listeners(2)
	if os.WriteFile(filepath.Join(dir, "filler"), make([]byte, 1<<20), 0o600) == nil {
		t.Fatal("the disk is not full")
	}

	sessions := 1
	for status := http.StatusCreated; status == http.StatusCreated && sessions < 1000; sessions++ { // the file has a little room of its own
		var body []byte
		if status, body = l.try(http.MethodPut, fmt.Sprint("/v1/sessions/s", sessions), "{}"); status != http.StatusCreated {
			if status != http.StatusInsufficientStorage || !strings.Contains(string(body), "no space left") {
				t.Fatalf("%d: %s", status, body)
			}
			sessions--
		}
	}
	if got := l.metric("mbmsgw_sessions"); got != float64(sessions) || sessions == 1000 {
		t.Errorf("%g sessions, of which %d were acknowledged", got, sessions)
	}
	k.expectBearer()
	l.report(k.legs[0], false, http.StatusNoContent)
	k.expectUnicast(k.legs[0])

	// Whether or not that report could be stored, the client is not left in silence.
	l.kill()
	l.daemon = serve(t, l.config("state_dir: "+dir))
	k.expectUnicast(k.legs[0])
	must(t, os.Remove(filepath.Join(dir, "filler")))
	l.call(http.MethodPut, "/v1/sessions/at-last", "{}", http.StatusCreated)
	if got := l.metric("mbmsgw_sessions"); got != float64(sessions+1) {
		t.Errorf("%g sessions in the end, want %d", got, sessions+1)
	}
}

func TestSessionsOfTheFileFollowTheFile(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	config := loopbackConfig + "state_dir: " + t.TempDir() + "\nsessions:\n"
	d := serve(t, config+"- {id: kept, legs: [{id: a, user: 'sip:a'}, {id: b, user: 'sip:b'}]}\n- {id: dropped}\n- {id: changed, group: 'sip:old'}")
	d.call(http.MethodPut, "/v1/sessions/signalled", "{}", http.StatusCreated)
	b := d.call(http.MethodGet, "/v1/sessions/kept/legs/b", "", http.StatusOK)
	d.stop()

	d = serve(t, config+"- {id: kept, legs: [{id: b, user: 'sip:b'}]}\n- {id: changed, group: 'sip:new'}")
	for path, status := range map[string]int{"kept/legs/a": 404, "dropped": 404, "changed": 200, "signalled": 200} {
		d.call(http.MethodGet, "/v1/sessions/"+path, "", status)
	}
	if again := d.call(http.MethodGet, "/v1/sessions/kept/legs/b", "", http.StatusOK); !bytes.Equal(b, again) {
		t.Errorf("%s became %s", b, again)
	}
}
