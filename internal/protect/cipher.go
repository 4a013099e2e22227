// Package protect is SRTCP for floor control, subchannel control and RTCP (3GPP TS 24.380
// clause 13): AES-128-GCM (RFC 7714), with the key's id as the master key identifier.
//
// pion/srtp encrypts and verifies. What must be shared or kept apart is here: the indices
// that are sent, in a Ledger for the whole gateway, and those that have been received, in
// a Replay for each side of each leg.
package protect

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/pion/rtcp"
	"github.com/pion/srtp/v3"

	"mbmsgw/internal/wire"
)

// Overhead is what protection adds to a packet: the tag, the index and the key's id.
const Overhead = 16 + 4 + 4

const (
	clearSize     = 8 // the header and the SSRC
	encryptedFlag = 1 << 31
)

var be = binary.BigEndian

// derive is RFC 3830 section 4.1.3 with HMAC-SHA-256, for keys of up to 32 bytes
// (TS 33.180 clause 7.4). The key's id is the CSB-ID.
func derive(k wire.Key) (masterKey, masterSalt []byte) {
	secret, rand, csID := k.Material()
	mac := func(data []byte) []byte {
		h := hmac.New(sha256.New, secret)
		h.Write(data)
		return h.Sum(nil)
	}
	prf := func(constant uint32) []byte {
		label := slices.Concat(be.AppendUint32(nil, constant), []byte{csID}, be.AppendUint32(nil, uint32(k.ID)), rand)
		return mac(append(mac(label), label...))
	}
	return prf(0x2AD01C64)[:16], prf(0x39A2C14B)[:12]
}

// A Trailer is what can be read of a protected packet without its key.
type Trailer struct {
	Key         wire.KeyID
	SSRC, Index uint32
}

// TrailerOf reports false for a packet that is too short, or not marked as encrypted.
func TrailerOf(packet []byte) (t Trailer, ok bool) {
	if len(packet) < clearSize+Overhead {
		return t, false
	}
	end := packet[len(packet)-8:]
	return Trailer{wire.KeyID(be.Uint32(end[4:])), be.Uint32(packet[4:]), be.Uint32(end) &^ encryptedFlag}, be.Uint32(end)&encryptedFlag != 0
}

// A Cipher is one goroutine's use of a key. The library allocates a few bytes for the
// first packet of each SSRC, and for the error of one that is not authentic.
type Cipher struct {
	// Users is how many sides, sessions and bearers share it.
	Users int

	key     wire.Key
	context *srtp.Context
	header  rtcp.Header
	ssrcs   int // that the context knows
}

// NewCipher takes a whole key.
func NewCipher(key wire.Key) *Cipher {
	c := &Cipher{key: key}
	c.renew()
	return c
}

// Key returns its key.
func (c *Cipher) Key() wire.Key { return c.key }

func (c *Cipher) renew() {
	masterKey, masterSalt := derive(c.key)
	context, err := srtp.CreateContext(masterKey, masterSalt, srtp.ProtectionProfileAeadAes128Gcm, srtp.MasterKeyIndicator(be.AppendUint32(nil, uint32(c.key.ID))))
	if err != nil {
		panic(err) // the sizes are constant
	}
	c.context, c.ssrcs = context, 0
}

// met bounds the library's table of SSRCs, which it never prunes. Nothing that we need is in it.
func (c *Cipher) met() {
	if c.ssrcs++; c.ssrcs > 64+8*c.Users {
		c.renew()
	}
}

// Seal protects an RTCP packet under an index from 1, which the caller must never use again
// with that SSRC. The result is in room if that is large enough. It is nil if the packet has no SSRC.
func (c *Cipher) Seal(room, packet []byte, index uint32) []byte {
	if len(packet) < clearSize {
		return nil
	}
	ssrc := be.Uint32(packet[4:])
	if _, known := c.context.Index(ssrc); !known {
		c.met()
	}
	c.context.SetIndex(ssrc, index-1)
	sealed, _ := c.context.EncryptRTCP(room, packet, &c.header)
	return sealed
}

// Open verifies a packet that has a Trailer, and decrypts it into room, which may be the
// packet itself. It returns nil if it is not authentic.
func (c *Cipher) Open(room, packet []byte) []byte {
	ssrc := be.Uint32(packet[4:])
	_, known := c.context.Index(ssrc)
	opened, err := c.context.DecryptRTCP(room, packet, &c.header)
	if err == nil && !known {
		c.met()
	}
	return opened
}
