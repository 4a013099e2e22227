package schema

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
)

// notForTheOutside lists the fields of the specs that neither the API nor the
// configuration file may set. Every other field needs a key in this package.
var notForTheOutside = []string{
	"SessionSpec.Permanent", "LegSpec.Permanent", // set for whatever the configuration file lists
	"SessionSpec.Transient", // set by Gateway.Join
	"LegSpec.Dialog",        // a signalling front end's own state
}

const secret = "000102030405060708090a0b0c0d0e0f"

func TestEverySessionOptionSurvivesARequest(t *testing.T) {
	checkEveryField(t, gateway.SessionSpec{}, SessionOf, ReadSession)
}

func TestEveryLegOptionSurvivesARequest(t *testing.T) {
	checkEveryField(t, gateway.LegSpec{User: "sip:required"}, LegOf, ReadLeg)
}

// checkEveryField sets each field of a spec alone, which finds two options that are
// mixed up, and then all fields together.
func checkEveryField[Spec any, Outside Session | Leg](t *testing.T, least Spec, convert func(Spec) Outside, read func(strict.Value) Spec) {
	name, full := reflect.TypeFor[Spec]().Name(), least
	eachField(name, reflect.ValueOf(&full).Elem(), func(path string, field reflect.Value) {
		field.Set(sample(t, path, field.Type()))
		single := least
		eachField(name, reflect.ValueOf(&single).Elem(), func(other string, same reflect.Value) {
			if other == path {
				same.Set(field)
			}
		})
		checkRoundTrip(t, path, single, convert, read)
	})
	checkRoundTrip(t, "the whole "+name, full, convert, read)
}

func checkRoundTrip[Spec any, Outside Session | Leg | Bearer](t *testing.T, what string, spec Spec, convert func(Spec) Outside, read func(strict.Value) Spec) {
	t.Helper()
	body := must(json.Marshal(Request(convert(spec))))
	document := strict.JSON(body)
	got := read(document.Root())
	if problems := document.Finish(); len(problems) > 0 {
		t.Errorf("%s: the request %s is refused: %v", what, body, problems)
	} else if !reflect.DeepEqual(got, spec) {
		t.Errorf("%s does not survive the request %s: add it to the struct and to both conversions", what, body)
	}
	if answer := must(json.Marshal(convert(spec))); strings.Contains(string(answer), secret) {
		t.Errorf("%s: the answer %s shows a key", what, answer)
	}
}

// samples has a value for each type that is not set field by field, or for which 1 will not do.
var samples = map[reflect.Type]any{
	reflect.TypeFor[netip.AddrPort](): netip.MustParseAddrPort("192.0.2.1:5000"),
	reflect.TypeFor[netip.Prefix]():   netip.MustParsePrefix("192.0.2.0/24"),
	reflect.TypeFor[time.Duration]():  1500 * time.Millisecond,
	reflect.TypeFor[mbms.TMGI]():      must(mbms.ParseTMGI("00000100f110")),
	reflect.TypeFor[mbms.Key]():       must(wire.ParseKey("20000001:" + secret + ":" + strings.Repeat("ab", 16) + ":0")),
}

// eachField visits the settings within v, in nested structs and arrays too.
func eachField(path string, v reflect.Value, visit func(path string, field reflect.Value)) {
	switch {
	case slices.Contains(notForTheOutside, path):
	case v.Kind() == reflect.Struct && samples[v.Type()] == nil:
		for i := range v.NumField() {
			eachField(path+"."+v.Type().Field(i).Name, v.Field(i), visit)
		}
	case v.Kind() == reflect.Array:
		for i := range v.Len() {
			eachField(fmt.Sprintf("%s[%d]", path, i), v.Index(i), visit)
		}
	default:
		visit(path, v)
	}
}

// sample returns a value of a type that is not its zero value.
func sample(t *testing.T, path string, of reflect.Type) reflect.Value {
	v := reflect.New(of).Elem()
	switch {
	case samples[of] != nil:
		v.Set(reflect.ValueOf(samples[of]))
	case of.Kind() == reflect.Bool:
		v.SetBool(true)
	case of.Kind() == reflect.String:
		v.SetString("north")
	case of.Kind() == reflect.Slice:
		v = reflect.Append(v, sample(t, path, of.Elem()))
	case v.CanInt():
		v.SetInt(1)
	case v.CanUint():
		v.SetUint(1)
	default:
		t.Fatalf("%s has the type %s: add a value to samples, or the field to notForTheOutside", path, of)
	}
	return v
}

func TestABearerSurvivesARequest(t *testing.T) {
	readBearer := func(v strict.Value) mbms.BearerConfig { return ReadBearer(v, false, 0) }
	for what, body := range map[string]string{
		"a bearer with defaults": `{"interface": "lo", "general_purpose": "239.10.0.1:20000", "subchannels": {"groups": "239.10.1.0/24", "media_port": 20002}}`,
		"a bearer with every key": `{"interface": "lo", "source": "192.0.2.1", "tunnel": "192.0.2.9:1", "tunnel_source": "192.0.2.1:2", "ttl": 3, "dscp": 0,
			"bitrate_kbps": 500, "talker_kbps": 50, "service_areas": [0, 7], "qci": 66, "frequency": 9, "profile": "mccp-2",
			"mscck": {"id": "50000001", "key": "` + secret + `", "rand": "` + secret + `"}, "general_purpose": "239.10.0.1:20000",
			"subchannels": {"groups": "239.10.1.0/24", "media_port": 20002, "floor_port": 20004, "audio_mline": 3, "floor_mline": 4},
			"announcement": {"interval": "5s", "tmgis": ["000001", "000002"], "alternatives": ["000003"], "monitoring": "inactive"}}`,
	} {
		document := strict.JSON([]byte(body))
		cfg := readBearer(document.Root())
		if problems := document.Finish(); len(problems) > 0 {
			t.Fatalf("%s is refused: %v", what, problems)
		}
		checkRoundTrip(t, what, cfg, BearerOf, readBearer)
	}
}

func TestReadOnlyKeysAreUnknownInARequest(t *testing.T) {
	document := strict.JSON([]byte("{\"user\": \"sip:a\",\n\"delivery\": \"bearer\",\n\"client\": {\"key_id\": \"20000001\"}}"))
	ReadLeg(document.Root())
	var got []string
	for _, p := range document.Finish() {
		cause, _, _ := strings.Cut(p.Message, ":")
		got = append(got, fmt.Sprint(p.Line, " ", p.Path, " ", cause))
	}
	if want := []string{"2 delivery is not a known key", "3 client.key_id is not a known key"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
