package decode

import (
	"fmt"

	"mbmsgw/internal/wire"
)

// location is a Location field's value. Only the members that its type uses are set.
type location struct {
	Type wire.LocationType `json:"type"`
	network
	Cell         *uint32 `json:"eci,omitempty"`
	TrackingArea *uint32 `json:"tac,omitempty"`
	ServiceArea  *uint32 `json:"sai,omitempty"`
	MBSFNArea    *uint32 `json:"mbsfn_area,omitempty"`
	Latitude     *uint32 `json:"lat_raw,omitempty"`
	Longitude    *uint32 `json:"lon_raw,omitempty"`
	Altitude     *uint32 `json:"alt_raw,omitempty"`

	text string
}

func (l location) String() string { return l.text }

func locationOf(from wire.Location) location {
	l := location{Type: from.Type}
	plmn := network{from.PLMN.MCC(), from.PLMN.MNC()}
	switch from.Type {
	case wire.LocationNone:
		l.text = "not provided"
	case wire.LocationECGI:
		l.network, l.Cell = plmn, &from.Code
		l.text = fmt.Sprintf("cell %d in PLMN %v", from.Code, from.PLMN)
	case wire.LocationTrackingArea:
		l.network, l.TrackingArea = plmn, &from.Code
		l.text = fmt.Sprintf("tracking area %d in PLMN %v", from.Code, from.PLMN)
	case wire.LocationPLMN:
		l.network = plmn
		l.text = fmt.Sprintf("PLMN %v", from.PLMN)
	case wire.LocationServiceArea:
		l.ServiceArea = &from.Code
		l.text = fmt.Sprintf("MBMS service area %d", from.Code)
	case wire.LocationMBSFNArea:
		l.MBSFNArea = &from.Code
		l.text = fmt.Sprintf("MBSFN area %d", from.Code)
	case wire.LocationCoordinates:
		l.Latitude, l.Longitude = &from.Latitude, &from.Longitude
		l.text = fmt.Sprintf("latitude %.5f longitude %.5f", latitude(from.Latitude), longitude(from.Longitude))
	case wire.LocationAltitude:
		l.Altitude = &from.Code
		l.text = fmt.Sprintf("altitude %d m", signAndMagnitude(from.Code, 15))
	}
	return l
}

// signAndMagnitude reads a number whose sign bit follows bits of magnitude, as
// TS 23.032 codes latitude (clause 6.1) and altitude (clause 6.3).
func signAndMagnitude(code uint32, bits int) int {
	magnitude := int(code & (1<<bits - 1))
	if code>>bits != 0 {
		return -magnitude
	}
	return magnitude
}

func latitude(code uint32) float64 { return float64(signAndMagnitude(code, 23)) * 90 / (1 << 23) }

// longitude reads 24 bits of two's complement (TS 23.032 clause 6.1).
func longitude(code uint32) float64 { return float64(int32(code<<8)>>8) * 360 / (1 << 24) }
