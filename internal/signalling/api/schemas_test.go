package api

import (
	"encoding"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/config/strict"
)

// TestOpenAPIMatchesTheStructs compares each struct with its two schemas. The schema of a
// request has exactly the keys that are not read-only, and the schema of an answer has
// exactly the keys that are not write-only.
func TestOpenAPIMatchesTheStructs(t *testing.T) {
	components := loadOpenAPI(t).Components
	inRequests := map[*openapi3.Schema]bool{}
	request, answer := comparison{t, true, inRequests}, comparison{t, false, inRequests}
	for _, of := range []reflect.Type{reflect.TypeFor[schema.Session](), reflect.TypeFor[schema.Leg](), reflect.TypeFor[schema.Bearer]()} {
		name := of.Name()
		request.object(name+"Spec", of, components.Schemas[name+"Spec"].Value)
		answer.object(name, of, components.Schemas[name].Value)
	}
	request.object("Report", reflect.TypeFor[schema.ListeningReport](), components.RequestBodies["Report"].Value.Content.Get("application/json").Schema.Value)
	answer.object("Healthy", reflect.TypeFor[schema.Health](), components.Responses["Healthy"].Value.Content.Get("application/json").Schema.Value)
}

// neverEmpty is a key that is left out when it is empty, but that the gateway always fills.
const neverEmpty = "Leg.local.client"

// A comparison checks the schemas of either requests or answers.
type comparison struct {
	*testing.T
	isRequest bool
	// inRequests has the objects that requests use. If an answer shares such an object,
	// the object requires only what a request must give.
	inRequests map[*openapi3.Schema]bool
}

func (c comparison) same(path, what string, described, declared any) {
	if fmt.Sprint(described) != fmt.Sprint(declared) {
		c.Errorf("%s: openapi.yaml has the %s %v, but the struct has %v", path, what, described, declared)
	}
}

func (c comparison) object(path string, of reflect.Type, s *openapi3.Schema) {
	c.inRequests[s] = c.inRequests[s] || c.isRequest
	if allowed := s.AdditionalProperties.Has; allowed == nil || *allowed {
		c.Errorf("%s: openapi.yaml lacks additionalProperties: false", path)
	}
	unmatched := maps.Clone(s.Properties)
	for _, f := range schema.Fields(of) {
		if c.isRequest && f.ReadOnly || !c.isRequest && f.WriteOnly {
			continue
		}
		property, keyPath := s.Properties[f.Key], path+"."+f.Key
		if property == nil {
			c.Errorf("%s is in the struct, but not in openapi.yaml", keyPath)
			continue
		}
		delete(unmatched, f.Key)
		required := !f.Omissible || keyPath == neverEmpty
		if c.inRequests[s] {
			required = f.Required != ""
		}
		c.same(keyPath, "required flag", slices.Contains(s.Required, f.Key), required)
		if property.Value.ReadOnly && !f.ReadOnly || property.Value.WriteOnly && !f.WriteOnly {
			c.Errorf("%s is read-only or write-only in openapi.yaml, but not in the struct", keyPath)
		}
		c.value(keyPath, f, f.Type, property.Value)
	}
	for key := range unmatched {
		c.Errorf("%s.%s is in openapi.yaml, but the struct does not have it in this direction", path, key)
	}
}

// value compares a field, or an item of it, which has the type of.
func (c comparison) value(path string, f strict.Field, of reflect.Type, s *openapi3.Schema) {
	hasType := func(name string) { c.same(path, "type", s.Type.Slice(), []string{name}) }
	var fallback any
	switch kind := of.Kind(); {
	case kind == reflect.Pointer:
		c.value(path, f, of.Elem(), s)
		return
	case kind == reflect.String || of.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		hasType("string")
		c.same(path, "choices", s.Enum, f.Choices)
		if f.Choices != nil {
			fallback = f.Choices[0]
		}
	case kind == reflect.Bool:
		hasType("boolean")
		fallback = false
	case kind == reflect.Struct:
		hasType("object")
		c.object(path, of, s)
	case kind == reflect.Slice:
		hasType("array")
		if s.MaxItems != nil {
			c.same(path, "most items", *s.MaxItems, f.MaxItems)
		}
		if s.Items != nil {
			c.value(path+"[]", f, of.Elem(), s.Items.Value)
		}
	default:
		hasType("integer")
		if s.Min != nil {
			c.same(path, "minimum", int64(*s.Min), f.Low)
		}
		if s.Max != nil {
			c.same(path, "maximum", int64(*s.Max), f.High)
		}
		if f.Default != 0 { // Otherwise the gateway supplies the default, not the reader.
			fallback = f.Default
		}
	}
	if s.Default != nil && fallback != nil {
		c.same(path, "default", s.Default, fallback)
	}
}
