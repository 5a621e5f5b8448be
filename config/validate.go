package config

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/system/setting"
	"github.com/luagate/luagate/upstream"
)

// Validate reports the first setting that is wrong, by the name of its flag. It opens no file.
func (c Config) Validate() error {
	for _, check := range []struct {
		name string
		err  error
	}{
		{"listen", checkListen(c.Listen)},
		{"upstream", checkURLs(c.Upstream)},
		{"mirror", checkURLs(c.Mirror...)},
		{"mirror", require(!slices.Contains(c.Mirror, ""), "is empty")},
		{"mirror", require(c.Upstream == "" || !slices.Contains(c.Mirror, c.Upstream), "is the upstream itself")},
		{"script-timeout", require(c.ScriptTimeout >= 0, "is negative")},
		{"busy-reply-threshold", require(c.BusyReplyThreshold >= 0, "is negative")},
		{"busy-scope", oneOf(c.BusyScope, "slots", "server")},
		{"determinism", oneOf(c.Determinism, "effects", "strict")},
		{"dialect", oneOf(c.Dialect, "auto", "redis-7.0", "redis-7.2", "redis-7.4", "valkey-8")},
		{"key-policy", oneOf(c.KeyPolicy, "any", "same-slot", "declared")},
		{"upstream-lacks", checkLacks(c.UpstreamLacks)},
		{"isolation", oneOf(c.Isolation, "locks", "watch")},
		{"journal", require(c.Isolation != "watch" || c.Journal == "", seesOnlyItsOwnWrites)},
		{"mirror", require(c.Isolation != "watch" || len(c.Mirror) == 0, seesOnlyItsOwnWrites)},
		{"buffer-writes", require(c.Isolation != "watch" || c.BufferWrites, "cannot be off with --isolation watch, which needs one commit for each script")},
		{"journal-fsync", oneOf(c.JournalFsync, "always", "everysec", "no")},
		{"cluster-map", checkClusterMap(c.ClusterMap)},
		{"cluster-port-offset", require(max(c.ClusterPortOffset, -c.ClusterPortOffset) < 1<<16, "is larger than any port")},
		{"mirror-backlog", positive(c.MirrorBacklog)},
		{"record-data", require(!c.RecordData || c.Record != "", "needs --record")},
		{"record-limit", positive(c.RecordLimit)},
		{"script-memory", positive(c.ScriptMemory)},
		{"script-memory-total", require(c.ScriptMemoryTotal >= 0, "is negative")},
		{"script-cache", positive(c.ScriptCache)},
		{"max-scripts", positive(c.MaxScripts)},
		{"max-clients", positive(c.MaxClients)},
		{"client-output-limit", positive(c.ClientOutputLimit)},
		{"upstream-password-file", require(c.UpstreamPassword == "" || c.UpstreamPasswordFile == "", "cannot be used with --upstream-password")},
		{"upstream-password", require(c.UpstreamPassword == "" || c.Upstream != "", "needs --upstream")},
		{"upstream-password-file", require(c.UpstreamPasswordFile == "" || c.Upstream != "", "needs --upstream")},
		{"tls-cert", require(c.TLSCert == "" || c.TLSKey != "", "needs --tls-key")},
		{"tls-key", require(c.TLSKey == "" || c.TLSCert != "", "needs --tls-cert")},
		{"tls-client-ca", require(c.TLSClientCA == "" || c.TLSCert != "", "needs --tls-cert")},
		{"upstream-tls-cert", require(c.UpstreamTLSCert == "" || c.UpstreamTLSKey != "", "needs --upstream-tls-key")},
		{"upstream-tls-key", require(c.UpstreamTLSKey == "" || c.UpstreamTLSCert != "", "needs --upstream-tls-cert")},
		// Whoever gives these expects encryption, and must not silently go without.
		{"upstream-tls-ca", require(c.UpstreamTLSCA == "" || c.dialsTLS(), "needs a rediss:// upstream or mirror")},
		{"upstream-tls-cert", require(c.UpstreamTLSCert == "" || c.dialsTLS(), "needs a rediss:// upstream or mirror")},
		{"http", require(c.HTTP == "" || isHostPort(c.HTTP), fmt.Sprintf("is %s, which is not HOST:PORT", setting.Quote(c.HTTP)))},
		{"pprof", require(!c.Pprof || c.HTTP != "", "needs --http")},
	} {
		if check.err != nil {
			return &setting.Error{Name: check.name, Err: check.err}
		}
	}
	return nil
}

const seesOnlyItsOwnWrites = "cannot be used with --isolation watch: it would miss the writes of other instances and of direct clients"

func checkLacks(names []string) error {
	_, err := lanes.AbilitiesNamed(names)
	return err
}

func (c Config) dialsTLS() bool {
	return slices.ContainsFunc(append([]string{c.Upstream}, c.Mirror...), func(url string) bool {
		endpoint, err := upstream.Open(url, upstream.Options{})
		return err == nil && endpoint.TLS != nil
	})
}

func require(holds bool, otherwise string) error {
	if holds {
		return nil
	}
	return errors.New(otherwise)
}

func positive[T int | Size](n T) error { return require(n > 0, "must be more than 0") }

func oneOf(value string, choices ...string) error {
	return require(slices.Contains(choices, value), fmt.Sprintf("is %s, and must be one of %s", setting.Quote(value), strings.Join(choices, ", ")))
}

func isHostPort(address string) bool {
	host, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	return err == nil && !strings.ContainsAny(host, "@/ ")
}

func checkListen(addresses []string) error {
	for _, address := range addresses {
		if path, isUnix := strings.CutPrefix(address, "unix://"); isUnix && path == "" || !isUnix && !isHostPort(address) {
			return fmt.Errorf("is %s, which is neither HOST:PORT nor unix:///PATH", setting.Quote(address))
		}
	}
	return require(len(addresses) > 0, "is empty")
}

func checkURLs(urls ...string) error {
	for _, url := range urls {
		if _, err := upstream.Open(url, upstream.Options{}); url != "" && err != nil {
			return fmt.Errorf("is wrong: %w", err)
		}
	}
	return nil
}

func checkClusterMap(pairs []string) error {
	for _, pair := range pairs {
		if node, sidecar, _ := strings.Cut(pair, "="); !isHostPort(node) || !isHostPort(sidecar) {
			return fmt.Errorf("is %s, which is not HOST:PORT=HOST:PORT", setting.Quote(pair))
		}
	}
	return nil
}
