package diameter

import (
	"fmt"
	"math/bits"
	"strings"
)

// Result is a Result-Code (RFC 6733 section 7.1).
type Result uint32

// The results that are sent or acted on.
const (
	Success             Result = 2001
	commandUnsupported  Result = 3001
	noCommonApplication Result = 5010
)

var resultWords = map[Result]string{
	3001: "the command is not supported", 3002: "it cannot be delivered", 3003: "the realm is not served", 3004: "too busy",
	3005: "a routing loop", 3006: "redirected elsewhere", 3007: "the application is not supported", 3008: "invalid header bits",
	3009: "invalid AVP bits", 3010: "our origin host is not known", 4001: "authentication rejected", 4003: "the election was lost",
	5001: "an AVP is not supported", 5003: "not authorized", 5004: "an AVP's value is invalid", 5005: "an AVP is missing",
	5006: "resources exceeded", 5007: "AVPs contradict each other", 5008: "an AVP is not allowed", 5009: "an AVP occurs too often",
	5010: "no common application", 5012: "unable to comply", 5014: "an AVP's length is invalid", 5017: "no common security",
}

// A Refusal is an answer that does not report success.
type Refusal struct {
	Result Result // 0 for an Experimental-Result, or none
	words  string
}

func (r *Refusal) Error() string { return r.words }

// Undelivered reports whether the request did not get as far as the application.
func (r *Refusal) Undelivered() bool { return r.Result/1000 == 3 }

// Refusal returns nil for an answer that reports success.
func (m *Message) Refusal() *Refusal {
	result, stated := ResultCode.Find(m.AVPs)
	code, isExperimental := experimentalCode.Find(experimental.In(m.AVPs))
	r := &Refusal{result, fmt.Sprint("result code ", uint32(result))}
	switch {
	case stated && result/1000 == 2, !stated && (!isExperimental || code/1000 == 2):
		return nil
	case !stated:
		r.words = fmt.Sprint("experimental result code ", code)
	case resultWords[result] != "":
		r.words = fmt.Sprintf("%s (%d)", resultWords[result], uint32(result))
	}
	if text := errorMessage.In(m.AVPs); text != "" {
		r.words += fmt.Sprintf(": %.200q", text)
	}
	return r
}

// The bits of MB2-C's results (TS 29.468 clauses 6.4.8, 6.4.13 and 6.4.16) that are sent
// or acted on.
const (
	Done        = 1 << 0
	NoResources = 1 << 2
	UnknownTMGI = 1 << 3

	TooManyTMGIs          = 1 << 4
	UnknownAtDeallocation = 1 << 2

	NoBearer       = 1 << 4
	Overlaps       = 1 << 5
	UnknownFlow    = 1 << 6
	BadQoS         = 1 << 7
	UnknownArea    = 1 << 8
	BadCombination = 1 << 11
	SystemError    = 1 << 12
	UnderWay       = 1 << 13
)

// The bits of a bearer event (clause 6.4.4).
const (
	Terminated       = 1 << 0
	Activated        = 1 << 1
	ActivationFailed = 1 << 3
)

// A Vocabulary describes each bit of a result. The entry for a bit that is not a fault is empty.
type Vocabulary []string

// The words for MB2-C's three results.
var (
	BearerFaults = Vocabulary{
		"", "not authorized", "no resources", "the TMGI is unknown or has expired", "the TMGI has no active bearer",
		"the area overlaps one in use for this TMGI", "the flow is unknown", "the QoS is not authorized", "a service area is unknown",
		"a service area is not authorized", "the start time is invalid", "the combination of AVPs is invalid", "a system error", "",
	}
	AllocationFaults   = Vocabulary{"", "not authorized", "no resources", "the TMGI is unknown", "too many TMGIs", "a system error"}
	DeallocationFaults = Vocabulary{"", "not authorized", "the TMGI is unknown", "a system error"}
)

// Of returns the faults in a result, or "" if it has none.
func (v Vocabulary) Of(mask uint32) string {
	var words []string
	for ; mask != 0; mask &= mask - 1 {
		if bit := bits.TrailingZeros32(mask); bit >= len(v) {
			words = append(words, fmt.Sprint("result bit ", bit))
		} else if v[bit] != "" {
			words = append(words, v[bit])
		}
	}
	return strings.Join(words, "; ")
}

// Diagnosis returns the cause that a bearer event's notification gives.
func Diagnosis(notification Set) string {
	causes := []string{
		"the TMGI has expired", "the MBMS-GW is not established", "a transient SGmb path failure", "a lasting SGmb path failure",
		"an MBMS-GW user plane failure", "a permanent MBMS-GW error", "a transient MBMS-GW error",
	}
	if cause, given := EventDiagnostic.Find(notification); given && cause < uint32(len(causes)) {
		return causes[cause]
	}
	return "no known cause is given"
}
