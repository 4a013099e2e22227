package store

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"mbmsgw/gateway"
	"mbmsgw/internal/floor"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

var newFixture = flag.Bool("new-fixture", false, "write the present format's fixture; never after a release has stored that format")

var fixture = fmt.Sprintf("testdata/format-%d.db", format)

// everything is the state in that fixture. No field has its zero value throughout.
func everything() gateway.State {
	s := format2()
	options := gateway.SideOptions{LatchFrom: netip.MustParsePrefix("192.0.2.0/24"), FloorSSRC: 77}
	s.Sessions["fire"].Spec.ControllingOptions = options
	for _, l := range s.Legs {
		l.Spec.Options[gateway.Client], l.Spec.Dialect = options, mbms.MCOPClient
	}
	for _, b := range s.Bearers {
		b.Dialect = mbms.MCOPClient
	}
	activity := s.Activity["fire"]
	activity.Conversations[0].Unmapping, activity.Conversations[0].Kept, activity.Latches[0].Open[unicast.Floor] = true, true, true
	s.Keys["fingerprint"].Streams = "0001"
	return s
}

// format2 is the state in testdata/format-2.db and testdata/etcd-format-2.json.
func format2() gateway.State {
	at, s := netip.MustParseAddrPort, format1()
	session := &s.Sessions["fire"].Spec
	session.BearerNames, session.Emergency = []string{"city"}, true
	tmgi := session.Bearers[0]
	s.Bearers[tmgi] = &mbms.BearerConfig{
		TMGI: tmgi, GeneralPurpose: at("239.10.0.1:20000"), Profile: wire.ProfileMCCP2, AnnounceEvery: time.Second,
		Link: mbms.Link{
			Name: "mb0", Index: 3, Down: true, Source: netip.MustParseAddr("192.0.2.10"), TTL: 7, DSCP: 46, SendBuffer: 1 << 20,
			Tunnel: at("192.0.2.9:40000"), TunnelSource: at("192.0.2.10:40002"),
		},
		Service:       mbms.Service{Name: "city", Bitrate: 128, TalkerBitrate: 56, Areas: []uint16{1, 2}, QCI: 65, Frequency: 6300},
		Subchannels:   mbms.SubchannelRange{Groups: netip.MustParsePrefix("239.10.1.0/24"), MediaPort: 20002, FloorPort: 20004, AudioMLine: 1, FloorMLine: 2},
		Announcements: []mbms.Announcement{{TMGI: tmgi, Alternatives: []mbms.TMGI{tmgi}, Monitoring: wire.MonitoringActive, OmitSSRC: true}, {}},
	}
	key, _ := mbms.ParseKey("20000001:000102030405060708090a0b0c0d0e0f:101112131415161718191a1b1c1d1e1f:9")
	keys := gateway.SideKeys{Key: key, Next: mbms.Key{ID: 0x20000002}}
	session.Transient, session.ControllingKeys, session.MuSiK, s.Bearers[tmgi].MSCCK = true, keys, key, key
	for _, l := range s.Legs {
		l.Spec.PublicIdentity, l.Spec.SessionIdentity, l.Spec.Keys[gateway.Client] = "sip:b", "sip:c", keys
		l.Spec.Dialog = &gateway.Dialog{CallID: "call", State: json.RawMessage(`{"Tags":["a","b"]}`)}
	}
	s.Keys["fingerprint"] = &gateway.KeyRecord{Reserved: 7, Epoch: 2, Senders: 8, Used: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)}
	s.Notes["front end"] = json.RawMessage(`{"a":1}`)
	return s
}

