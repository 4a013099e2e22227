package wire

import (
	"fmt"
	"slices"
)

// Profile selects the form in which MBMS subchannel control is sent. Parse accepts every
// form. The name of the protocol and the ID of the group field both changed during
// Release 13, and a client understands only its own form.
//
// The Append methods return dst unchanged if a value cannot be encoded: a group
// that is empty or longer than MaxText, the zero TMGI, a subchannel without an
// address or with an m-line above 15. Build tells which error it was.
type Profile uint8

// The profiles.
const (
	ProfileMCMC  Profile = iota // name MCMC, group field 2: the present form
	ProfileMCCP2                // name MCCP, group field 2
	ProfileMCCP3                // name MCCP, group field 3: the oldest, and the one Wireshark decodes
	numProfiles
)

var profileNames = [numProfiles]string{"mcmc", "mccp-2", "mccp-3"}

// String returns "mcmc", "mccp-2" or "mccp-3".
func (p Profile) String() string {
	if p >= numProfiles {
		return fmt.Sprintf("Profile(%d)", uint8(p))
	}
	return profileNames[p]
}

// MarshalText returns what String does.
func (p Profile) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText accepts the three names that String returns.
func (p *Profile) UnmarshalText(text []byte) error {
	i := slices.Index(profileNames[:], string(text))
	if i < 0 {
		return fmt.Errorf("unknown profile %q: want mcmc, mccp-2 or mccp-3", text)
	}
	*p = Profile(i)
	return nil
}

// AppendMap appends a Map Group To Bearer (clause 8.4.4).
func (p Profile) AppendMap(dst []byte, ssrc uint32, group string, tmgi TMGI, sub Subchannel) []byte {
	return p.Build(dst, MapGroupToBearer, ssrc).GroupID(group).TMGI(tmgi).Subchannel(sub).bytesOr(dst)
}

// AppendUnmap appends an Unmap Group To Bearer (clause 8.4.5).
func (p Profile) AppendUnmap(dst []byte, ssrc uint32, group string) []byte {
	return p.Build(dst, UnmapGroupToBearer, ssrc).GroupID(group).bytesOr(dst)
}

// AppendPaging appends an Application Paging (clause 8.4.6).
func (p Profile) AppendPaging(dst []byte, ssrc uint32, group string) []byte {
	return p.Build(dst, ApplicationPaging, ssrc).GroupID(group).bytesOr(dst)
}

// Announcement is the content of a Bearer Announcement. The json tags are the stored
// format.
type Announcement struct {
	TMGI         TMGI       `json:"TMGI,omitzero"`
	Alternatives []TMGI     `json:"Alternatives"`
	Monitoring   Monitoring `json:"Monitoring"` // zero leaves the field out

	// OmitSSRC is for clients that read the figure of clause 8.4.7 as having no
	// SSRC. That form exists only under the name MCMC, so the other profiles
	// ignore it. SRTCP cannot protect it.
	OmitSSRC bool `json:"OmitSSRC"`
}

// AppendAnnouncement appends a Bearer Announcement (clause 8.4.7).
func (p Profile) AppendAnnouncement(dst []byte, ssrc uint32, a Announcement) []byte {
	b := p.Build(dst, BearerAnnouncement, ssrc)
	if a.OmitSSRC && p == ProfileMCMC {
		b.buf = append(b.buf[:b.start+ssrcOffset], b.name()...)
	}
	b = b.TMGI(a.TMGI)
	for _, alternative := range a.Alternatives {
		b = b.TMGI(alternative)
	}
	return b.Monitoring(a.Monitoring).bytesOr(dst)
}

func (b Builder) bytesOr(dst []byte) []byte {
	if b.err != nil {
		return dst
	}
	return b.Bytes()
}
