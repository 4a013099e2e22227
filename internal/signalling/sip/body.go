package sip

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/textproto"
	"strings"
)

const (
	sdpType   = "application/sdp"
	mikeyType = "application/mikey"
	usageType = "application/vnd.3gpp.mcptt-mbms-usage-info+xml"
	infoType  = "application/vnd.3gpp.mcptt-info+xml"

	maxBody, maxParts = 32 << 10, 16
)

// A part is one body of a message.
type part struct {
	mediaType string
	content   []byte
}

var byteOrderMark = []byte("\ufeff")

// readParts returns a message's parts by their media types. The body may also be one alone.
func readParts(contentType string, body []byte) (map[string][]byte, error) {
	if len(body) > maxBody {
		return nil, fmt.Errorf("the body is longer than %d bytes", maxBody)
	}
	mediaType, parameters, _ := mime.ParseMediaType(contentType)
	if !strings.HasPrefix(mediaType, "multipart/") {
		return map[string][]byte{mediaType: body}, nil
	}
	parts := map[string][]byte{}
	// Some stacks mix their line ends, and XML does not care.
	body = bytes.ReplaceAll(bytes.TrimPrefix(body, byteOrderMark), []byte("\r\n"), []byte("\n"))
	reader := multipart.NewReader(bytes.NewReader(body), parameters["boundary"])
	for range maxParts + 1 {
		p, err := reader.NextPart()
		if errors.Is(err, io.EOF) {
			return parts, nil
		}
		if err == nil {
			mediaType, _, _ = mime.ParseMediaType(cmp.Or(p.Header.Get("Content-Type"), p.Header.Get("C")))
			parts[mediaType], err = io.ReadAll(p)
		}
		if err != nil {
			return nil, fmt.Errorf("the multipart body is malformed: %w", err)
		}
	}
	return nil, fmt.Errorf("the body has more than %d parts", maxParts)
}

// writeParts chooses a boundary that no part can hold.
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
	decoder := xml.NewDecoder(bytes.NewReader(bytes.TrimSpace(bytes.TrimPrefix(content, byteOrderMark))))
	// Whatever the declaration says, identities and numbers are ASCII.
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	err = decoder.Decode(&document)
	return document, err
}

func writeXML[T any](mediaType string, document T) part {
	content, _ := xml.Marshal(document) // our own types can all be written
	return part{mediaType, append([]byte(xml.Header), content...)}
}
