// Package strict reads YAML and JSON through one interface, and reports every key
// that its caller does not read.
//
// The caller walks a Document from its Root and asks for every key that it
// knows. A value that is wrong reads as its default and leaves a Problem behind,
// so the walk needs no error handling and finds every fault at once. Finish then
// reports the keys that nobody asked for. A Codec makes the same walk for a struct,
// guided by the struct's tags.
package strict

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// The limits of any document.
const (
	maxDepth    = 16
	maxValues   = 1 << 20 // with YAML aliases expanded
	maxText     = 4096    // bytes in one value
	maxProblems = 50      // that are reported
)

// A Problem is one fault in a document.
type Problem struct {
	Line int    // from 1
	Path string // as in "bearers[0].ttl"; empty for the document as a whole
	// Message gives the cause and the fix. Any text that it takes from the document is quoted.
	Message string
}

func (p Problem) String() string {
	if p.Path == "" {
		return p.Message
	}
	return p.Path + ": " + p.Message
}

type kind uint8

const (
	null kind = iota
	text
	number
	boolean
	untyped // a YAML scalar, whose type depends on its key
	list
	object
)

func (k kind) String() string {
	return [...]string{"empty", "text", "a number", "a boolean", "a single value", "a list", "a set of keys"}[k]
}

type node struct {
	kind     kind
	line     int
	key      string // within an object
	text     string
	children []*node

	known []string // the keys that have been asked of an object
	read  bool
}

// A Document is parsed text, and the problems found in it so far.
type Document struct {
	root     *node
	yaml     bool
	objects  []Value // the objects that have been asked for a key
	lines    Lines
	problems []Problem
	failed   map[string]bool // by path
}

func newDocument(root *node) *Document {
	return &Document{root: root, lines: Lines{"": root.line}, failed: map[string]bool{}}
}

// unreadable returns a document that has one problem, and can have no other.
func unreadable(line int, format string, args ...any) *Document {
	d := newDocument(&node{line: line})
	d.Root().Failf(format, args...)
	return d
}

// Root returns the outermost value.
func (d *Document) Root() Value { return Value{doc: d, node: d.root, line: d.root.line} }

// Lines returns the line numbers of the values that have been read.
func (d *Document) Lines() Lines { return d.lines }

// Finish ends the walk, and returns the first problems in the order of their lines.
func (d *Document) Finish() []Problem {
	for _, v := range d.objects {
		d.checkKeys(v)
	}
	slices.SortStableFunc(d.problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	if more := len(d.problems) - maxProblems; more > 0 {
		last := Problem{Line: d.problems[maxProblems].Line, Message: fmt.Sprintf("%d more from here on: correct those above first", more)}
		return append(d.problems[:maxProblems], last)
	}
	return d.problems
}

// checkKeys reports the keys of an object that are repeated or unknown.
func (d *Document) checkKeys(v Value) {
	seen := map[string]*node{}
	for _, child := range v.node.children {
		p := Problem{Line: child.line, Path: Join(v.path, quoteKey(child.key))}
		if first := seen[child.key]; first != nil {
			p.Message = fmt.Sprintf("is repeated (first on line %d): keep one", first.line)
			d.problems = append(d.problems, p)
			continue
		}
		seen[child.key] = child
		if child.read {
			continue
		}
		p.Message = "is not a known key: remove it"
		if meant, ok := nearest(child.key, v.node.known); ok {
			p.Message = fmt.Sprintf("is not a known key: did you mean %q?", meant)
			d.withdrawMissing(Join(v.path, meant))
		} else if len(v.node.known) > 0 {
			p.Message += ", or use " + alternatives(v.node.known)
		}
		d.problems = append(d.problems, p)
	}
}

// withdrawMissing removes the problem that a key is missing, for a key that is only misspelt.
func (d *Document) withdrawMissing(path string) {
	if _, present := d.lines[path]; !present && d.failed[path] {
		d.problems = slices.DeleteFunc(d.problems, func(p Problem) bool { return p.Path == path })
		delete(d.failed, path)
	}
}

// Lines gives the line of each value, by path.
type Lines map[string]int

// Of returns the line of a value or, if it is absent, of the nearest value that encloses it.
func (l Lines) Of(path string) int {
	for path != "" && l[path] == 0 {
		path = parent(path)
	}
	return l[path]
}

// Join returns the path of a key within a value. Either may be empty.
func Join(path, key string) string {
	if path == "" || key == "" {
		return path + key
	}
	return path + "." + key
}

func parent(path string) string { return path[:max(strings.LastIndexAny(path, ".["), 0)] }
