# The description of the Debian package. deploy/package.sh sets the variables and runs nfpm.
name: mbmsgw
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
maintainer: ${MAINTAINER}
description: |
  MBMS gateway for mission-critical push-to-talk
  Replaces the unicast copies of a group call (3GPP TS 24.380) by one multicast stream.
depends: [systemd, procps]
recommends: [ethtool]
umask: 0o022
scripts:
  postinstall: deploy/debian/postinst
  preremove: deploy/debian/prerm
contents:
  - {src: "${STAGE}/mbmsgw", dst: /usr/bin/mbmsgw, expand: true, file_info: {mode: 0o755}}
  - {src: "${STAGE}/mbmsgw.yaml", dst: /etc/mbmsgw/mbmsgw.yaml, type: config|noreplace, expand: true, file_info: {mode: 0o644}}
  - {src: "${STAGE}/completion.bash", dst: /usr/share/bash-completion/completions/mbmsgw, expand: true, file_info: {mode: 0o644}}
  - {src: "${STAGE}/completion.zsh", dst: /usr/share/zsh/vendor-completions/_mbmsgw, expand: true, file_info: {mode: 0o644}}
  - {src: "${STAGE}/completion.fish", dst: /usr/share/fish/vendor_completions.d/mbmsgw.fish, expand: true, file_info: {mode: 0o644}}
  - {src: "${STAGE}/man/*.1.gz", dst: /usr/share/man/man1/, expand: true, file_info: {mode: 0o644}}
  - {src: deploy/mbmsgw-tune, dst: /usr/sbin/mbmsgw-tune}
  - {src: deploy/mbmsgw.service, dst: /lib/systemd/system/mbmsgw.service}
  - {src: deploy/debian/sysusers.conf, dst: /usr/lib/sysusers.d/mbmsgw.conf}
  - {src: deploy/60-mbmsgw.conf, dst: /usr/lib/sysctl.d/60-mbmsgw.conf}
  - {src: deploy/grafana, dst: /usr/share/mbmsgw/grafana, type: tree}
  - {src: deploy/prometheus/alerts.yml, dst: /usr/share/mbmsgw/prometheus/alerts.yml}
  - {src: deploy/prometheus/prometheus.yml, dst: /usr/share/mbmsgw/prometheus/prometheus.yml}
  - {src: deploy/kamailio, dst: /usr/share/mbmsgw/kamailio, type: tree}
  - {src: deploy/keepalived, dst: /usr/share/mbmsgw/keepalived, type: tree}
  - {src: README.md, dst: /usr/share/doc/mbmsgw/README.md}
  - {src: docs, dst: /usr/share/doc/mbmsgw/docs, type: tree}
