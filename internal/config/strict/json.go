package strict

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// JSON parses one JSON object. Anything else is a problem of the Document.
func JSON(data []byte) *Document {
	source, refusal := decode(data)
	if refusal != nil {
		return refusal
	}
	if strings.TrimSpace(source) == "" {
		return unreadable(1, "there is no JSON: send an object, at least {}")
	}
	var syntax *json.SyntaxError
	if errors.As(json.Unmarshal([]byte(source), new(json.RawMessage)), &syntax) {
		line := 1 + strings.Count(source[:max(syntax.Offset-1, 0)], "\n")
		return unreadable(line, "the JSON is wrong at byte %d (%v): send one object, and nothing after it", syntax.Offset, syntax)
	}

	r := jsonReader{Decoder: json.NewDecoder(strings.NewReader(source)), source: source, line: 1}
	r.UseNumber()
	root, err := r.value(0)
	switch {
	case err != nil:
		return unreadable(r.line, "%v", err)
	case root.kind != object:
		return unreadable(root.line, "the JSON is %s: send an object, as in {\"key\": value}", root.kind)
	}
	return newDocument(root)
}

var errTooDeep = fmt.Errorf("values are nested more than %d deep: no key takes that", maxDepth)

// A jsonReader reads tokens, since json.Unmarshal hides repeated keys.
type jsonReader struct {
	*json.Decoder
	source string
	offset int64 // where the last token ends
	line   int
}

func (r *jsonReader) token() (json.Token, error) {
	token, err := r.Token()
	r.line += strings.Count(r.source[r.offset:r.InputOffset()], "\n")
	r.offset = r.InputOffset()
	return token, err
}

func (r *jsonReader) value(depth int) (*node, error) {
	token, err := r.token()
	if err != nil {
		return nil, err
	}
	n := &node{line: r.line}
	switch token := token.(type) {
	case string:
		n.kind, n.text = text, token
	case json.Number:
		n.kind, n.text = number, token.String()
	case bool:
		n.kind, n.text = boolean, strconv.FormatBool(token)
	case json.Delim:
		n.kind = list
		if token == '{' {
			n.kind = object
		}
		err = r.children(n, depth+1)
	}
	return n, err
}

func (r *jsonReader) children(n *node, depth int) error {
	if depth > maxDepth {
		return errTooDeep
	}
	for r.More() {
		var key string
		if n.kind == object {
			token, err := r.token()
			if err != nil {
				return err
			}
			key, _ = token.(string)
		}
		child, err := r.value(depth)
		if err != nil {
			return err
		}
		child.key = key
		n.children = append(n.children, child)
	}
	_, err := r.token()
	return err
}
