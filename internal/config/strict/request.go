package strict

import (
	"encoding"
	"reflect"
)

// Request returns the keys from which Fill would make the struct source again, ready for
// encoding/json. The result has the write-only keys, secrets included. It lacks the
// read-only keys, and those whose zero value means that they were not given.
func (c *Codec) Request(source any) map[string]any {
	v, keys := reflect.ValueOf(source), map[string]any{}
	for _, f := range c.Fields(v.Type()) {
		value, err := v.FieldByIndexErr(f.index) // This fails within a nil embedded pointer.
		zeroIsASetting := f.Default != 0 && f.Low == 0
		if err != nil || f.ReadOnly || value.IsZero() && !zeroIsASetting {
			continue
		}
		value = reflect.Indirect(value)
		if _, isText := value.Interface().(encoding.TextMarshaler); value.Kind() == reflect.Struct && !isText {
			keys[f.Key] = c.Request(value.Interface())
		} else {
			keys[f.Key] = value.Interface()
		}
	}
	return keys
}
