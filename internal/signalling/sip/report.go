package sip

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mbmsgw/mbms"
)

const maxReported = 64 // TMGIs in one report

// A report is a client's statement of which bearers it hears, or which are being suspended (TS
// 24.379 clause 14.3.3).
type report struct {
	user string // the sender's MCPTT ID, or "" if that is missing or encrypted

	bearers   []mbms.TMGI
	listening bool
	// A listening report is about the general purpose subchannel, about the subchannel of the call
	// that session names, or about both.
	generalPurpose bool
	session        string

	suspended  []mbms.TMGI
	suspending bool
}

var (
	errNoUsageInfo  = errors.New("the body has no " + usageType)
	errAnnouncement = errors.New("a client may not announce bearers")
)

// usageInfo is the part of the schema in TS 24.379 annex F.2 that a report needs. One procedure of
// the specification misprints TMGI as TGMI, so both spellings are accepted.
type usageInfo struct {
	Announcements []struct{} `xml:"announcement"`
	Listening     *struct {
		Status         string   `xml:"mbms-listening-status"`
		Session        string   `xml:"session-id"`
		GeneralPurpose string   `xml:"general-purpose"`
		TMGIs          []string `xml:"TMGI"`
		Misprinted     []string `xml:"TGMI"`
	} `xml:"mbms-listening-status"`
	Suspension *struct {
		Status string   `xml:"mbms-suspension-status"`
		TMGIs  []string `xml:"suspended-TMGI"`
	} `xml:"mbms-suspension-status"`
}

// senderInfo is the part of the schema in annex F.1 that names the sender. Early 3GPP releases
// have the URI as the element's text, and later ones in a nested element.
type senderInfo struct {
	URI struct {
		Type   string `xml:"type,attr"`
		Nested string `xml:"mcpttURI"`
		Text   string `xml:",chardata"`
	} `xml:"mcptt-Params>mcptt-request-uri"`
}

func readReport(contentType string, body []byte) (r report, err error) {
	parts, err := readParts(contentType, body)
	if err != nil {
		return r, err
	}
	if parts[usageType] == nil {
		return r, errNoUsageInfo
	}
	if parts[infoType] != nil {
		info, err := readXML[senderInfo](parts[infoType])
		if err != nil {
			return r, fmt.Errorf("mcptt-info: %w", err)
		}
		if !strings.EqualFold(info.URI.Type, "Encrypted") {
			r.user = cmp.Or(strings.TrimSpace(info.URI.Nested), strings.TrimSpace(info.URI.Text))
		}
	}
	usage, err := readXML[usageInfo](parts[usageType])
	switch {
	case err != nil:
		return r, fmt.Errorf("usage-info: %w", err)
	case len(usage.Announcements) > 0: // clause 14.2.4
		return r, errAnnouncement
	case usage.Listening == nil && usage.Suspension == nil:
		return r, errors.New("usage-info has neither a listening nor a suspension status")
	}
	if l := usage.Listening; l != nil {
		if r.listening, r.bearers, err = readStatus(l.Status, "listening", append(l.TMGIs, l.Misprinted...)); err != nil {
			return r, err
		}
		// The flag says whether the client hears the general purpose subchannel. A client leaves
		// it out to say nothing about that subchannel.
		flag := strings.ToLower(strings.TrimSpace(l.GeneralPurpose))
		hears := flag == "true" || flag == "1"
		r.session = strings.TrimSpace(l.Session)
		r.generalPurpose = flag != "" && hears == r.listening || r.session == "" && !r.listening
	}
	if s := usage.Suspension; s != nil {
		r.suspending, r.suspended, err = readStatus(s.Status, "suspending", s.TMGIs)
	}
	return r, err
}

// readStatus parses a status and its TMGIs. The status must be word, for which is is true, or
// "not-" followed by word.
func readStatus(status, word string, hexTMGIs []string) (is bool, tmgis []mbms.TMGI, err error) {
	at := slices.Index([]string{word, "not-" + word}, strings.ToLower(strings.TrimSpace(status)))
	if at < 0 {
		return false, nil, fmt.Errorf("the status %.40q is neither %s nor not-%[2]s", status, word)
	}
	if len(hexTMGIs) == 0 || len(hexTMGIs) > maxReported {
		return false, nil, fmt.Errorf("the status is of %d TMGIs, and not of 1 to %d", len(hexTMGIs), maxReported)
	}
	for _, text := range hexTMGIs {
		tmgi, err := mbms.ParseTMGI(strings.TrimSpace(text))
		if err != nil {
			return false, nil, fmt.Errorf("%.40q is not a TMGI", text)
		}
		tmgis = append(tmgis, tmgi)
	}
	return at == 0, tmgis, nil
}
