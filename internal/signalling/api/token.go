package api

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
)

const maxToken = 4096 // bytes

// A Token is a bearer token (RFC 6750). It holds only a digest, so it cannot leak
// into a log. The zero value is no token, and admits everybody.
type Token struct {
	digest *[sha256.Size]byte
}

// NewToken returns the token that admits those who present secret.
func NewToken(secret string) Token {
	return Token{new(sha256.Sum256([]byte(secret)))}
}

// ReadToken reads a token from a file, without the white space around it. Its
// errors give the cause and the fix, and nothing of the file's content.
func ReadToken(file string) (Token, error) {
	const fix = "write one there, as with: openssl rand -hex 32"
	f, err := os.Open(file)
	if err != nil {
		return Token{}, fmt.Errorf("%w: name a file that the gateway's user can read", err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxToken+1))
	secret := string(bytes.TrimSpace(bytes.TrimPrefix(data, []byte("\ufeff"))))
	switch {
	case err != nil:
		return Token{}, fmt.Errorf("%w: name a file that the gateway's user can read", err)
	case secret == "":
		return Token{}, fmt.Errorf("%q holds no token: %s", file, fix)
	case len(data) > maxToken || strings.ContainsFunc(secret, func(r rune) bool { return r <= ' ' || r > '~' }):
		return Token{}, fmt.Errorf("%q is not one word of at most %d ASCII characters: %s", file, maxToken, fix)
	}
	return NewToken(secret), nil
}

// IsSet reports whether t is not the zero value.
func (t Token) IsSet() bool { return t.digest != nil }

// check compares digests, so that its timing reveals neither the token's content nor its length.
func (t Token) check(r *http.Request) error {
	if !t.IsSet() {
		return nil
	}
	scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	presented := NewToken(strings.TrimSpace(secret))
	if subtle.ConstantTimeCompare(presented.digest[:], t.digest[:]) == 1 && strings.EqualFold(scheme, "Bearer") {
		return nil
	}
	p := refuse(http.StatusUnauthorized, "", "the token is missing or wrong: send the header Authorization: Bearer, followed by the content of api.token_file")
	p.header = http.Header{"Www-Authenticate": {`Bearer realm="mbmsgw"`}}
	return p
}
