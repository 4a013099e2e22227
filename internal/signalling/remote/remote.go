// Package remote is the client of a running gateway's API. It sends and receives the
// structs of package schema.
package remote

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"mbmsgw/gateway"
)

const (
	maxAnswer       = 16 << 20 // bytes
	maxRedirections = 4
)

// A Client calls one gateway. It is safe for concurrent use. If the gateway refuses a
// request, the method's error is a *gateway.Error.
type Client struct {
	base, token string
	client      http.Client
}

// New returns a client for the gateway at a URL. Either file name may be empty.
func New(base, tokenFile, caFile string) (*Client, error) {
	if u, err := url.Parse(base); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("--api: %q is not a URL: write it as in http://127.0.0.1:8380", base)
	}
	transport := new(http.Transport) // with no proxy
	c := &Client{base: strings.TrimSuffix(base, "/"), client: http.Client{Timeout: 10 * time.Second, Transport: transport}}
	// The hosts of a cluster share one token, but net/http drops it on a redirect to another host.
	c.client.CheckRedirect = func(next *http.Request, before []*http.Request) error {
		if len(before) > maxRedirections || next.URL.Scheme != before[0].URL.Scheme {
			return http.ErrUseLastResponse
		}
		next.Header["Authorization"] = before[0].Header["Authorization"]
		return nil
	}
	if tokenFile != "" {
		token, err := os.ReadFile(tokenFile)
		if err != nil {
			return nil, fmt.Errorf("--token-file: %w", err)
		}
		c.token = strings.Trim(string(token), "\ufeff \t\r\n")
	}
	if caFile != "" {
		pem, err := os.ReadFile(caFile)
		transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
		if err != nil || !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(pem) {
			return nil, errors.Join(fmt.Errorf("--ca-file: %q holds no PEM certificate", caFile), err)
		}
	}
	return c, nil
}

// request sends body as JSON and decodes the response into answer. Either may be nil.
func (c *Client) request(method, path string, body, answer any) error {
	var encoded bytes.Buffer
	if body != nil {
		if err := json.NewEncoder(&encoded).Encode(body); err != nil {
			return err
		}
	}
	req, err := http.NewRequest(method, c.base+path, &encoded)
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/json")
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.client.Do(req)
	if err != nil {
		return fmt.Errorf("%w: is the gateway running, at --api?", err)
	}
	defer response.Body.Close()
	decoder := json.NewDecoder(io.LimitReader(response.Body, maxAnswer))
	switch {
	case response.StatusCode >= http.StatusMultipleChoices:
		var problem struct{ Detail string }
		_ = decoder.Decode(&problem) // Another kind of server sends no problem document, and its status must do.
		refusal := &gateway.Error{Message: fmt.Sprintf("%s %s: %s: %s", method, path, response.Status, problem.Detail)}
		switch response.StatusCode {
		case http.StatusConflict:
			refusal.Kind = gateway.ErrConflict
		case http.StatusNotFound:
			refusal.Kind = gateway.ErrNotFound
		}
		return refusal
	case answer != nil:
		return decoder.Decode(answer)
	}
	_, err = io.Copy(io.Discard, io.LimitReader(response.Body, maxAnswer)) // so that the connection is used again
	return err
}
