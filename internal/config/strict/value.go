package strict

import (
	"fmt"
	"slices"
)

// A Value is a position in a Document, whether or not something is written there.
type Value struct {
	doc  *Document
	node *node // nil if absent
	path string
	line int
}

// Present reports whether the value is written, and not null.
func (v Value) Present() bool { return v.node != nil && v.node.kind != null }

// Line returns the line of the value or, if it is absent, of the nearest value that encloses it.
func (v Value) Line() int { return v.line }

// Failf records a problem: its cause, a colon and its fix. It does nothing if
// the value, or a value that encloses it, has a problem already.
func (v Value) Failf(format string, args ...any) {
	if !v.Failed() {
		v.doc.failed[v.path] = true
		v.doc.problems = append(v.doc.problems, Problem{v.line, v.path, fmt.Sprintf(format, args...)})
	}
}

// Failed reports whether the value, or a value that encloses it, has a problem.
func (v Value) Failed() bool {
	path := v.path
	for path != "" && !v.doc.failed[path] {
		path = parent(path)
	}
	return v.doc.failed[path]
}

// Get returns the value of a key, and makes the key known. Call Get for every key,
// whatever the other keys hold, or the key is reported as unknown.
func (v Value) Get(key string) Value {
	child := v.member(key)
	if v.node != nil && !slices.Contains(v.node.known, key) {
		v.node.known = append(v.node.known, key)
	}
	return child
}

// Require is Get for a key that must be there. The hint what completes "is missing: give …".
func (v Value) Require(key, what string) Value {
	child := v.Get(key)
	if !child.Present() {
		child.Failf("is missing: give %s", what)
	}
	return child
}

// Empty requires the value to be an object without keys.
func (v Value) Empty() { v.open() }

// open reports whether v is an object, and has Finish check its keys.
func (v Value) open() bool {
	if !v.is(object) {
		return false
	}
	if v.node.known == nil {
		v.node.known = []string{}
		v.doc.objects = append(v.doc.objects, v)
	}
	return true
}

func (v Value) member(key string) Value {
	path := Join(v.path, key)
	if v.open() {
		if i := slices.IndexFunc(v.node.children, func(n *node) bool { return n.key == key }); i >= 0 {
			return v.enter(v.node.children[i], path)
		}
	}
	return Value{doc: v.doc, path: path, line: v.line}
}

func (v Value) enter(child *node, path string) Value {
	child.read, v.doc.lines[path] = true, child.line
	return Value{doc: v.doc, node: child, path: path, line: child.line}
}

// Items returns the values of a list that may have up to limit of them. None
// may be null.
func (v Value) Items(limit int) []Value {
	if !v.is(list) {
		return nil
	}
	if n := len(v.node.children); n > limit {
		v.Failf("has %d items: give at most %d", n, limit)
		return nil
	}
	items := make([]Value, len(v.node.children))
	for i, child := range v.node.children {
		items[i] = v.enter(child, fmt.Sprintf("%s[%d]", v.path, i))
		if child.kind == null {
			items[i].Failf("is empty: fill it in, or remove it")
		}
	}
	return items
}

// List reads a list of up to limit items, none of which may be repeated.
func List[T comparable](v Value, limit int, read func(Value) T) (list []T) {
	for _, item := range v.Items(limit) {
		value := read(item)
		if !item.Present() {
			item.Failf("is empty: remove it")
		} else if slices.Contains(list, value) {
			item.Failf("is listed twice: remove one")
		}
		list = append(list, value)
	}
	return list
}

// is reports whether the value is there and of the wanted kind. Another kind is
// a problem.
func (v Value) is(want kind) bool {
	if !v.Present() {
		return false
	}
	if got := v.node.kind; got != want && (got != untyped || want >= list) {
		v.Failf("is %s: give %s", got, [...]string{
			text: "text", number: "a number", boolean: "true or false",
			list: "a list, as in [a, b]", object: "keys with their values, as in {\"key\": value}",
		}[want])
		return false
	}
	return true
}
