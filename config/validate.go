package config

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/setting"
	"github.com/luagate/luagate/internal/upstream"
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
		{"busy-reply-threshold", require(c.BusyReplyThreshold >= 0, "is negative")},
		{"busy-scope", oneOf(c.BusyScope, "slots", "server")},
		{"determinism", oneOf(c.Determinism, "effects", "strict")},
		{"key-policy", oneOf(c.KeyPolicy, "any", "same-slot", "declared")},
		{"journal-fsync", oneOf(c.JournalFsync, "always", "everysec", "no")},
		{"cluster-map", checkClusterMap(c.ClusterMap)},
		{"cluster-port-offset", require(max(c.ClusterPortOffset, -c.ClusterPortOffset) < 1<<16, "is larger than any port")},
		{"mirror-backlog", positive(c.MirrorBacklog)},
		{"record-limit", positive(c.RecordLimit)},
		{"script-memory", positive(c.ScriptMemory)},
		{"script-cache", positive(c.ScriptCache)},
		{"max-scripts", positive(c.MaxScripts)},
		{"max-clients", positive(c.MaxClients)},
		{"client-output-limit", positive(c.ClientOutputLimit)},
		{"upstream-password-file", require(c.UpstreamPassword == "" || c.UpstreamPasswordFile == "", "cannot be used with --upstream-password")},
		{"upstream", require(c.Upstream != "" || c.UpstreamPassword == "" && c.UpstreamPasswordFile == "", "is needed with a password for it")},
		{"tls-cert", require((c.TLSCert == "") == (c.TLSKey == ""), "and --tls-key need each other")},
		{"tls-client-ca", require(c.TLSClientCA == "" || c.TLSCert != "", "needs --tls-cert")},
		{"upstream-tls-cert", require((c.UpstreamTLSCert == "") == (c.UpstreamTLSKey == ""), "and --upstream-tls-key need each other")},
		{"http", require(c.HTTP == "" || isHostPort(c.HTTP), fmt.Sprintf("is %q, which is not HOST:PORT", c.HTTP))},
		{"pprof", require(!c.Pprof || c.HTTP != "", "needs --http")},
	} {
		if check.err != nil {
			return &setting.Error{Name: check.name, Err: check.err}
		}
	}
	return nil
}

func require(holds bool, otherwise string) error {
	if holds {
		return nil
	}
	return errors.New(otherwise)
}

func positive[T int | Size](n T) error { return require(n > 0, "must be more than 0") }

func oneOf(value string, choices ...string) error {
	return require(slices.Contains(choices, value), fmt.Sprintf("is %q, and must be one of %s", value, strings.Join(choices, ", ")))
}

func isHostPort(address string) bool {
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	return err == nil
}

func checkListen(addresses []string) error {
	for _, address := range addresses {
		if path, isUnix := strings.CutPrefix(address, "unix://"); isUnix && path == "" || !isUnix && !isHostPort(address) {
			return fmt.Errorf("is %q, which is neither HOST:PORT nor unix:///PATH", address)
		}
	}
	return require(len(addresses) > 0, "is empty")
}

func checkURLs(urls ...string) error {
	for _, url := range urls {
		if _, err := upstream.ParseURL(url); url != "" && err != nil {
			return fmt.Errorf("is wrong: %w", err)
		}
	}
	return nil
}

func checkClusterMap(pairs []string) error {
	for _, pair := range pairs {
		if node, sidecar, _ := strings.Cut(pair, "="); !isHostPort(node) || !isHostPort(sidecar) {
			return fmt.Errorf("is %q, which is not HOST:PORT=HOST:PORT", pair)
		}
	}
	return nil
}
