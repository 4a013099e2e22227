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
        gateway:
          list-mode: lax
          files: ["**/gateway/*.go", "!$test"]
          allow: [mbmsgw/mbms, mbmsgw/unicast, mbmsgw/timers, mbmsgw/internal/wire, mbmsgw/internal/floor, mbmsgw/internal/host/udp, mbmsgw/internal/protect]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        mbms:
          list-mode: lax
          files: ["**/mbms/*.go", "!$test"]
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
          allow: [mbmsgw/timers, mbmsgw/internal/wire]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        protect:
          list-mode: lax
          files: ["**/internal/protect/*.go", "!$test"]
          allow: [mbmsgw/internal/wire]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
        leaves:
          list-mode: lax
          files: ["**/timers/*.go", "**/internal/wire/*.go", "**/internal/host/udp/*.go", "!$test"]
          deny: [{pkg: mbmsgw/, desc: see docs/architecture.md}]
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
