package uri

import (
	"iter"
	"maps"
	"slices"
)

// A Map is a map whose keys are URIs, and which finds an entry by any equal URI. An entry keeps the
// spelling under which it was first set. The zero Map is empty.
type Map[V any] struct {
	values map[string]V
	// spellings has, by Key, the URIs in values that differ from their Key.
	spellings map[string][]string
}

// Spelling returns the URI under which the map has an entry that is equal to uri, or else uri.
func (m *Map[V]) Spelling(uri string) string {
	if _, found := m.values[uri]; found {
		return uri
	}
	key := Key(uri)
	if _, found := m.values[key]; found && Equal(key, uri) {
		return key
	}
	for _, spelling := range m.spellings[key] {
		if Equal(spelling, uri) {
			return spelling
		}
	}
	return uri
}

// Get returns a URI's value.
func (m *Map[V]) Get(uri string) (value V, found bool) {
	value, found = m.values[m.Spelling(uri)]
	return value, found
}

// Set adds an entry, or replaces the value of an equal URI.
func (m *Map[V]) Set(uri string, value V) {
	if m.values == nil {
		m.values, m.spellings = map[string]V{}, map[string][]string{}
	}
	uri = m.Spelling(uri)
	if _, found := m.values[uri]; !found && Key(uri) != uri {
		m.spellings[Key(uri)] = append(m.spellings[Key(uri)], uri)
	}
	m.values[uri] = value
}

// Delete removes a URI's entry, if it has one.
func (m *Map[V]) Delete(uri string) {
	uri = m.Spelling(uri)
	delete(m.values, uri)
	key := Key(uri)
	if others := slices.DeleteFunc(m.spellings[key], func(spelling string) bool { return spelling == uri }); len(others) > 0 {
		m.spellings[key] = others
	} else {
		delete(m.spellings, key)
	}
}

// Len returns the number of entries.
func (m *Map[V]) Len() int { return len(m.values) }

// All yields the entries, in no order. They may be set and deleted meanwhile.
func (m *Map[V]) All() iter.Seq2[string, V] { return maps.All(m.values) }
