version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gocritic
    - intrange
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    depguard:
      rules:
        # Each rule lists all of the module that its files may import. docs/architecture.md has the picture.
        gateway:
          list-mode: lax
          files: ["**/gateway/*.go", "!$test"]
          allow: [mbmsgw/gateway/internal/, mbmsgw/internal/uri, mbmsgw/mbms, mbmsgw/unicast, mbmsgw/internal/wire, mbmsgw/internal/floor, mbmsgw/internal/protect, mbmsgw/internal/forwarding, mbmsgw/internal/host/udp]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        worker:
          list-mode: lax
          files: ["**/gateway/internal/worker/*.go", "!$test"]
          allow: [mbmsgw/gateway/internal/keys, mbmsgw/mbms, mbmsgw/unicast, mbmsgw/timers, mbmsgw/internal/wire, mbmsgw/internal/floor, mbmsgw/internal/protect, mbmsgw/internal/forwarding, mbmsgw/internal/host/udp]
          deny:
            - {pkg: mbmsgw/, desc: see docs/architecture.md}
            - {pkg: log, desc: the packet path never waits on a log}
        keys:
          list-mode: lax
          files: ["**/gateway/internal/keys/*.go", "!$test"]
          allow: [mbmsgw/timers, mbmsgw/internal/wire, mbmsgw/internal/protect]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        mbms:
          list-mode: lax
          files: ["**/mbms/*.go", "!$test"]
          allow: [mbmsgw/timers, mbmsgw/internal/wire, mbmsgw/internal/uri, mbmsgw/internal/forwarding, mbmsgw/internal/host/udp]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        forwarding:
          list-mode: lax
          files: ["**/internal/forwarding/*.go", "!$test"]
          allow: [mbmsgw/timers, mbmsgw/internal/wire, mbmsgw/internal/host/udp]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        unicast:
          list-mode: lax
          files: ["**/unicast/*.go", "!$test"]
          allow: [mbmsgw/internal/host/udp]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        floor:
          list-mode: lax
          files: ["**/internal/floor/*.go", "**/internal/floor/participant/*.go", "!$test"]
          allow: [mbmsgw/timers, mbmsgw/internal/wire, mbmsgw/internal/uri]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        protect:
          list-mode: lax
          files: ["**/internal/protect/*.go", "!$test"]
          allow: [mbmsgw/internal/wire]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        leaves:
          list-mode: lax
          files: ["**/timers/*.go", "**/internal/wire/*.go", "**/internal/uri/*.go", "**/internal/host/udp/*.go", "**/gateway/internal/saver/*.go", "!$test"]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        host:
          list-mode: lax
          files: ["**/internal/host/**/*.go", "!$test"]
          allow: [mbmsgw/internal/host/, mbmsgw/gateway, mbmsgw/mbms, mbmsgw/timers, mbmsgw/internal/wire, mbmsgw/internal/forwarding]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        state:
          list-mode: lax
          files: ["**/internal/state/**/*.go", "!$test"]
          allow: [mbmsgw/internal/state/, mbmsgw/internal/uri, mbmsgw/gateway, mbmsgw/mbms]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        network:
          list-mode: lax
          files: ["**/internal/network/**/*.go", "!$test"]
          allow: [mbmsgw/internal/network/, mbmsgw/internal/host/, mbmsgw/gateway, mbmsgw/mbms, mbmsgw/internal/wire]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        signalling:
          list-mode: lax
          files: ["**/internal/signalling/**/*.go", "!$test"]
          allow: [mbmsgw/internal/signalling/, mbmsgw/internal/uri, mbmsgw/internal/network/, mbmsgw/internal/state/, mbmsgw/internal/config/schema, mbmsgw/internal/config/strict, mbmsgw/gateway, mbmsgw/mbms, mbmsgw/unicast, mbmsgw/internal/floor]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        serve:
          list-mode: lax
          files: ["**/internal/config/*.go", "**/internal/config/**/*.go", "**/internal/daemon/*.go", "**/internal/metrics/*.go", "!$test"]
          deny:
            - {pkg: mbmsgw/internal/tools/, desc: the server does not depend on the other commands}
            - {pkg: mbmsgw/internal/testenv, desc: it is only for tests and the benchmark}
        tools:
          list-mode: lax
          files: ["**/internal/tools/**/*.go", "**/cmd/mbmsgw/*.go", "!**/internal/tools/bench/*.go", "!$test"]
          deny: [{pkg: mbmsgw/internal/testenv, desc: it is only for tests and the benchmark}]
  exclusions:
    presets:
      - std-error-handling

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes: [mbmsgw]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

run:
  allow-parallel-runners: true
