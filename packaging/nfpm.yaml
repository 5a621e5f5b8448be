# scripts/dist sets the variables.
name: luagate
arch: ${ARCH}
version: ${VERSION}
section: database
maintainer: The luagate authors
license: MIT
description: |
  Redis proxy that runs Lua scripts itself
  EVAL and FCALL run in luagate, and their writes reach the server behind it in
  one transaction. Everything else passes through.
depends: [passwd, procps]
suggests: [redis-server | valkey-server]
umask: 0o022
contents:
  - {src: "${BINARY}", dst: /usr/bin/luagate, expand: true}
  - {src: packaging/luagate.service, dst: /lib/systemd/system/luagate.service}
  - {src: packaging/luagate.toml, dst: /etc/luagate/luagate.toml, type: config|noreplace}
  - {src: LICENSE, dst: /usr/share/doc/luagate/copyright}
  - {src: README.md, dst: /usr/share/doc/luagate/README.md}
  - {src: packaging/alerts.yml, dst: /usr/share/luagate/alerts.yml}
  - {src: docs, dst: /usr/share/doc/luagate/docs, type: tree}
scripts:
  postinstall: packaging/postinst
  preremove: packaging/prerm
  postremove: packaging/postrm
