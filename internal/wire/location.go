package wire

import "iter"

// LocationType selects the form of a Location.
type LocationType uint8

// The location types, and the fields of Location that each uses.
const (
	LocationNone         LocationType = iota
	LocationECGI                      // PLMN; Code is the 28-bit cell identity
	LocationTrackingArea              // PLMN; Code is the 16-bit area code
	LocationPLMN                      // PLMN
	LocationServiceArea               // Code is the 16-bit MBMS service area
	LocationMBSFNArea                 // Code is the 8-bit MBSFN area
	LocationCoordinates               // Latitude, Longitude
	LocationAltitude                  // Code is the 16 bits of TS 23.032 clause 6.3
)

// Location is where a participant is. Fields that Type does not use are zero.
type Location struct {
	Type                LocationType
	PLMN                PLMN
	Code                uint32
	Latitude, Longitude uint32 // 24 bits each, coded as in TS 23.032 clause 6.1
}

// locationForms gives the width in bits of each part of a location. The parts are sent
// in this order, each in whole octets.
var locationForms = [...]struct{ plmn, code, coordinate int }{
	LocationNone:         {},
	LocationECGI:         {plmn: 24, code: 28},
	LocationTrackingArea: {plmn: 24, code: 16},
	LocationPLMN:         {plmn: 24},
	LocationServiceArea:  {code: 16},
	LocationMBSFNArea:    {code: 8},
	LocationCoordinates:  {coordinate: 24},
	LocationAltitude:     {code: 16},
}

func octetsFor(bits int) int { return (bits + 7) / 8 }

// itemSize is the size of the type and its value, or 0 for an unknown type.
func (t LocationType) itemSize() int {
	if int(t) >= len(locationForms) {
		return 0
	}
	form := locationForms[t]
	return 1 + octetsFor(form.plmn+form.code+2*form.coordinate)
}

func readBits(v []byte, bits int) (n uint32, rest []byte) {
	size := octetsFor(bits)
	for _, octet := range v[:size] {
		n = n<<8 | uint32(octet)
	}
	return n & (1<<bits - 1), v[size:]
}

func appendBits(dst []byte, n uint32, bits int) []byte {
	for i := octetsFor(bits) - 1; i >= 0; i-- {
		dst = append(dst, uint8(n>>(8*i)))
	}
	return dst
}

func readLocation(v []byte) (l Location, rest []byte) {
	l.Type = LocationType(v[0])
	form := locationForms[l.Type]
	rest = v[1+copy(l.PLMN[:octetsFor(form.plmn)], v[1:]):]
	l.Code, rest = readBits(rest, form.code)
	l.Latitude, rest = readBits(rest, form.coordinate)
	l.Longitude, rest = readBits(rest, form.coordinate)
	return l, rest
}

func (l Location) encodable() bool {
	if l.Type.itemSize() == 0 {
		return false
	}
	form := locationForms[l.Type]
	return l.Code>>form.code == 0 && (l.Latitude|l.Longitude)>>form.coordinate == 0
}

func (l Location) appendTo(dst []byte) []byte {
	form := locationForms[l.Type]
	dst = append(dst, uint8(l.Type))
	dst = append(dst, l.PLMN[:octetsFor(form.plmn)]...)
	dst = appendBits(dst, l.Code, form.code)
	dst = appendBits(dst, l.Latitude, form.coordinate)
	return appendBits(dst, l.Longitude, form.coordinate)
}

// Location reads LayoutLocation.
func (f RawField) Location() (l Location) {
	if f.is(LayoutLocation) {
		l, _ = readLocation(f.Value())
	}
	return l
}

// Location adds the Location.
func (b Builder) Location(l Location) Builder {
	if !l.encodable() {
		return b.fail(ErrBadValue)
	}
	if b = b.open(FieldLocation, l.Type.itemSize()); b.err != nil {
		return b
	}
	b.buf = l.appendTo(b.buf)
	return b.pad()
}

// LocationList is a view of a count followed by that many locations. The zero
// value is empty.
type LocationList struct {
	count int
	items []byte
}

func fitsLocationList(v []byte) bool {
	if len(v) == 0 {
		return false
	}
	offset := 1
	for range v[0] {
		if offset >= len(v) {
			return false
		}
		size := LocationType(v[offset]).itemSize()
		if size == 0 {
			return false
		}
		offset += size
	}
	return offset == len(v)
}

// Locations reads LayoutLocationList.
func (f RawField) Locations() LocationList {
	if !f.is(LayoutLocationList) {
		return LocationList{}
	}
	v := f.Value()
	return LocationList{int(v[0]), v[1:]}
}

// Len returns the number of locations.
func (l LocationList) Len() int { return l.count }

// All yields the locations in order.
func (l LocationList) All() iter.Seq[Location] {
	return func(yield func(Location) bool) {
		for rest := l.items; len(rest) > 0; {
			var item Location
			if item, rest = readLocation(rest); !yield(item) {
				return
			}
		}
	}
}

// Locations adds the List of Locations.
func (b Builder) Locations(locations ...Location) Builder {
	size := 1
	for _, l := range locations {
		if !l.encodable() {
			return b.fail(ErrBadValue)
		}
		size += l.Type.itemSize()
	}
	if b = b.open(FieldLocations, size); b.err != nil {
		return b
	}
	b.buf = append(b.buf, uint8(len(locations)))
	for _, l := range locations {
		b.buf = l.appendTo(b.buf)
	}
	return b.pad()
}
