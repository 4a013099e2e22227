package wire

// MaxText is the length in octets of the longest URI a field can hold.
const MaxText = 255

// Layout is the form of a field's value. Many fields share one.
type Layout uint8

// The layouts.
const (
	LayoutOpaque        Layout = iota // any octets
	LayoutText                        // text, possibly empty
	LayoutURI                         // text, not empty
	LayoutTypedURI                    // one octet, then a URI
	LayoutOctet                       // an 8-bit number
	LayoutOctetAndSpare               // an 8-bit number, then a spare octet
	LayoutPair                        // two 8-bit numbers
	LayoutUint16                      // a 16-bit number
	LayoutFlag                        // one bit, then 15 spare
	LayoutCause                       // a 16-bit number, then optional text
	LayoutSSRC                        // a 32-bit number, then two spare octets
	LayoutURIList                     // see URIList
	LayoutSSRCList                    // see SSRCList
	LayoutLocation                    // see Location
	LayoutLocationList                // see LocationList
	LayoutTrackInfo                   // see TrackInfo
	LayoutTMGI                        // see TMGI
	LayoutSubchannel                  // see Subchannel
	LayoutMBSSubchannel               // a Subchannel with a floor control SSRC
)

// fits reports whether v is a value of this layout. Every reader of a value
// relies on it and checks no bounds of its own.
func (l Layout) fits(v []byte) bool {
	switch l {
	case LayoutURI:
		return len(v) >= 1
	case LayoutOctet:
		return len(v) == 1
	case LayoutOctetAndSpare, LayoutPair, LayoutUint16, LayoutFlag:
		return len(v) == 2
	case LayoutCause, LayoutTypedURI:
		return len(v) >= 2
	case LayoutSSRC:
		return len(v) == 6
	case LayoutURIList:
		return fitsURIList(v)
	case LayoutSSRCList:
		return len(v) >= 2 && len(v) == 2+int(v[0])*word
	case LayoutLocation:
		return len(v) >= 1 && len(v) == LocationType(v[0]).itemSize()
	case LayoutLocationList:
		return fitsLocationList(v)
	case LayoutTrackInfo:
		return fitsTrackInfo(v)
	case LayoutTMGI:
		return len(v) == serviceIDSize || len(v) == tmgiSize
	case LayoutSubchannel, LayoutMBSSubchannel:
		_, _, ok := readSubchannel(v, l == LayoutMBSSubchannel)
		return ok
	default:
		return true
	}
}
