package strict

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// decode returns a file's text in UTF-8, with line feeds and no byte-order mark.
// If the file's encoding cannot be recognised for certain, decode returns a
// document with that problem instead.
func decode(data []byte) (string, *Document) {
	s := string(data)
	if order := utf16Order(data); order != nil {
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		s = string(utf16.Decode(units))
	}
	s = lineEnds.Replace(strings.TrimPrefix(s, "\ufeff"))
	for i, line := range strings.Split(s, "\n") {
		if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
			return "", unreadable(i+1, "the text is neither UTF-8 nor UTF-16: save it as UTF-8")
		}
	}
	return s, nil
}

// utf16Order recognises UTF-16 by its byte-order mark, or else by the zero half of
// its first character. It returns nil for anything else.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case len(data) == 0 || len(data)%2 != 0:
		return nil
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}) || data[1] == 0:
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}) || data[0] == 0:
		return binary.BigEndian
	}
	return nil
}
