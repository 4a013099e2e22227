// Package protect is SRTCP for floor control, subchannel control and RTCP (3GPP TS 24.380
// clause 13): AES-128-GCM (RFC 7714), with the key's id as the master key identifier.
//
// pion/srtp encrypts and verifies. This package keeps the SRTCP indices, because they
// have other scopes than a pion context. One Ledger for the whole gateway hands out the
// indices that are sent. A Replay for each side of each leg records the indices that
// have been received.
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

// derive computes the SRTP master key and salt from a key of up to 32 bytes, by RFC 3830
// section 4.1.3 with HMAC-SHA-256 (TS 33.180 clause 7.4). The key's id serves as the
// crypto session bundle ID (CSB-ID).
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

// TrailerOf reads a packet's Trailer. It reports false if the packet is too short, or is
// not marked as encrypted.
func TrailerOf(packet []byte) (t Trailer, ok bool) {
	if len(packet) < clearSize+Overhead {
		return t, false
	}
	end := packet[len(packet)-8:]
	return Trailer{wire.KeyID(be.Uint32(end[4:])), be.Uint32(packet[4:]), be.Uint32(end) &^ encryptedFlag}, be.Uint32(end)&encryptedFlag != 0
}

// A Cipher encrypts and decrypts with one key. It is not safe for concurrent use, so
// each goroutine has its own. pion/srtp allocates a few bytes for the first packet of
// each SSRC, and for the error when a packet is not authentic.
type Cipher struct {
	// Users is how many sides, sessions and bearers share it.
	Users int

	key     wire.Key
	context *srtp.Context
	header  rtcp.Header
	ssrcs   int // how many SSRCs the context knows
}

// NewCipher returns a Cipher for a key, which must be complete (wire.Key.IsWhole).
func NewCipher(key wire.Key) *Cipher {
	c := &Cipher{key: key}
	c.renew()
	return c
}

// Key returns the Cipher's key.
func (c *Cipher) Key() wire.Key { return c.key }

func (c *Cipher) renew() {
	masterKey, masterSalt := derive(c.key)
	context, err := srtp.CreateContext(masterKey, masterSalt, srtp.ProtectionProfileAeadAes128Gcm, srtp.MasterKeyIndicator(be.AppendUint32(nil, uint32(c.key.ID))))
	if err != nil {
		panic(err) // the sizes are constant
	}
	c.context, c.ssrcs = context, 0
}

// countSSRC counts a new SSRC, and replaces the context when there are too many.
// pion/srtp never prunes its table of SSRCs, and we need nothing that the table holds.
func (c *Cipher) countSSRC() {
	c.ssrcs++
	if c.ssrcs > 64+8*c.Users {
		c.renew()
	}
}

// Seal protects an RTCP packet. The index is at least 1, and the caller must never use
// it again with the packet's SSRC. The result is written to room if that is large
// enough. Seal returns nil if the packet is too short to have an SSRC.
func (c *Cipher) Seal(room, packet []byte, index uint32) []byte {
	if len(packet) < clearSize {
		return nil
	}
	ssrc := be.Uint32(packet[4:])
	if _, known := c.context.Index(ssrc); !known {
		c.countSSRC()
	}
	c.context.SetIndex(ssrc, index-1)
	sealed, _ := c.context.EncryptRTCP(room, packet, &c.header)
	return sealed
}

// Open verifies a packet that has a Trailer, and decrypts it into room, which may be the
// packet itself. It returns nil if the packet is not authentic.
func (c *Cipher) Open(room, packet []byte) []byte {
	ssrc := be.Uint32(packet[4:])
	_, known := c.context.Index(ssrc)
	opened, err := c.context.DecryptRTCP(room, packet, &c.header)
	if err == nil && !known {
		c.countSSRC()
	}
	return opened
}
