// Package cluster is a host's part among others that share etcd. Two hosts are a pair, of
// which the one that holds the addresses is active; keepalived decides that, not we. Pairs
// under one prefix are a cluster, in which each group belongs to one pair.
//
// Under the prefix, etcd has:
//
//	members             the pairs and their hosts, whose places never change
//	live/PAIR/HOST      how a host stands, while its lease lasts
//	epochs/PAIR         whose version numbers the pair's runs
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

// MaxPairs is the most that a cluster can be laid out for.
const MaxPairs = 32

// Config describes a host's place.
type Config struct {
	Pair, Host string
	// Pairs is how many the cluster has room for. It is the same on all hosts, and for good.
	Pairs int
	Contact
	// Trust is described at store.Claim.
	Trust time.Duration
	Etcd  Etcd
}

// Contact is where a pair's active host is reached. The last two are optional.
type Contact struct {
	URL string         `json:"url"`
	NG  netip.AddrPort `json:"ng,omitzero"`
	SIP netip.AddrPort `json:"sip,omitzero"`
}

// Etcd is the way to that.
type Etcd struct {
	Endpoints          []string
	Prefix             string // without a slash at its end
	TLS                *tls.Config
	User, PasswordFile string
}

// Password reads it.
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

// connect waits for etcd only if it has to log in. The caller closes the client.
func (e Etcd) connect(ctx context.Context) (*clientv3.Client, error) {
	password, err := e.Password()
	if err != nil {
		return nil, err
	}
	// gRPC would come to wait two minutes between attempts.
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
	// The client logs in again with its expired token attached, which etcd 3.4 refuses for
	// ever. So that is left to a second client, which has none.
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

// avoidLeaderless has a member that is cut off refuse a request at once, unread, and offers
// it to the next. Otherwise the share of requests that goes there would wait in vain.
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
