// Package config turns the configuration file into validated types. It looks at
// nothing but the file; what depends on the host is found out when the gateway
// starts, and Config.Locate then gives the error its line.
package config

import (
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/protect"
	"mbmsgw/internal/signalling/ng"
	"mbmsgw/internal/signalling/sip"
	"mbmsgw/mbms"
)

// MaxFileSize is the size of the largest file that is read, in bytes.
const MaxFileSize = 8 << 20

// Config is a configuration file that has passed every check.
type Config struct {
	// File is the name under which the file was read.
	File string
	API  API
	Log  Log
	// Gateway is complete except for each bearer's Link, which lacks its Index, and also
	// lacks its Source unless the file gives one.
	Gateway  gateway.Config
	Fastpath Fastpath
	// FastpathForward says whether the fast path also sends RTP on.
	FastpathForward Fastpath
	// FastpathInterfaces may be empty, which selects the interface that has the controlling address.
	FastpathInterfaces []string
	// StateDir is empty if no state is to be saved.
	StateDir string
	KeyFile  string
	Sessions []Session
	MB2      MB2
	// Declared lists the bearers that are to be obtained from the network over MB2.
	Declared []mb2.Declared
	// NG, SIP and Cluster are each nil if their section is absent.
	NG      *ng.Config
	SIP     *sip.Config
	Cluster *Cluster

	bearerIndexes []int // for each of Gateway.Bearers, its index in the file's list
	lines         strict.Lines
}

// API says where and to whom the HTTP API is served. Each file name is empty,
// or can be opened from the working directory.
type API struct {
	Listen            netip.AddrPort
	TokenFile         string
	CertFile, KeyFile string // both or neither
	Pprof             bool
}

// Log says what is logged, and how.
type Log struct {
	Level  slog.Level
	Format LogFormat
}

// LogFormat is the form of a log record.
type LogFormat uint8

// The forms of a log record.
const (
	LogText LogFormat = iota
	LogJSON
)

// Fastpath says whether the kernel does a part of the work on RTP.
type Fastpath uint8

// The settings of the fast path.
const (
	FastpathAuto Fastpath = iota // where the host allows it
	FastpathOn
	FastpathOff
)

const maxFastpathInterfaces = 16

var fastpathNames = []string{FastpathAuto: "auto", FastpathOn: "on", FastpathOff: "off"}

func (f Fastpath) String() string { return fastpathNames[f] }

// Load reads a file, and its key file. Faults in its content come as one *Error.
func Load(file string) (*Config, error) {
	f, err := os.Open(file)
	if err != nil {
		return nil, fmt.Errorf("read the configuration: %w", err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, MaxFileSize+1))
	if err != nil {
		return nil, fmt.Errorf("read the configuration: %w", err)
	}
	c, err := Parse(file, data)
	if err != nil || c.KeyFile == "" {
		return c, err
	}
	keys, err := protect.ReadKeys(c.KeyFile)
	c.Gateway.Keys = map[mbms.KeyID]mbms.Key{}
	for _, key := range keys {
		c.Gateway.Keys[key.ID] = key
	}
	return c, c.Locate("key_file", err)
}

// Parse is Load for a file that has been read already, and leaves out the key file.
func Parse(file string, data []byte) (*Config, error) {
	if len(data) > MaxFileSize {
		message := fmt.Sprintf("the file is larger than %s: create its sessions through the API instead", formatSize(MaxFileSize))
		return nil, &Error{file, []strict.Problem{{Line: 1, Message: message}}}
	}
	document := strict.YAML(data)
	root := document.Root()
	c := &Config{
		File:               file,
		API:                readAPI(root.Get("api"), filepath.Dir(file)),
		Log:                readLog(root.Get("log")),
		Gateway:            readGateway(root),
		Fastpath:           strict.Choice[Fastpath](root.Get("fastpath"), fastpathNames),
		FastpathForward:    strict.Choice[Fastpath](root.Get("fastpath_forward"), fastpathNames),
		FastpathInterfaces: strict.List(root.Get("fastpath_interfaces"), maxFastpathInterfaces, schema.Name),
		StateDir:           fileName(root.Get("state_dir"), filepath.Dir(file)),
		KeyFile:            fileName(root.Get("key_file"), filepath.Dir(file)),
		Sessions:           readSessions(root.Get("sessions")),
		MB2:                readMB2(root.Get("mb2"), filepath.Dir(file)),
	}
	if c.FastpathForward == FastpathOn && c.Fastpath == FastpathOff {
		root.Get("fastpath_forward").Failf("it is on while fastpath is off: turn fastpath on, or remove this key")
	}
	c.Gateway.ClientDialect = schema.Dialect(root.Get("sip").Get("dialect"))
	c.readBearers(root.Get("bearers"))
	c.SIP = readSIP(root.Get("sip"), &c.Gateway)
	c.NG = readNG(root.Get("ng"), c.SIP, &c.Gateway)
	c.readCluster(root, filepath.Dir(file))
	c.lines = document.Lines()
	if problems := document.Finish(); len(problems) > 0 {
		return nil, &Error{file, problems}
	}
	return c, nil
}

func readAPI(v strict.Value, dir string) API {
	listen, token := v.Get("listen"), v.Get("token_file")
	api := API{Listen: netip.MustParseAddrPort("127.0.0.1:8380"), TokenFile: fileName(token, dir), Pprof: v.Get("pprof").Bool()}
	if given := schema.Endpoint(listen); given.IsValid() {
		api.Listen = given
	}
	if !api.Listen.Addr().IsLoopback() && !token.Present() {
		listen.Failf("%s would let other hosts control the gateway: set api.token_file, or listen on 127.0.0.1", api.Listen)
	}
	if tls := v.Get("tls"); tls.Present() {
		api.CertFile = fileName(tls.Require("cert_file", "the PEM file of the certificate chain"), dir)
		api.KeyFile = fileName(tls.Require("key_file", "the PEM file of the private key"), dir)
	}
	return api
}

func readLog(v strict.Value) Log {
	levels := []slog.Level{slog.LevelInfo, slog.LevelDebug, slog.LevelWarn, slog.LevelError}
	return Log{
		Level:  levels[strict.Choice[int](v.Get("level"), []string{"info", "debug", "warn", "error"})],
		Format: strict.Choice[LogFormat](v.Get("format"), []string{LogText: "text", LogJSON: "json"}),
	}
}
