package strict

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// A Codec reads structs from documents, and writes them as requests, according to
// the tags of their fields:
//
//	json:"name"          the key. Options such as omitzero apply only to encoding/json.
//	json:"-" key:"name"  a write-only key, which encoding/json never shows
//	readonly:"true"      the field is not read, so its key is unknown in a document
//	required:"hint"      the key must be given. The hint completes "is missing: give …".
//	range:"low,high"     the range of a number, or of each number in a list. Without
//	                     this tag, any value of the field's type from 0 is accepted.
//	default:"n"          the number that an absent key stands for, in place of 0
//	choices:"name"       text from the named list of Choices. The first is the default.
//	format:"name"        the named function of Formats reads the value, or each item
//	shortest:"1ms"       the shortest value of a TextDuration
//	items:"n"            the most items of a list, in which none may be repeated
//
// A nested struct is an object, and the keys of an embedded struct belong to the
// struct around it. A pointer that is not embedded stays nil if its key is absent.
//
// A Codec panics at a faulty tag when it first meets the type. It is safe for
// concurrent use, and its maps must not change after the first use.
type Codec struct {
	// Choices are the lists that choices tags name.
	Choices map[string][]string
	// Limits are constants that the range and items tags may name in place of a number.
	Limits map[string]int64
	// Formats are the readers that format tags name.
	Formats map[string]Format

	fields sync.Map // from reflect.Type to []Field
}

// A Format reads a value into a field whose type has a syntax of its own.
type Format func(v Value, into reflect.Value)

// FormatOf returns the Format for fields of type T.
func FormatOf[T any](read func(Value) T) Format {
	return func(v Value, into reflect.Value) { *into.Addr().Interface().(*T) = read(v) }
}

// A Checker is a struct with rules that span its fields. Check is called once the
// fields have been read from v. It reports faults with Failf, and may adjust the fields.
type Checker interface{ Check(v Value) }

// An Orderer is a struct whose keys are read, and so listed in hints, in another order
// than encoding/json writes them. Keys that ReadOrder leaves out come last.
type Orderer interface{ ReadOrder() []string }

// A Field is what the tags say about one key of a struct.
type Field struct {
	Key                 string
	Type                reflect.Type
	ReadOnly, WriteOnly bool
	// Omissible reports that encoding/json may leave the key out.
	Omissible bool
	// Required is the hint for a missing key. It is empty if the key is optional.
	Required           string
	Low, High, Default int64
	Choices            []string
	MaxItems           int

	index    []int // as for reflect.Value.FieldByIndex
	format   Format
	shortest time.Duration
}

// Fields returns the keys of a struct type, in the order in which they are read. The
// result is cached, and the caller must not change it.
func (c *Codec) Fields(t reflect.Type) []Field {
	if cached, ok := c.fields.Load(t); ok {
		return cached.([]Field)
	}
	var fields []Field
	for _, declared := range reflect.VisibleFields(t) {
		if declared.Anonymous || !declared.IsExported() {
			continue
		}
		f := c.parseTags(declared)
		// The keys of an embedded pointer are left out together when it is nil.
		f.Omissible = f.Omissible || len(f.index) > 1 && t.Field(f.index[0]).Type.Kind() == reflect.Pointer
		fields = append(fields, f)
	}
	if orderer, ok := reflect.New(t).Interface().(Orderer); ok {
		order := orderer.ReadOrder()
		rank := func(f Field) int {
			if i := slices.Index(order, f.Key); i >= 0 {
				return i
			}
			return len(order)
		}
		slices.SortStableFunc(fields, func(a, b Field) int { return rank(a) - rank(b) })
	}
	c.fields.Store(t, fields)
	return fields
}

func (c *Codec) parseTags(declared reflect.StructField) Field {
	tag := declared.Tag
	expect := func(ok bool, name string) {
		if !ok {
			panic(fmt.Sprintf("strict: field %s has a missing or faulty %s tag: %s", declared.Name, name, tag))
		}
	}
	number := func(text, name string) int64 {
		if limit, named := c.Limits[text]; named {
			return limit
		}
		n, err := strconv.ParseInt(text, 10, 64)
		expect(err == nil, name)
		return n
	}

	key, options, _ := strings.Cut(tag.Get("json"), ",")
	f := Field{
		Key: key, Type: declared.Type, index: declared.Index, High: largest(declared.Type),
		ReadOnly: tag.Get("readonly") == "true", WriteOnly: key == "-", Omissible: strings.Contains(options, "omit"), Required: tag.Get("required"),
	}
	if f.WriteOnly {
		f.Key = tag.Get("key")
	}
	expect(f.Key != "", "json or key")
	if text, ok := tag.Lookup("range"); ok {
		low, high, _ := strings.Cut(text, ",")
		f.Low, f.High = number(low, "range"), number(high, "range")
		expect(f.High <= largest(f.Type), "range")
	}
	if text, ok := tag.Lookup("default"); ok {
		f.Default = number(text, "default")
	}
	if text, ok := tag.Lookup("items"); ok {
		f.MaxItems = int(number(text, "items"))
	}
	if name, ok := tag.Lookup("choices"); ok {
		f.Choices = c.Choices[name]
		expect(len(f.Choices) > 0, "choices")
	}
	if name, ok := tag.Lookup("format"); ok {
		f.format = c.Formats[name]
		expect(f.format != nil, "format")
	}
	if text, ok := tag.Lookup("shortest"); ok {
		var err error
		f.shortest, err = time.ParseDuration(text)
		expect(err == nil, "shortest")
	}
	return f
}

// largest returns the highest number that is read into a type, or into its elements.
func largest(t reflect.Type) int64 {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice:
		return largest(t.Elem())
	case reflect.Uint8, reflect.Uint16, reflect.Uint32:
		return 1<<t.Bits() - 1
	default:
		return math.MaxInt32
	}
}

// A TextDuration is a duration that JSON shows as text, such as "500ms".
type TextDuration time.Duration

// MarshalText implements encoding.TextMarshaler.
func (d TextDuration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *TextDuration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	*d = TextDuration(parsed)
	return err
}