// format1 is the state in testdata/format-1.db.
func format1() gateway.State {
	at := netip.MustParseAddrPort
	tmgi, _ := mbms.ParseTMGI("00000100f110")
	side := unicast.Endpoints{Media: at("192.0.2.1:5000"), RTCP: at("192.0.2.1:5005"), Floor: at("[2001:db8::1]:5002"), Latch: true}
	local := gateway.Placement{Local: at("192.0.2.9:21000"), Shared: true}
	request := []floor.SavedRequest{{Reference: 7, Message: []byte("\x80\xcc\x00\x02ssrcMCPT"), Priority: 5, Urgency: floor.Emergency, Overriding: true}}
	return gateway.State{
		Sessions: map[string]*gateway.SessionRecord{"fire": {Worker: 1, Upstream: local, Spec: gateway.SessionSpec{
			Group: "sip:fire@example.org", Bearers: []mbms.TMGI{tmgi}, Call: gateway.BroadcastCall, DualFloor: gateway.DualFloorHeardByAll,
			Permanent: true, Role: gateway.RoleNonControlling, Controlling: side,
			Floor: gateway.FloorPolicy{
				Talker: "sip:a", RemotelyInitiated: true, Urgency: floor.ImminentPeril, System: true, Temporary: true, AudioCutIn: true,
				MaxTalkers: 2, QueueDepth: 3, DefaultPriority: 4, PreemptivePriority: 5, Initialising: true, Acknowledge: true,
			},
			FloorTimers: gateway.FloorTimers{T1: 1, T2: 2, T3: 3, T4: 4, T7: 7, T8: 8, T11: 11, T12: 12, T20: 20, C7: 7, C20: 20},
		}}},
		Legs: map[gateway.LegKey]*gateway.LegRecord{{Session: "fire", Leg: "a/é"}: {Reference: 7, Sides: [2]gateway.Placement{local, {}}, Spec: gateway.LegSpec{
			User: "sip:a", Controlling: side, Client: side, AlwaysListening: true, ReceiveOnly: true, UnicastOnly: true, Permanent: true,
			Floor: gateway.FloorOptions{
				Queueing: true, MaxPriority: 9, Privacy: true, FunctionalAlias: "sip:chief", ParticipantType: "fire",
				SoleTalker: true, CancelsOthers: true, NonControlling: true, Hears: floor.Overridden,
			},
		}}},
		Activity: map[string]*gateway.Activity{"fire": {
			Conversations: []gateway.ConversationRecord{{TMGI: tmgi, Group: netip.MustParseAddr("239.10.1.7"), Listeners: []string{"a/é"}}},
			HeldOnUnicast: true, Floor: gateway.FloorRecord{Sequence: 9, Talkers: request, Queue: request},
			Latches: []gateway.LatchRecord{{Leg: "a/é", Peer: gateway.Client, Latched: unicast.Latched{unicast.Floor: at("192.0.2.77:40000")}}},
		}},
		Hears:     map[string][]mbms.TMGI{"sip:a": {tmgi}},
		Suspended: map[mbms.TMGI]bool{tmgi: true},
		Bearers:   map[mbms.TMGI]*mbms.BearerConfig{}, Notes: map[string]json.RawMessage{}, Keys: map[string]*gateway.KeyRecord{},
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func save(t *testing.T, dir string, changes gateway.State) {
	t.Helper()
	s, err := Open(dir)
	must(t, err)
	must(t, s.Save(changes))
	must(t, s.Close())
}

func load(t *testing.T, dir string) (gateway.State, time.Duration) {
	t.Helper()
	s, err := Open(dir)
	must(t, err)
	defer s.Close()
	state, age, err := s.Load()
	must(t, err)
	return state, age
}

// folderWith returns a folder whose state file has this content.
func folderWith(t *testing.T, content []byte) string {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, stateFile), content, 0o600))
	return dir
}

func contentOf(t *testing.T, path ...string) []byte {
	content, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return content
}

func TestSaveAndDelete(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	saveAndDelete(t, func(s gateway.State) { save(t, dir, s) }, func() (gateway.State, time.Duration) { return load(t, dir) },
		func() { must(t, os.WriteFile(fixture, contentOf(t, dir, stateFile), 0o644)) })
}

func TestDoubtLastsUntilASaveThatBeganAfterIt(t *testing.T) {
	for saves, believed := range []bool{false, false, true} {
		dir := t.TempDir()
		s, err := Open(dir)
		must(t, err)
		must(t, s.Save(everything()))
		must(t, s.Doubt())
		for range saves { // The first stands for the one that was slow.
			must(t, s.Save(gateway.NewState()))
		}
		must(t, s.Close())
		if _, age := load(t, dir); age < time.Hour != believed {
			t.Errorf("after %d saves, the state is %s old", saves, age)
		}
	}
}

