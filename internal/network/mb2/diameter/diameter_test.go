package diameter

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

func activation() Set {
	tmgi, _ := wire.ParseTMGI("00000100f110")
	return Set{BearerRequest.Of(Set{
		StartStop.Of(Start), TMGI.Of(tmgi),
		QoSInformation.Of(Set{QCI.Of(65), MaxBitrate.Of(128000), GuaranteedBitrate.Of(128000),
			RetentionPriority.Of(Set{PriorityLevel.Of(5), MayPreempt.Of(true), Preemptable.Of(false)})}),
		ServiceArea.Of([]uint16{1, 2}),
	})}
}

func TestVector(t *testing.T) {
	want := strings.Join(strings.Fields(`
		00000db0c00000bc000028af 00000386c0000010000028af00000000 00000384c0000012000028af00000100f1100000
		000003f8c0000078000028af 00000404c0000010000028af00000041 00000203c0000010000028af0001f400
		00000401c0000010000028af0001f400 0000040ac000003c000028af 00000416c0000010000028af00000005
		00000417c0000010000028af00000000 00000418c0000010000028af00000001 00000387c0000011000028af0100010002000000`), "")
	request := activation()
	request.MarkMandatory()
	if got, err := request[0].Serialize(); err != nil || hex.EncodeToString(got) != want {
		t.Errorf("%x: %v", got, err)
	}
}

func TestDurations(t *testing.T) {
	for want, d := range map[string]time.Duration{"070800": time.Hour, "000001": day, "000000": 0, "000092": 18*day + time.Second} {
		coded := appendDuration(d)
		if back, ok := parseDuration(coded); hex.EncodeToString(coded) != want || back != d || !ok {
			t.Errorf("%s is %x, and then %s", d, coded, back)
		}
	}
}

func TestAnswerKeepsProxyInfo(t *testing.T) {
	unknown := AVP[[]byte]{entry{code: 33}, opaque}
	coded, _ := Identity{"a", "r"}.Request(GCSAction, Identity{Realm: "r"}, Set{proxyInfo.Of(Set{unknown.Of([]byte("state"))})}).bytes()
	request, err := readMessage(bufio.NewReader(bytes.NewReader(coded)))
	if err != nil {
		t.Fatal(err)
	}
	answer := Identity{"b", "r"}.Answer(request, Success, nil)
	if coded, _ = answer.bytes(); !answer.Answers(request) || !bytes.Contains(coded, []byte("state")) || coded[4] != 0x40 {
		t.Errorf("%x", coded)
	}
}

func FuzzMessage(f *testing.F) {
	good, _ := Identity{"a", "r"}.Request(GCSAction, Identity{"b", "r"}, activation()).bytes()
	for _, mutant := range testenv.Mutants(500, good) {
		f.Add(mutant)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := readMessage(bufio.NewReader(bytes.NewReader(data)))
		if err != nil {
			return
		}
		_ = m.Refusal()
		if areas := ServiceArea.In(BearerRequest.In(m.AVPs)); areas != nil && !bytes.Contains(data, AppendAreas(areas)) {
			t.Errorf("%v is not in %x", areas, data)
		}
		if coded, err := (Identity{"b", "r"}).Answer(m, Success, nil).bytes(); err != nil || !slices.Equal(coded[12:20], data[12:20]) {
			t.Errorf("the answer to %x is %x: %v", data, coded, err)
		}
	})
}
