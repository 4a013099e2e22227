package agent

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// The limits of a message that is read, in bytes.
const (
	MaxBody    = 32 << 10
	maxHeaders = 64 << 10
	// maxSkipped is the longest body that is read only to find the next message. A greater
	// Content-Length is taken for a mistake, since it could swallow many messages.
	maxSkipped = 16 << 20
)

// A refusal is why one message cannot be served. The messages after it are not affected.
type refusal struct {
	fault  Fault
	status int
	reason string
	err    error
}

func malformed(format string, args ...any) *refusal {
	return &refusal{Malformed, 400, "Bad Request", fmt.Errorf(format, args...)}
}

// A start line may follow the rest of a message whose length was not known.
var (
	requestLine = regexp.MustCompile("([\\w.!%*+`'~-]+)[ \t]+(\\S+)[ \t]+(?i:SIP)/(\\d+\\.\\d+)[ \t]*$")
	statusLine  = regexp.MustCompile(`(?i:SIP)/2\.0[ \t]+([1-6]\d\d)(?:[ \t]+(.*))?$`)
)

// echoed are the headers that a response repeats (RFC 3261 section 8.2.6.2).
var echoed = []string{"Via", "From", "To", "Call-ID", "CSeq"}

// A reader reads messages from a stream or from one datagram.
type reader struct {
	*bufio.Reader
	isStream bool
	ping     func() // answers a keep-alive (RFC 5626 section 3.5.1)
	// skip is told of the first line that is not part of a message, unless that is the rest of a
	// message which has been refused.
	skip   func()
	isLost bool
}

// next returns the next message, and perhaps why it is refused. Its error is that of the stream.
func (r *reader) next() (m *Message, refused *refusal, err error) {
	if m, refused, err = r.startLine(); err != nil {
		return nil, nil, err
	}
	headersRefused, err := r.headers(m)
	if err != nil && r.isStream {
		return nil, nil, err
	}
	bodyRefused, err := r.body(m)
	for _, why := range []*refusal{headersRefused, bodyRefused} {
		if refused == nil {
			refused = why
		}
	}
	return m, refused, err
}

// line returns a line without its end. Of a line that is too long, it returns the beginning.
func (r *reader) line() (string, error) {
	var line []byte
	for {
		piece, err := r.ReadSlice('\n')
		if len(line) <= maxHeaders {
			line = append(line, piece...)
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return strings.TrimRight(string(line), "\r\n"), err
		}
	}
}

func (r *reader) startLine() (*Message, *refusal, error) {
	for blanks := 0; ; {
		line, err := r.line()
		status, request := statusLine.FindStringSubmatch(line), requestLine.FindStringSubmatch(line)
		switch {
		case status != nil && err == nil:
			code, _ := strconv.Atoi(status[1])
			r.isLost = false
			return &Message{Status: code, Reason: status[2]}, nil, nil
		case request != nil && err == nil:
			m := &Message{Method: request[1], URI: request[2]}
			if r.isLost = false; request[3] != "2.0" {
				return m, &refusal{Malformed, 505, "Version Not Supported", fmt.Errorf("the version is %.10s", request[3])}, nil
			}
			return m, nil, nil
		case strings.Trim(line, "\x00 \t") != "" && !r.isLost:
			r.isLost = true
			r.skip()
		case line == "" && err == nil && !r.isLost && r.isStream:
			if blanks++; blanks%2 == 0 {
				r.ping()
			}
		}
		if err != nil {
			return nil, nil, err
		}
	}
}

// headers reads up to the empty line. Beyond the limit, it keeps only those that a refusal needs.
// It leaves out a line that is no header.
func (r *reader) headers(m *Message) (refused *refusal, err error) {
	for size, kept, keeping := 0, 0, false; ; {
		line, err := r.line()
		if line == "" {
			return refused, err
		}
		if size += len(line); size > maxHeaders {
			refused = &refusal{TooLarge, 513, "Message Too Large", fmt.Errorf("the headers are longer than %d bytes", maxHeaders)}
		}
		if line[0] == ' ' || line[0] == '\t' {
			if last := len(m.Headers) - 1; keeping && refused == nil {
				m.Headers[last].Value = strings.TrimSpace(m.Headers[last].Value + " " + strings.TrimSpace(line))
			}
			continue
		}
		name, value, isHeader := strings.Cut(line, ":")
		h := Header{strings.TrimSpace(name), strings.TrimSpace(value)}
		keeping = isHeader && (refused == nil || kept < 2*maxHeaders && slices.ContainsFunc(echoed, h.is) || h.is("Content-Length") && m.Get("Content-Length") == "")
		if keeping {
			m.Headers, kept = append(m.Headers, h), kept+len(line)
		}
	}
}

func parseLength(text string) (length uint64, isValid bool) {
	length, err := strconv.ParseUint(text, 10, 63)
	return length, err == nil && length <= maxSkipped
}

func (r *reader) body(m *Message) (*refusal, error) {
	given := m.Get("Content-Length")
	length, isValid := parseLength(given)
	var read int
	switch {
	case given == "" && !r.isStream:
		m.Body, _ = io.ReadAll(r) // It is in memory.
		length, read = uint64(len(m.Body)), len(m.Body)
	case !isValid:
		r.isLost = true
		return malformed("the Content-Length %.20q is missing, or cannot be right", given), nil
	case length > MaxBody:
		read, _ = r.Discard(int(length))
	default:
		m.Body = make([]byte, length)
		read, _ = io.ReadFull(r, m.Body)
	}
	isShort := read < int(length)
	switch {
	case r.isStream && isShort:
		return nil, io.ErrUnexpectedEOF
	case length > MaxBody:
		return &refusal{TooLarge, 413, "Request Entity Too Large", fmt.Errorf("the body is longer than %d bytes", MaxBody)}, nil
	case isShort:
		return malformed("the body is shorter than its Content-Length"), nil
	}
	return nil, nil
}
