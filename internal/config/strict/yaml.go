package strict

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"sort"
	"strings"

	"go.yaml.in/yaml/v3"
)

// YAML parses one YAML document. Anything else is a problem of the Document.
func YAML(data []byte) *Document {
	source, refusal := decode(data)
	if refusal != nil {
		return refusal
	}
	lines := strings.Split(source, "\n")
	for i, line := range lines {
		content := strings.TrimLeft(line, " \t")
		setting, _, _ := strings.Cut(content, " #")
		switch indent := line[:len(line)-len(content)]; {
		case content == "" || content[0] == '#':
			lines[i] = content
		case strings.Contains(indent, "\t"):
			return unreadable(i+1, "the line is indented with a tab, which has no width in YAML: indent with spaces")
		case strings.ContainsRune(setting, '\u00a0'):
			return unreadable(i+1, "the line has a no-break space, as text copied from a web page may: type its spaces again")
		}
	}

	documents, err := parseYAML(lines)
	switch {
	case err != nil:
		return syntaxError(lines, err)
	case len(documents) == 0:
		return unreadable(1, "there are no settings: write some, or name another file")
	case len(documents) > 1:
		return unreadable(documents[1].Line, "a second YAML document starts here: remove the --- line, so that there is one")
	}
	var r yamlReader
	root, err := r.value(documents[0].Content[0], 0)
	switch {
	case err != nil:
		return unreadable(r.line, "%v", err)
	case root.kind != object:
		return unreadable(root.line, "the document is %s: write keys with their values, as in \"key: value\"", root.kind)
	}
	d := newDocument(root)
	d.yaml = true
	return d
}

// parseYAML returns the documents that are not empty.
func parseYAML(lines []string) (documents []*yaml.Node, err error) {
	decoder := yaml.NewDecoder(strings.NewReader(strings.Join(lines, "\n") + "\n"))
	for {
		document := new(yaml.Node)
		switch err := decoder.Decode(document); {
		case errors.Is(err, io.EOF):
			return documents, nil
		case err != nil:
			return nil, err
		case document.Content[0].ShortTag() != "!!null":
			documents = append(documents, document)
		}
	}
}

var (
	parserPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)
	bareIPv6     = regexp.MustCompile(`(^|[\s,])\[[[:xdigit:]:.]+\]:\d`)
)

// syntaxError finds the line of a fault. The parser names the start of the
// enclosing block, or no line at all, so this looks for the shortest beginning
// of the file that fails in the same way.
func syntaxError(lines []string, fault error) *Document {
	at := sort.Search(len(lines)-1, func(i int) bool {
		_, err := parseYAML(lines[:i+1])
		return err != nil && err.Error() == fault.Error()
	})
	fix := "check the indentation, colons, brackets and quotes"
	if bareIPv6.MatchString(lines[at]) {
		fix = `put an IPv6 endpoint in quotes, as in "[2001:db8::1]:5000"`
	}
	return unreadable(at+1, "the YAML is wrong (%s): %s", parserPrefix.ReplaceAllString(fault.Error(), ""), fix)
}

// A yamlReader copies the parser's tree, with its aliases expanded.
type yamlReader struct {
	values int
	line   int // of the last value
}

func (r *yamlReader) value(y *yaml.Node, depth int) (*node, error) {
	n := &node{line: y.Line}
	r.line = y.Line
	if y.Kind == yaml.AliasNode {
		y = y.Alias
	}
	r.values++
	switch {
	case depth > maxDepth:
		return nil, errTooDeep
	case r.values > maxValues:
		return nil, fmt.Errorf("there are more than %d values, counting those of aliases: use fewer", maxValues)
	case y.Style&yaml.TaggedStyle != 0 && y.Tag != "!!str":
		return nil, fmt.Errorf("the tag %s means nothing here: remove it", Quote(y.Tag))
	case y.Kind == yaml.SequenceNode:
		n.kind = list
		return n, r.items(n, y.Content, depth+1)
	case y.Kind == yaml.MappingNode:
		n.kind = object
		return n, r.members(n, y.Content, depth+1)
	case y.ShortTag() != "!!null":
		n.kind, n.text = untyped, y.Value
	}
	return n, nil
}

func (r *yamlReader) items(n *node, items []*yaml.Node, depth int) error {
	for _, item := range items {
		child, err := r.value(item, depth)
		if err != nil {
			return err
		}
		n.children = append(n.children, child)
	}
	return nil
}

func (r *yamlReader) members(n *node, pairs []*yaml.Node, depth int) error {
	for i := 0; i < len(pairs); i += 2 {
		key := pairs[i]
		r.line = key.Line
		switch {
		case key.Kind != yaml.ScalarNode:
			return errors.New("a key is not a plain word: check the brackets and colons")
		case key.ShortTag() == "!!merge":
			return errors.New("merging with << is not supported: write the keys out, or alias a whole value")
		}
		child, err := r.value(pairs[i+1], depth)
		if err != nil {
			return err
		}
		child.key, child.line = key.Value, key.Line
		n.children = append(n.children, child)
	}
	return nil
}
