package sip

import (
	"cmp"
	"context"
	"encoding/xml"
)

type (
	downloadDocument struct {
		XMLName  xml.Name `xml:"urn:3gpp:ns:mcpttMbmsUsage:1.0 mcptt-mbms-usage-info"`
		Version  int      `xml:"version"`
		Default  *groups  `xml:"anyExt>mbms-defaultMuSiK-download"`
		Explicit *groups  `xml:"anyExt>mbms-explicitMuSiK-download"`
	}
	groups struct {
		URIs []string `xml:"group"`
	}
)

// DownloadMuSiK sends a user a MIKEY message that carries a multicast signalling key (MuSiK). The
// key is for the given groups or, if none is given, for all groups without a key of their own (TS
// 24.379 clause 14.2.2.5). It returns nil once the client has accepted the message.
func (s *Service) DownloadMuSiK(ctx context.Context, id string, mikey []byte, groupURIs []string) error {
	err := checkURI("uri", id)
	for _, group := range groupURIs {
		err = cmp.Or(err, checkURI("groups", group))
	}
	if err != nil {
		return err
	}
	document := downloadDocument{Version: 1, Default: new(groups)}
	if len(groupURIs) > 0 {
		document.Default, document.Explicit = nil, &groups{groupURIs}
	}
	known, _ := s.Announcement(id) // an unknown user is addressed by its MCPTT ID
	return s.send(ctx, cmp.Or(known.PublicIdentity, id), []part{writeXML(usageType, document), {mikeyType, mikey}, infoFor(id)})
}
