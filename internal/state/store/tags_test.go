package store

import (
	"encoding"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"

	"mbmsgw/gateway"
)

// A stored field without a name in its json tag is saved under its Go name, so renaming the
// field would make the state of earlier releases unreadable.
func TestEveryStoredFieldHasAnExplicitName(t *testing.T) {
	// State itself is not stored as JSON: each of its maps is a bucket, whose keys are text and
	// whose values are the records.
	stored := []reflect.Type{reflect.TypeFor[heartbeat]()}
	for field := range reflect.TypeFor[gateway.State]().Fields() {
		stored = append(stored, field.Type)
	}
	seen := map[reflect.Type]bool{}
	for _, typ := range stored {
		for _, field := range unnamedFields(typ, seen) {
			t.Errorf("%s is stored, but has no name in a json tag", field)
		}
	}
	if !seen[reflect.TypeFor[gateway.LegRecord]()] {
		t.Error("the walk has not reached the legs' records")
	}
}

func TestUnnamedFieldsAreFoundAtAnyDepth(t *testing.T) {
	type inner struct {
		OnlyOptions int `json:",omitempty"`
	}
	type embedded struct{ Promoted int }
	type outer struct {
		embedded
		Bare    int
		Nested  map[string][]*inner `json:"Nested"`
		Skipped struct{ Field int } `json:"-"`
	}
	got := unnamedFields(reflect.TypeFor[outer](), map[reflect.Type]bool{})
	want := []string{"store.embedded.Promoted", "store.outer.Bare", "store.inner.OnlyOptions"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// unnamedFields returns the fields, at any depth of typ, that encoding/json would write under
// their Go names. It skips the types in seen, and adds those that it visits.
func unnamedFields(typ reflect.Type, seen map[reflect.Type]bool) (unnamed []string) {
	if seen[typ] || marshalsItself(typ) {
		return nil
	}
	seen[typ] = true
	switch typ.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return unnamedFields(typ.Elem(), seen)
	case reflect.Struct:
		for field := range typ.Fields() {
			tag := field.Tag.Get("json")
			if tag == "-" || !field.IsExported() && !embedsStruct(field) {
				continue
			}
			if name, _, _ := strings.Cut(tag, ","); name == "" && !embedsStruct(field) {
				unnamed = append(unnamed, typ.String()+"."+field.Name)
			}
			unnamed = append(unnamed, unnamedFields(field.Type, seen)...)
		}
	default:
	}
	return unnamed
}

// embedsStruct reports whether encoding/json writes a field's own fields in its place.
func embedsStruct(field reflect.StructField) bool {
	typ := field.Type
	if typ.Kind() == reflect.Pointer {
		typ = typ.Elem()
	}
	return field.Anonymous && typ.Kind() == reflect.Struct
}

func marshalsItself(typ reflect.Type) bool {
	pointer := reflect.PointerTo(typ)
	return pointer.Implements(reflect.TypeFor[json.Marshaler]()) || pointer.Implements(reflect.TypeFor[encoding.TextMarshaler]())
}
