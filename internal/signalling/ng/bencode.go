package ng

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

const maxDepth = 8

// A value is one of bencode's four kinds: text, number, list or dictionary.
type value interface{ appendTo(dst []byte) []byte }

type (
	text       string
	number     int64
	list       []value
	dictionary map[string]value
)

func (t text) appendTo(dst []byte) []byte   { return fmt.Appendf(dst, "%d:%s", len(t), string(t)) }
func (n number) appendTo(dst []byte) []byte { return fmt.Appendf(dst, "i%de", n) }

func (l list) appendTo(dst []byte) []byte {
	dst = append(dst, 'l')
	for _, item := range l {
		dst = item.appendTo(dst)
	}
	return append(dst, 'e')
}

func (d dictionary) appendTo(dst []byte) []byte {
	dst = append(dst, 'd')
	for _, key := range slices.Sorted(maps.Keys(d)) {
		dst = d[key].appendTo(text(key).appendTo(dst))
	}
	return append(dst, 'e')
}

// decode reads a bencoded dictionary. Its keys may come in any order, and are normalised by plain.
// No decoded value is larger than data, whatever lengths the input claims.
func decode(data []byte) (dictionary, error) { return decodeAs(data, plain) }

// decodeAs is decode with the caller's own function for normalising keys.
func decodeAs(data []byte, spell func(key string) string) (dictionary, error) {
	if !bytes.HasPrefix(data, []byte("d")) {
		return nil, errors.New("the request is not a bencoded dictionary")
	}
	v, rest, err := decodeValue(data, maxDepth, spell)
	if err == nil && len(bytes.Trim(rest, "\x00\r\n ")) > 0 {
		err = errors.New("something follows the dictionary")
	}
	if err != nil {
		return nil, fmt.Errorf("bad bencode at byte %d: %w", len(data)-len(rest), err)
	}
	return v.(dictionary), nil
}

func decodeValue(data []byte, depth int, spell func(string) string) (v value, rest []byte, err error) {
	switch {
	case len(data) == 0:
		return nil, data, errors.New("it ends too soon")
	case data[0] == 'l' || data[0] == 'd':
		return decodeContainer(data, depth, spell)
	case data[0] == 'i':
		digits, rest, ended := bytes.Cut(data[1:], []byte("e"))
		if n, err := strconv.ParseInt(string(digits), 10, 64); err == nil && ended {
			return number(n), rest, nil
		}
		return nil, data, errors.New("a number is malformed")
	}
	digits, rest, ended := bytes.Cut(data, []byte(":"))
	if n, err := strconv.ParseUint(string(digits), 10, 31); err == nil && ended && int(n) <= len(rest) {
		return text(rest[:n]), rest[n:], nil
	}
	return nil, data, errors.New("a string's length is malformed, or runs past the end")
}

func decodeContainer(data []byte, depth int, spell func(string) string) (v value, rest []byte, err error) {
	if depth == 0 {
		return nil, data, fmt.Errorf("it is nested deeper than %d", maxDepth)
	}
	items := list{}
	for rest = data[1:]; !bytes.HasPrefix(rest, []byte("e")); items = append(items, v) {
		if v, rest, err = decodeValue(rest, depth-1, spell); err != nil {
			return nil, rest, err
		}
	}
	if data[0] == 'l' {
		return items, rest[1:], nil
	}
	d := dictionary{}
	for pair := range slices.Chunk(items, 2) {
		key, isText := pair[0].(text)
		if !isText || len(pair) < 2 {
			return nil, data, errors.New("a dictionary is not of strings and their values")
		}
		name, v := spell(string(key)), pair[1]
		if name == "direction" || name == "flags" { // OpenSIPS repeats a key in place of a list.
			if earlier, repeated := d[name]; repeated {
				v = append(asList(earlier), asList(v)...)
			}
		}
		d[name] = v
	}
	return d, rest[1:], nil
}

// plain normalises a key or a flag to lower case with hyphens. Senders vary in case, and in
// whether they separate words with a space, a hyphen or an underscore.
var plain = func() func(string) string {
	hyphens := strings.NewReplacer(" ", "-", "_", "-")
	return func(word string) string { return hyphens.Replace(strings.ToLower(word)) }
}()

// text returns the string or number under a key, or "" if there is neither.
func (d dictionary) text(key string) string {
	switch v := d[key].(type) {
	case text:
		return string(v)
	case number:
		return strconv.FormatInt(int64(v), 10)
	}
	return ""
}

// words returns the list of strings and numbers under a key. A single one counts as a list of one.
func (d dictionary) words(key string) (words []string) {
	for _, item := range asList(d[key]) {
		switch item := item.(type) {
		case text:
			words = append(words, string(item))
		case number:
			words = append(words, strconv.FormatInt(int64(item), 10))
		}
	}
	return words
}

func asList(v value) list {
	if items, isList := v.(list); isList {
		return items
	}
	return list{v}
}
