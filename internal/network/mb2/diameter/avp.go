// Package diameter has the parts of Diameter (RFC 6733) that both ends of MB2-C need: the
// dictionary of TS 29.468, typed access to its attribute-value pairs (AVPs), and a peer
// connection. The go-diameter library encodes and decodes the messages; Conn says why its state
// machine is not used.
package diameter

import (
	"net/netip"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
)

// A Set is the AVPs of a message, or of a grouped AVP.
type Set []*diam.AVP

// An AVP is an entry of the dictionary, whose values are of type T.
type AVP[T any] struct {
	entry
	codec[T]
}

type entry struct {
	name         string
	code, vendor uint32
	flags        uint8
}

// A codec converts between T and one of Diameter's data formats.
type codec[T any] struct {
	format string
	encode func(T) datatype.Type
	decode func(datatype.Type) (T, bool)
}

// Of returns the AVP with a value.
func (a AVP[T]) Of(value T) *diam.AVP { return diam.NewAVP(a.code, a.flags, a.vendor, a.encode(value)) }

// Each returns the AVP once for each value.
func (a AVP[T]) Each(values []T) (set Set) {
	for _, value := range values {
		set = append(set, a.Of(value))
	}
	return set
}

// All returns the well-formed values of this AVP in a set, whatever their flags.
func (a AVP[T]) All(set Set) (values []T) {
	for _, found := range set {
		if found.Code != a.code || found.VendorID != a.vendor {
			continue
		}
		if value, ok := a.decode(found.Data); ok {
			values = append(values, value)
		}
	}
	return values
}

// Find returns the first well-formed value of this AVP in a set, and whether there is one.
func (a AVP[T]) Find(set Set) (value T, found bool) {
	if values := a.All(set); len(values) > 0 {
		return values[0], true
	}
	return value, false
}

// In returns the first well-formed value of this AVP in a set, or the zero value.
func (a AVP[T]) In(set Set) T {
	value, _ := a.Find(set)
	return value
}

// MarkMandatory sets the M bit of the AVPs on which dictionaries disagree, at any depth.
func (s Set) MarkMandatory() {
	for _, a := range s {
		if a.VendorID == Vendor3GPP && disputed[a.Code] {
			a.Flags |= avp.Mbit
		}
		if inner, ok := grouped.decode(a.Data); ok {
			inner.MarkMandatory()
		}
	}
}

// convert builds a codec from two functions that convert between T and go-diameter's type D.
func convert[T any, D datatype.Type](format string, encode func(T) D, decode func(D) (T, bool)) codec[T] {
	return codec[T]{format, func(value T) datatype.Type { return encode(value) }, func(data datatype.Type) (value T, ok bool) {
		if typed, ok := data.(D); ok {
			return decode(typed)
		}
		return value, false
	}}
}

func number[T ~uint32, D interface {
	~uint32 | ~int32
	datatype.Type
}](format string) codec[T] {
	return convert(format, func(n T) D { return D(n) }, func(d D) (T, bool) { return T(d), true })
}

func text[D interface {
	~string
	datatype.Type
}](format string) codec[string] {
	return convert(format, func(s string) D { return D(s) }, func(d D) (string, bool) { return string(d), true })
}

func octets[T any](encode func(T) []byte, decode func([]byte) (T, bool)) codec[T] {
	return convert("OctetString",
		func(value T) datatype.OctetString { return datatype.OctetString(encode(value)) },
		func(d datatype.OctetString) (T, bool) { return decode([]byte(d)) })
}

var (
	unsigned   = number[uint32, datatype.Unsigned32]("Unsigned32")
	enumerated = number[uint32, datatype.Enumerated]("Enumerated")
	identity   = text[datatype.DiameterIdentity]("DiameterIdentity")
	utf8       = text[datatype.UTF8String]("UTF8String")
	opaque     = octets(func(b []byte) []byte { return b }, func(b []byte) ([]byte, bool) { return b, true })
	grouped    = convert("Grouped",
		func(s Set) *diam.GroupedAVP { return &diam.GroupedAVP{AVP: s} },
		func(g *diam.GroupedAVP) (Set, bool) { return g.AVP, true })
	address = convert("Address",
		func(a netip.Addr) datatype.Address { return a.AsSlice() },
		func(d datatype.Address) (netip.Addr, bool) {
			a, ok := netip.AddrFromSlice(d)
			return a.Unmap(), ok
		})
)
