package sim

import (
	"errors"

	"mbmsgw/gateway"
	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
)

// newKey returns a random key, or none if the simulation is not Protected. All peers share
// one keyring, so each client must check for itself whether it would have had a key.
func (w *World) newKey(purpose int) wire.Key {
	if !w.Protected {
		return wire.Key{}
	}
	key := protect.NewKey(purpose)
	w.keyring[key.ID] = protect.NewKeyring(key)[key.ID]
	return key
}

// protect has the ports send their floor control under a key.
func (p ports) protect(key wire.Key) gateway.SideKeys {
	p.floor.key = key.ID
	return gateway.SideKeys{Key: key}
}

// unseal returns a datagram in clear, or nil, and sets underKey. Floor control that should
// have been protected, or is not authentic, ends the run.
func (w *World) unseal(s *socket, datagram []byte) []byte {
	opened, trailer := w.keyring.Open(datagram)
	w.underKey = trailer.Key
	var m wire.Message
	switch {
	case opened == nil:
		w.check(errors.New("a protected message from the gateway is not authentic"))
	case s.key != 0 && trailer.Key != s.key:
		w.check(errors.New("a message from the gateway is in clear, or under another leg's key"))
	case w.Protected && trailer.Key == 0 && m.Parse(opened) == nil && m.Kind.IsFloorControl():
		w.check(errors.New("floor control is in clear on the bearer"))
	}
	return opened
}

// TakeMuSiK gives the client its group's key for floor control on the bearer (the MuSiK),
// if the group has such a key.
func (c *Client) TakeMuSiK() {
	if g := c.group; g.musik.IsSet() {
		c.hasMuSiK = g.check(g.Gateway.ReportMuSiK(c.user, g.musik.ID))
	}
}
