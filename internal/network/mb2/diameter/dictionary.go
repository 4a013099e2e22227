package diameter

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"sync"
	"time"

	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"

	"mbmsgw/internal/wire"
)

// MB2-C's application, and its two commands (TS 29.468 clause 6.6).
const (
	Vendor3GPP      = 10415
	Application     = 16777335
	GCSAction       = 8388662
	GCSNotification = 8388663
)

// The AVPs of the base protocol.
var (
	hostIPAddress     = base(257, "Host-IP-Address", address)
	AuthApplicationID = base(258, "Auth-Application-Id", unsigned)
	vendorApplication = base(260, "Vendor-Specific-Application-Id", grouped)
	SessionID         = base(263, "Session-Id", utf8)
	OriginHost        = base(264, "Origin-Host", identity)
	supportedVendorID = base(265, "Supported-Vendor-Id", unsigned)
	VendorID          = base(266, "Vendor-Id", unsigned)
	ResultCode        = base(268, "Result-Code", number[Result, datatype.Unsigned32]("Unsigned32"))
	productName       = define(entry{"Product-Name", 269, 0, 0}, utf8)
	disconnectCause   = base(273, "Disconnect-Cause", enumerated)
	authSessionState  = base(277, "Auth-Session-State", enumerated)
	errorMessage      = define(entry{"Error-Message", 281, 0, 0}, utf8)
	destinationRealm  = base(283, "Destination-Realm", identity)
	proxyInfo         = base(284, "Proxy-Info", grouped)
	destinationHost   = base(293, "Destination-Host", identity)
	OriginRealm       = base(296, "Origin-Realm", identity)
	experimental      = base(297, "Experimental-Result", grouped)
	experimentalCode  = base(298, "Experimental-Result-Code", unsigned)
)

// The AVPs of MB2-C (clause 6.4).
var (
	BMSCAddress          = mb2(3500, "BMSC-Address", address)
	BMSCPort             = mb2(3501, "BMSC-Port", unsigned)
	BearerEvent          = mb2(3502, "MBMS-Bearer-Event", unsigned)
	BearerNotification   = mb2(3503, "MBMS-Bearer-Event-Notification", grouped)
	BearerRequest        = mb2(3504, "MBMS-Bearer-Request", grouped)
	BearerResponse       = mb2(3505, "MBMS-Bearer-Response", grouped)
	BearerResult         = mb2(3506, "MBMS-Bearer-Result", unsigned)
	RadioFrequency       = mb2(3508, "Radio-Frequency", unsigned)
	AllocationRequest    = mb2(3509, "TMGI-Allocation-Request", grouped)
	AllocationResponse   = mb2(3510, "TMGI-Allocation-Response", grouped)
	AllocationResult     = mb2(3511, "TMGI-Allocation-Result", unsigned)
	DeallocationRequest  = mb2(3512, "TMGI-Deallocation-Request", grouped)
	DeallocationResponse = mb2(3513, "TMGI-Deallocation-Response", grouped)
	DeallocationResult   = mb2(3514, "TMGI-Deallocation-Result", unsigned)
	TMGIExpiry           = mb2(3515, "TMGI-Expiry", grouped)
	TMGINumber           = mb2(3516, "TMGI-Number", unsigned)
	MB2USecurity         = mb2(3517, "MB2U-Security", unsigned)
	EventDiagnostic      = optional(3533, "MBMS-Bearer-Event-Diagnostic-Info", enumerated)
)

