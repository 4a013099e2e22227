#!/usr/bin/env bash
# Builds a static binary and a Debian package for each architecture named, or for
# amd64 and arm64. VERSION and DIST override the version and the output directory.
set -euo pipefail
cd "$(dirname "$0")/.."
(($#)) || set -- amd64 arm64

if [[ -z ${VERSION:-} ]]; then
	VERSION=$(git describe --tags --match 'v[0-9]*' 2>/dev/null || echo "0.0.0+$(git log -1 --format=%cd.%h --date=format:%Y%m%d%H%M)")
	VERSION=${VERSION#v}
fi
dist=$(realpath -m "${DIST:-dist}")
nfpm=(nfpm)
command -v nfpm >/dev/null || nfpm=(go run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0)

STAGE=$(mktemp -d)
trap 'rm -r "$STAGE"' EXIT
export VERSION STAGE CGO_ENABLED=0
export MAINTAINER=${MAINTAINER:-mbmsgw}
mkdir -p "$dist"

# A binary for this machine writes the completions and the manual, which all architectures share.
go build -trimpath -ldflags "-s -X main.version=$VERSION" -o "$STAGE/native" ./cmd/mbmsgw
for shell in bash zsh fish; do
	"$STAGE/native" completion "$shell" >"$STAGE/completion.$shell"
done
mkdir "$STAGE/man"
"$STAGE/native" man "$STAGE/man"
gzip -9n "$STAGE"/man/*.1

sed 's/^# state_dir:/state_dir:/' deploy/mbmsgw.example.yaml >"$STAGE/mbmsgw.yaml"
for arch; do
	GOARCH=$arch go build -trimpath -ldflags "-s -X main.version=$VERSION" -o "$STAGE/mbmsgw" ./cmd/mbmsgw
	cp "$STAGE/mbmsgw" "$dist/mbmsgw_${VERSION}_linux_$arch"
	ARCH=$arch "${nfpm[@]}" package --config deploy/debian/nfpm.yaml --packager deb --target "$dist/mbmsgw_${VERSION}_$arch.deb"
done
