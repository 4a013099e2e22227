package sip

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"mime/multipart"
	"net/textproto"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"mbmsgw/internal/signalling/sip/agent"
)

const (
	sdpType   = "application/sdp"
	mikeyType = "application/mikey"
	usageType = "application/vnd.3gpp.mcptt-mbms-usage-info+xml"
	infoType  = "application/vnd.3gpp.mcptt-info+xml"

	maxBody, maxParts, maxNesting = agent.MaxBody, 16, 3
)

// A part is one body of a message.
type part struct {
	mediaType string
	content   []byte
}

var byteOrderMark = []byte("\ufeff")

// readParts returns a message's parts by their media types. A body that is not multipart counts as
// a single part.
func readParts(contentType string, body []byte) (map[string][]byte, error) {
	if len(body) > maxBody {
		return nil, fmt.Errorf("the body is longer than %d bytes", maxBody)
	}
	return readNested(contentType, body, maxNesting)
}

func readNested(contentType string, body []byte, depth int) (map[string][]byte, error) {
	// SIP allows white space around the slash, which package mime does not.
	mediaType, _, _ := strings.Cut(contentType, ";")
	mediaType = strings.ToLower(strings.Join(strings.Fields(mediaType), ""))
	if !strings.HasPrefix(mediaType, "multipart/") || depth == 0 {
		return map[string][]byte{mediaType: body}, nil
	}
	parts := map[string][]byte{}
	// Some SIP stacks mix CRLF and LF. Normalising the line ends does not change what XML means.
	body = bytes.ReplaceAll(bytes.TrimPrefix(body, byteOrderMark), []byte("\r\n"), []byte("\n"))
	boundary, _ := agent.Parameter(contentType, "boundary")
	reader := multipart.NewReader(bytes.NewReader(body), boundary)
	for range maxParts + 1 {
		p, err := reader.NextPart()
		if errors.Is(err, io.EOF) {
			return parts, nil
		}
		var content []byte
		if err == nil {
			content, err = contentOf(p)
		}
		if err != nil {
			return nil, fmt.Errorf("the multipart body is malformed: %w", err)
		}
		inner, err := readNested(cmp.Or(p.Header.Get("Content-Type"), p.Header.Get("C")), content, depth-1)
		if err != nil {
			return nil, err
		}
		maps.Copy(parts, inner)
	}
	return nil, fmt.Errorf("the body has more than %d parts", maxParts)
}

func contentOf(p *multipart.Part) ([]byte, error) {
	if strings.EqualFold(p.Header.Get("Content-Transfer-Encoding"), "base64") {
		return io.ReadAll(base64.NewDecoder(base64.StdEncoding, p))
	}
	return io.ReadAll(p)
}

// writeParts returns a multipart body. Its boundary is random, so no part can contain it.
func writeParts(parts []part) (contentType string, body []byte) {
	var out bytes.Buffer
	writer := multipart.NewWriter(&out)
	for _, p := range parts {
		header := textproto.MIMEHeader{"Content-Type": {p.mediaType}}
		if p.mediaType == sdpType {
			header.Set("Content-Disposition", "render")
		}
		content, _ := writer.CreatePart(header) // a bytes.Buffer cannot fail
		_, _ = content.Write(p.content)
	}
	writer.Close()
	return "multipart/mixed;boundary=" + writer.Boundary(), out.Bytes()
}

// readXML matches elements by their local names. It expands no entities but XML's own.
func readXML[T any](content []byte) (document T, err error) {
	// The declaration goes, because package xml refuses the encodings and the version that it may name.
	err = xml.Unmarshal(declaration.ReplaceAll(inUTF8(content), nil), &document)
	return document, err
}

var declaration = regexp.MustCompile(`^[\s\x{feff}]*(<\?xml\s[^>]*>)?`)

// inUTF8 converts a document from UTF-16, which XML requires of every reader, or else from ISO 8859-1
// if it is not UTF-8. The content shows which (XML 1.0 appendix F), whatever is declared.
func inUTF8(content []byte) []byte {
	var order binary.ByteOrder
	var text []rune
	switch {
	case len(content) < 2:
		return content
	case content[0] == 0xfe && content[1] == 0xff, content[0] == 0:
		order = binary.BigEndian
	case content[0] == 0xff && content[1] == 0xfe, content[1] == 0:
		order = binary.LittleEndian
	case utf8.Valid(content):
		return content
	default:
		for _, b := range content {
			text = append(text, rune(b))
		}
		return []byte(string(text))
	}
	units := make([]uint16, len(content)/2)
	for i := range units {
		units[i] = order.Uint16(content[2*i:])
	}
	return []byte(string(utf16.Decode(units)))
}

func writeXML[T any](mediaType string, document T) part {
	content, _ := xml.Marshal(document) // marshalling this package's types cannot fail
	return part{mediaType, append([]byte(xml.Header), content...)}
}