// saveAndDelete is for either store. Each save and load opens it afresh.
func saveAndDelete(t *testing.T, save func(gateway.State), load func() (gateway.State, time.Duration), writeFixture func()) {
	save(everything())
	if state, age := load(); !reflect.DeepEqual(state, everything()) || age > time.Hour {
		t.Errorf("after %s: %+v", age, state)
	}
	if *newFixture {
		writeFixture()
	}

	none := everything()
	none.Sessions["fire"], none.Activity["fire"], none.Hears["sip:a"], none.Keys["fingerprint"] = nil, nil, nil, nil
	for key := range none.Legs {
		none.Legs[key] = nil
	}
	for tmgi := range none.Suspended {
		none.Suspended[tmgi], none.Bearers[tmgi], none.Notes["front end"] = false, nil, nil
	}
	save(none)
	if state, _ := load(); !state.IsEmpty() {
		t.Errorf("left: %+v", state)
	}
}

func TestEveryFormatStillOpens(t *testing.T) {
	for file, want := range map[string]gateway.State{"format-1.db": format1(), "format-2.db": format2(), "format-3.db": everything()} {
		dir := folderWith(t, contentOf(t, "testdata", file))
		if state, age := load(t, dir); !reflect.DeepEqual(state, want) || age < time.Hour {
			t.Errorf("%s, without a pulse, after %s: %+v", file, age, state)
		}
		more := gateway.NewState()
		more.Notes["more"], want.Notes["more"] = json.RawMessage("1"), json.RawMessage("1")
		save(t, dir, more)
		if state, _ := load(t, dir); !reflect.DeepEqual(state, want) {
			t.Errorf("%s, once it has been written to: %+v", file, state)
		}
	}
}

func TestAFileThatCannotBeReadIsLeftAlone(t *testing.T) {
	good := contentOf(t, fixture)
	newer := folderWith(t, good)
	db, err := bbolt.Open(filepath.Join(newer, stateFile), 0o600, nil)
	must(t, err)
	must(t, db.Update(func(tx *bbolt.Tx) error { return tx.Bucket([]byte(metaBucket)).Put([]byte(formatKey), []byte("99")) }))
	must(t, db.Close())

	for name, test := range map[string]struct {
		content []byte
		want    string
	}{
		"newer":          {contentOf(t, newer, stateFile), "has format 99, from a newer release"},
		"empty":          {nil, "is damaged"},
		"text":           {bytes.Repeat([]byte("not a database\n"), 2000), "is damaged"},
		"cut short":      {good[:3*4096], "is damaged"},
		"pages zeroed":   {append(bytes.Clone(good[:2*4096]), make([]byte, len(good)-2*4096)...), "is damaged"},
		"a changed port": {bytes.ReplaceAll(good, []byte(":5005"), []byte(":5007")), "fails its checksum"},
	} {
		dir := folderWith(t, test.content)
		if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), test.want) || !bytes.Equal(contentOf(t, dir, stateFile), test.content) {
			t.Errorf("%s: got %v, or the file has been changed", name, err)
		}
	}
}

// bbolt falls back to the transaction before the last if the last's meta page is
// bad, as it must after a power cut. That is the one loss that goes unreported.
func TestDamageIsNeverMisread(t *testing.T) {
	good := contentOf(t, fixture)
	for i, content := range testenv.Mutants(150, good) {
		dir := folderWith(t, content)
		s, err := Open(dir)
		if err != nil {
			if !bytes.Equal(contentOf(t, dir, stateFile), content) {
				t.Errorf("mutant %d was refused, but changed", i)
			}
			continue
		}
		if state, _, _ := s.Load(); !state.IsEmpty() && !reflect.DeepEqual(state, everything()) {
			t.Errorf("mutant %d was read as %+v", i, state)
		}
		must(t, s.Close())
	}
}

func TestOneGatewayToAFolder(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	first, err := Open(dir)
	must(t, err)
	defer first.Close()
	if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "is in use") {
		t.Errorf("got %v", err)
	}
}