// The AVPs that MB2-C borrows, mostly from TS 29.061 and TS 29.212.
var (
	MaxBitrate        = mb2(515, "Max-Requested-Bandwidth-DL", unsigned)
	SupportedFeatures = optional(628, "Supported-Features", grouped)
	FeatureListID     = optional(629, "Feature-List-ID", unsigned)
	FeatureList       = optional(630, "Feature-List", unsigned)
	TMGI              = mb2(900, "TMGI", octets(func(t wire.TMGI) []byte { return t.AppendTo(nil) }, wire.TMGIFromSlice))
	StartStop         = mb2(902, "MBMS-StartStop-Indication", enumerated)
	ServiceArea       = mb2(903, "MBMS-Service-Area", octets(AppendAreas, parseAreas))
	SessionDuration   = mb2(904, "MBMS-Session-Duration", octets(appendDuration, parseDuration))
	FlowID            = optional(920, "MBMS-Flow-Identifier", opaque)
	RestartCounter    = optional(932, "Restart-Counter", unsigned)
	QoSInformation    = mb2(1016, "QoS-Information", grouped)
	GuaranteedBitrate = mb2(1025, "Guaranteed-Bitrate-DL", unsigned)
	QCI               = mb2(1028, "QoS-Class-Identifier", enumerated)
	RetentionPriority = optional(1034, "Allocation-Retention-Priority", grouped)
	PriorityLevel     = optional(1046, "Priority-Level", unsigned)
	MayPreempt        = optional(1047, "Pre-emption-Capability", enabled)
	Preemptable       = optional(1048, "Pre-emption-Vulnerability", enabled)

	// disputed has the codes of the AVPs on whose M (mandatory) bit dictionaries disagree.
	disputed = map[uint32]bool{920: true, 932: true, 1034: true, 1046: true, 1047: true, 1048: true}
)

// The values of StartStop.
const (
	Start = iota
	Stop
	Update
)

// enabled is the codec of the pre-emption enumerations, in which 0 means "enabled".
var enabled = convert("Enumerated",
	func(on bool) datatype.Enumerated { return map[bool]datatype.Enumerated{false: 1}[on] },
	func(e datatype.Enumerated) (bool, bool) { return e == 0, true })

// definitions collects the XML definition of every AVP above, for go-diameter's dictionary.
var definitions bytes.Buffer

func define[T any](e entry, c codec[T]) AVP[T] {
	fmt.Fprintf(&definitions, `<avp name=%q code="%d" vendor-id="%d"><data type=%q/></avp>`, e.name, e.code, e.vendor, c.format)
	return AVP[T]{e, c}
}

func base[T any](code uint32, name string, c codec[T]) AVP[T] {
	return define(entry{name, code, 0, avp.Mbit}, c)
}

func mb2[T any](code uint32, name string, c codec[T]) AVP[T] {
	return define(entry{name, code, Vendor3GPP, avp.Vbit | avp.Mbit}, c)
}

func optional[T any](code uint32, name string, c codec[T]) AVP[T] {
	return define(entry{name, code, Vendor3GPP, avp.Vbit}, c)
}

// dictionary returns the parser's dictionary. It is not strict: a message is read even if some of
// its AVPs cannot be decoded.
var dictionary = sync.OnceValue(func() *dict.Parser {
	parser := &dict.Parser{MaxGroupedDepth: 8}
	document := fmt.Sprintf(`<diameter><application id="0">%s</application><application id="%d" type="auth"/></diameter>`, &definitions, Application)
	if err := parser.Load(bytes.NewBufferString(document)); err != nil {
		panic(err) // the document is constant
	}
	return parser
})

// AppendAreas encodes 1 to 256 service areas (TS 29.061 clause 17.7.6).
func AppendAreas(areas []uint16) []byte {
	coded := []byte{byte(len(areas) - 1)}
	for _, area := range areas {
		coded = binary.BigEndian.AppendUint16(coded, area)
	}
	return coded
}

func parseAreas(coded []byte) (areas []uint16, ok bool) {
	if len(coded) == 0 || len(coded) != 1+2*(int(coded[0])+1) {
		return nil, false
	}
	for rest := coded[1:]; len(rest) > 0; rest = rest[2:] {
		areas = append(areas, binary.BigEndian.Uint16(rest))
	}
	return areas, true
}

// A duration is 17 bits of seconds and 7 of days; zero is unlimited (TS 29.061 clause 17.7.7).
const day = 24 * time.Hour

func appendDuration(d time.Duration) []byte {
	return binary.BigEndian.AppendUint32(nil, uint32(d%day/time.Second)<<7|uint32(d/day))[1:]
}

func parseDuration(coded []byte) (time.Duration, bool) {
	if len(coded) != 3 {
		return 0, false
	}
	bits := time.Duration(coded[0])<<16 | time.Duration(coded[1])<<8 | time.Duration(coded[2])
	return bits>>7*time.Second + bits&0x7f*day, true
}
