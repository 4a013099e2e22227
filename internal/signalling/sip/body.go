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

// readParts returns a message's parts by their media types. A body that is not multipart counts as
// a single part.
func readParts(contentType string, body []byte) (map[string][]byte, error) {
	if len(body) > maxBody {
		return nil, fmt.Errorf("the body is longer than %d bytes", maxBody)
	}
	mediaType, parameters, _ := mime.ParseMediaType(contentType)
	if !strings.HasPrefix(mediaType, "multipart/") {
		return map[string][]byte{mediaType: body}, nil
	}
	parts := map[string][]byte{}
	// Some SIP stacks mix CRLF and LF. Normalising the line ends does not change what XML means.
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
	decoder := xml.NewDecoder(bytes.NewReader(bytes.TrimSpace(bytes.TrimPrefix(content, byteOrderMark))))
	// The declared character set is ignored, because the identities and numbers that matter are
	// ASCII.
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	err = decoder.Decode(&document)
	return document, err
}

func writeXML[T any](mediaType string, document T) part {
	content, _ := xml.Marshal(document) // marshalling this package's types cannot fail
	return part{mediaType, append([]byte(xml.Header), content...)}
}
