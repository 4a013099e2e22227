package strict

import (
	"fmt"
	"reflect"
)

// Fill reads the object v into the zero struct to which target points. Faults are
// recorded in v's document, and a field whose value is wrong gets its default.
func (c *Codec) Fill(v Value, target any) { c.fillStruct(v, reflect.ValueOf(target).Elem()) }

func (c *Codec) fillStruct(v Value, into reflect.Value) {
	fields := c.Fields(into.Type())
	for i := range fields {
		switch f := &fields[i]; {
		case f.ReadOnly:
		case f.Required != "":
			c.fill(v.Require(f.Key, f.Required), f, settableField(into, f.index))
		default:
			c.fill(v.Get(f.Key), f, settableField(into, f.index))
		}
	}
	if checker, ok := into.Addr().Interface().(Checker); ok {
		checker.Check(v)
	}
}

// settableField returns a field of a struct, and allocates the embedded pointers that lead to it.
func settableField(v reflect.Value, index []int) reflect.Value {
	for _, i := range index {
		if v.Kind() == reflect.Pointer {
			if v.IsNil() {
				v.Set(reflect.New(v.Type().Elem()))
			}
			v = v.Elem()
		}
		v = v.Field(i)
	}
	return v
}

// fill reads v into the field f, or into one of its items.
func (c *Codec) fill(v Value, f *Field, into reflect.Value) {
	switch kind := into.Kind(); {
	case kind == reflect.Pointer:
		if v.Present() {
			into.Set(reflect.New(into.Type().Elem()))
			c.fill(v, f, into.Elem())
		}
	case kind == reflect.Slice:
		items := List(v, f.MaxItems, func(item Value) any {
			value := reflect.New(into.Type().Elem()).Elem()
			c.fill(item, f, value)
			return value.Interface()
		})
		for _, item := range items {
			into.Set(reflect.Append(into, reflect.ValueOf(item)))
		}
	case f.format != nil:
		f.format(v, into)
	case f.Choices != nil:
		into.SetString(f.Choices[Choice[int](v, f.Choices)])
	case kind == reflect.String:
		into.SetString(v.Text())
	case kind == reflect.Bool:
		into.SetBool(v.Bool())
	case into.Type() == reflect.TypeFor[TextDuration]():
		into.SetInt(int64(Duration(v, 0, f.shortest)))
	case into.CanInt():
		into.SetInt(Int(v, f.Default, f.Low, f.High))
	case into.CanUint():
		into.SetUint(uint64(Int(v, f.Default, f.Low, f.High)))
	case kind == reflect.Struct && len(c.Fields(into.Type())) > 0:
		c.fillStruct(v, into)
	default:
		panic(fmt.Sprintf("strict: key %s of type %s needs a format tag", f.Key, into.Type()))
	}
}
