// Package cluster coordinates hosts that share etcd. Two hosts form a pair, in which the host that
// holds the service addresses is active; keepalived decides which that is. The pairs under one key
// prefix form a cluster, in which each group belongs to one pair.
//
// Under the prefix, etcd has:
//
//	members             the pairs and their hosts, whose numbers never change
//	live/PAIR/HOST      a host's status, while its lease lasts
//	epochs/PAIR         a key whose version numbers the pair's runs
//	state/PAIR/…        the pair's gateway.State
//	owners/group/URI    the pair that has a group's calls
//	owners/session/ID   the pair that has a session
package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"mbmsgw/internal/state/store"
)

// MaxPairs is the most pairs that a cluster can have.
const MaxPairs = 32

// Config names a host and its pair, and says how to reach etcd.
type Config struct {
	Pair, Host string
	// Pairs is how many pairs the cluster has room for. It must be the same on all hosts, and can
	// never be changed.
	Pairs int
	Contact
	// Trust is described at store.Claim.
	Trust time.Duration
	Etcd  Etcd
}

// Contact is where a pair's active host is reached. NG and SIP are optional.
type Contact struct {
	URL string         `json:"url"`
	NG  netip.AddrPort `json:"ng,omitzero"`
	SIP netip.AddrPort `json:"sip,omitzero"`
}

// Etcd says how to connect to etcd.
type Etcd struct {
	Endpoints          []string
	Prefix             string // without a slash at its end
	TLS                *tls.Config
	User, PasswordFile string
}

// Password reads the password from PasswordFile. It returns "" if no file is set.
func (e Etcd) Password() (string, error) {
	if e.PasswordFile == "" {
		return "", nil
	}
	text, err := os.ReadFile(e.PasswordFile)
	password := strings.Trim(string(text), "\ufeff \t\r\n")
	if err == nil && password == "" {
		err = fmt.Errorf("%q holds no password: write it there", e.PasswordFile)
	}
	return password, err
}

// connect returns a client, which the caller closes. It waits for etcd only if it has to log in.
func (e Etcd) connect(ctx context.Context) (*clientv3.Client, error) {
	password, err := e.Password()
	if err != nil {
		return nil, err
	}
	// By default, gRPC's pause between attempts to connect grows to two minutes.
	redial := grpc.ConnectParams{Backoff: backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second}, MinConnectTimeout: store.Timeout}
	cfg := clientv3.Config{
		Endpoints: e.Endpoints, TLS: e.TLS, Username: e.User, Password: password, Context: ctx, Logger: zap.NewNop(),
		DialTimeout: store.Timeout, DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: store.Timeout,
		DialOptions: []grpc.DialOption{grpc.WithConnectParams(redial), grpc.WithNoProxy(), grpc.WithChainUnaryInterceptor(avoidLeaderless)},
	}
	client, err := clientv3.New(cfg)
	if err != nil || e.User == "" {
		return client, store.Explain(err)
	}
	// When its token expires, the client logs in again with that token attached, which etcd 3.4
	// always refuses. Logging in is therefore left to a second client, which has no token.
	cfg.Username, cfg.Password, cfg.Context = "", "", client.Ctx()
	login, err := clientv3.New(cfg)
	if err != nil {
		client.Close()
		return nil, store.Explain(err)
	}
	client.Auth = login.Auth
	context.AfterFunc(client.Ctx(), func() { login.Close() })
	return client, nil
}

// avoidLeaderless makes an etcd member that has no leader refuse a request at once, without
// executing it, and then retries so that the request reaches another member. Otherwise every
// request that gRPC sends to a member that is cut off would wait until its timeout.
func avoidLeaderless(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	for {
		err := invoke(clientv3.WithRequireLeader(ctx), method, request, reply, conn, options...)
		if !errors.Is(rpctypes.Error(err), rpctypes.ErrNoLeader) {
			return err
		}
		time.Sleep(10 * time.Millisecond) // once ctx has ended, the next attempt says so
	}
}

func (c *Config) key(parts ...string) string { return c.Etcd.Prefix + "/" + strings.Join(parts, "/") }
