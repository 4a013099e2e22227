package schema

import (
	"net/netip"

	"mbmsgw/gateway"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// A Side is the endpoints and keys of one peer: a client, or a controlling function.
// Under the key "local" it is the gateway's own endpoints towards that peer.
type Side struct {
	Media     netip.AddrPort `json:"media,omitzero" format:"endpoint"`
	RTCP      netip.AddrPort `json:"rtcp,omitzero" format:"endpoint"`
	Floor     netip.AddrPort `json:"floor,omitzero" format:"endpoint"`
	Latch     bool           `json:"latch,omitzero"`
	LatchFrom netip.Prefix   `json:"latch_from,omitzero" format:"prefix"`
	Relatch   bool           `json:"-" key:"relatch"`
	FloorSSRC uint32         `json:"floor_ssrc,omitzero"`
	Key       *Key           `json:"-" key:"key"`
	NextKey   *Key           `json:"-" key:"next_key"`
	KeyID     mbms.KeyID     `json:"key_id,omitzero" readonly:"true"`
	NextKeyID mbms.KeyID     `json:"next_key_id,omitzero" readonly:"true"`
}

// ReadOrder implements strict.Orderer.
func (Side) ReadOrder() []string { return []string{"media", "floor"} }

// Endpoints returns the side without its keys.
func (s Side) Endpoints() unicast.Endpoints {
	return unicast.Endpoints{Media: s.Media, RTCP: s.RTCP, Floor: s.Floor, Latch: s.Latch}
}

func (s Side) options() gateway.SideOptions {
	return gateway.SideOptions{LatchFrom: s.LatchFrom, Relatch: s.Relatch, FloorSSRC: s.FloorSSRC}
}

func (s Side) keys() gateway.SideKeys {
	return gateway.SideKeys{Key: s.Key.spec(), Next: s.NextKey.spec()}
}

func sideOf(e unicast.Endpoints, keys gateway.SideKeys, options gateway.SideOptions) Side {
	return Side{
		Media: e.Media, RTCP: e.RTCP, Floor: e.Floor, Latch: e.Latch,
		LatchFrom: options.LatchFrom, Relatch: options.Relatch, FloorSSRC: options.FloorSSRC,
		Key: keyOf(keys.Key), NextKey: keyOf(keys.Next), KeyID: keys.Key.ID, NextKeyID: keys.Next.ID,
	}
}

func localSide(e unicast.Endpoints) Side { return sideOf(e, gateway.SideKeys{}, gateway.SideOptions{}) }
