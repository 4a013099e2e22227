package sip

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"mbmsgw/internal/testenv"
	"mbmsgw/mbms"
)

var tmgi, _ = mbms.ParseTMGI("00000100f110")

const mixed = "multipart/mixed;boundary=part"

func reportBody(user, usage string) string {
	return fmt.Sprintf("--part\r\nContent-Type: %s\r\n\r\n"+
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-request-uri type="Normal"><mcpttURI>%s</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>`+
		"\r\n--part\r\nContent-Type: %s\r\n\r\n"+
		`<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0">%s<version>1</version></mcptt-mbms-usage-info>`+"\r\n--part--\r\n", infoType, user, usageType, usage)
}

func listening(status, rest string) string {
	return "<mbms-listening-status><mbms-listening-status>" + status + "</mbms-listening-status>" + rest + "<TMGI>00000100f110</TMGI></mbms-listening-status>"
}

var sample = reportBody("sip:alice@example.org", listening("listening", "<session-id>sip:42;gr</session-id>"))

func TestReportsAsStacksWriteThem(t *testing.T) {
	want := report{user: "sip:alice@example.org", bearers: []mbms.TMGI{tmgi}, listening: true, session: "sip:42;gr"}
	for name, test := range map[string]struct {
		contentType string
		changes     []string
	}{
		"plain":             {mixed, nil},
		"a quoted boundary": {`Multipart/Mixed ; Boundary="a b:c"`, []string{"--part", "--a b:c"}},
		"bare LF":           {mixed, []string{"\r\n", "\n"}},
		"mixed line ends":   {mixed, []string{"\r\n--part--", "\n--part--"}},
		"headers":           {mixed, []string{"Content-Type: " + infoType, "c:" + infoType, "Content-Type: " + usageType, "CONTENT-TYPE: " + strings.ToUpper(usageType) + "; charset=utf-8"}},
		"a BOM":             {mixed, []string{"<mcptt-mbms", "\ufeff<?xml version='1.0' encoding='ISO-8859-1'?>\n<mcptt-mbms"}},
		"prefixes":          {mixed, []string{"</", "</m:", "<", "<m:", "xmlns", "xmlns:m"}},
		"an early release":  {mixed, []string{"<mcpttURI>", " ", "</mcpttURI>", "\n", "TMGI>", "TGMI>", "f110", "F110 "}},
		"more":              {mixed, []string{"<version>", "<anyExt><x/></anyExt><GPMS>3</GPMS><version>", "--part--", "--part\r\nContent-Type: text/plain\r\n\r\nhere\r\n--part--"}},
	} {
		if got, err := readReport(test.contentType, []byte(strings.NewReplacer(test.changes...).Replace(sample))); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %+v: %v", name, got, err)
		}
	}
}

func TestReportsThatAreRefused(t *testing.T) {
	for want, body := range map[string]string{
		"longer than":     sample + strings.Repeat(" ", maxBody),
		"more than 16":    strings.Repeat("--part\r\n\r\nx\r\n", 20) + sample,
		"neither listen":  strings.Replace(sample, ">listening<", ">maybe<", 1),
		"not a TMGI":      strings.Replace(sample, "f110", "f11", 1),
		"of 65 TMGIs":     strings.Replace(sample, "<TMGI>", strings.Repeat("<TMGI>000001</TMGI>", 64)+"<TMGI>", 1),
		"invalid charact": strings.NewReplacer("<mcpttinfo", `<!DOCTYPE a [<!ENTITY e "x">]><mcpttinfo`, "alice", "&e;").Replace(sample),
		"may not announc": reportBody("sip:a", "<announcement/>"),
	} {
		if _, err := readReport(mixed, []byte(body)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAssertedIdentities(t *testing.T) {
	for header, want := range map[string][]string{
		"<sip:alice@IMS.example.org;user=phone>":                     {"sip:alice@ims.example.org"},
		"SIP:%61lice@ims.example.org":                                {"sip:alice@ims.example.org"},
		`"<sip:carol@x>, \" sip:carol@x" <sip:bob@x>, tel:+15550100`: {"sip:bob@x", "tel:+15550100"},
	} {
		if got := identities(header); !slices.Equal(got, want) {
			t.Errorf("%s: %q", header, got)
		}
	}
}

func FuzzReport(f *testing.F) {
	for _, mutant := range testenv.Mutants(2000, []byte(sample)) {
		f.Add(mixed, mutant)
	}
	f.Fuzz(func(t *testing.T, contentType string, body []byte) {
		r, err := readReport(contentType, body)
		if all := slices.Concat(r.bearers, r.suspended); err == nil && (len(all) == 0 || len(all) > 2*maxReported || slices.Contains(all, mbms.TMGI{})) {
			t.Errorf("%q is read as %+v", body, r)
		}
		if uri := headerURI(string(body)); strings.ContainsAny(uri, "\r\n<> \"") {
			t.Errorf("%q is written as %q", body, uri)
		}
	})
}

func TestXMLIsReadInEveryEncoding(t *testing.T) {
	document := func(encoding string) string {
		return `<?xml version="1.0" encoding="` + encoding + `"?><u>` + listening("listening", "<session-id>sip:é</session-id>") + "</u>\r\n"
	}
	inUTF16 := func(order binary.AppendByteOrder, text string) (coded []byte) {
		for _, unit := range utf16.Encode([]rune(text)) {
			coded = order.AppendUint16(coded, unit)
		}
		return coded
	}
	for _, coded := range [][]byte{
		inUTF16(binary.LittleEndian, "\ufeff"+document("UTF-16")), inUTF16(binary.BigEndian, "\ufeff"+document("UTF-16")),
		inUTF16(binary.LittleEndian, document("UTF-16LE")), inUTF16(binary.BigEndian, document("UTF-16BE")),
		[]byte(strings.Replace(document("ISO-8859-1"), "é", "\xe9", 1)),
	} {
		inner := "--b\r\nContent-Type: " + usageType + "\r\n\r\n" + string(coded) + "\r\n--b--"
		for contentType, body := range map[string]string{
			strings.Replace(usageType, "/", " / ", 1): string(coded),
			"multipart/mixed; boundary = a=1":         "--a=1\r\nContent-Type: multipart/related;boundary=b\r\n\r\n" + inner + "\r\n--a=1--",
		} {
			if r, err := readReport(contentType, []byte(body)); err != nil || r.session != "sip:é" {
				t.Errorf("%s, %q: %+v, %v", contentType, coded[:8], r, err)
			}
		}
	}
}

func TestAnAssertedIdentityInEverySpelling(t *testing.T) {
	for _, header := range []string{"sip:ann@Example.org ;x=y", `"<sip:bob@example.org>, \"" <SIP:%61nn@example.org;user=phone>`, "Ann <sip:ann@example.org> ;x, <tel:+1>"} {
		if got := identities(header); len(got) == 0 || got[0] != "sip:ann@example.org" {
			t.Errorf("%s is read as %q", header, got)
		}
	}
}
