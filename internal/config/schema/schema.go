// Package schema defines sessions, legs and bearers as the outside sees them. Each has
// one tagged struct. The configuration file and the API's requests are read into it,
// the API writes it, and the API's client sends and receives it. strict.Codec explains
// the tags, and a test of package api holds openapi.yaml to them.
//
// The file of each struct also has its conversions. For a leg, LegOf converts from the
// gateway's spec, Spec converts back, and ShowLeg adds the read-only state for an answer.
//
// Only the form of a value is checked here. The gateway decides whether it makes sense.
package schema

import (
	"fmt"
	"reflect"
	"slices"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/floor"
	"mbmsgw/mbms"
)

// codec holds everything that the tags in this package refer to by name.
var codec = &strict.Codec{
	Choices: map[string][]string{
		"roles": roles, "calls": calls, "dualFloors": dualFloors, "urgencies": urgencies, "hearings": hearings,
		"dialects": dialects, "profiles": profiles, "monitorings": monitorings,
		"deliveries":         {byUnicast, byBearer},
		"healths":            {Healthy, Degraded},
		"origins":            {fromFile, fromAPI, fromMB2},
		"floorStates":        namesOf(floor.Idle, floor.Initialising),
		"conversationStates": namesOf(mbms.Active, mbms.Unmapping),
		"reasons":            namesOf(mbms.KindOfCall, mbms.GroupInUse),
	},
	Limits: map[string]int64{
		"MaxBearers": gateway.MaxBearers, "MaxTalkers": floor.MaxTalkers, "MaxQueueDepth": floor.MaxQueueDepth, "MaxCounter": MaxCounter,
		"maxMLine": maxMLine, "maxAnnounced": maxAnnounced, "maxAreas": maxAreas, "maxBitrate": maxBitrate,
	},
	Formats: map[string]strict.Format{
		"endpoint": strict.FormatOf(Endpoint), "host": strict.FormatOf(HostAddress), "prefix": strict.FormatOf(Prefix),
		"name": strict.FormatOf(Name), "tmgi": strict.FormatOf(TMGI), "pin": strict.FormatOf(readPin),
	},
}

// Request returns a Session, Leg or Bearer as the body of a request, ready for
// encoding/json. The body has the write-only keys, secrets included, and no read-only key.
func Request[T Session | Leg | Bearer](value T) map[string]any { return codec.Request(value) }

// Fields returns what the tags say about the keys of one of this package's structs.
func Fields(t reflect.Type) []strict.Field { return codec.Fields(t) }

func read[T any](v strict.Value) (result T) {
	codec.Fill(v, &result)
	return result
}

// choice returns the constant that a name stands for, given the names indexed by their
// constants. An empty name stands for the first.
func choice[T ~uint8](names []string, name string) T { return T(max(slices.Index(names, name), 0)) }

// namesOf returns the names of the constants from first to last.
func namesOf[T interface {
	~uint8
	fmt.Stringer
}](first, last T) (names []string) {
	for value := first; value <= last; value++ {
		names = append(names, value.String())
	}
	return names
}

// ShowAll converts a list for an answer. It never returns nil, which JSON would show as null.
func ShowAll[T, Shown any](list []T, show func(T) Shown) []Shown {
	shown := make([]Shown, len(list))
	for i, item := range list {
		shown[i] = show(item)
	}
	return shown
}
