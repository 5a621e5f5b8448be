package testenv

import (
	"os/exec"
	"strings"
	"sync"
	"testing"
)

// Dialect70 is the flag for a test that spells out the errors of Redis 7.0, or whose
// scripts wait on TIME, which stands still in later dialects.
const Dialect70 = "--dialect=redis-7.0"

var installed = sync.OnceValue(func() string {
	version, _ := exec.Command("redis-server", "--version").Output() // without one, the tests fail anyway
	return string(version)
})

// IsRedis70 reports whether the installed redis-server is the one whose replies the tests spell out.
func IsRedis70() bool { return strings.HasPrefix(installed(), "Redis server v=7.0.") }

// IsRedict reports whether it is Redict.
func IsRedict() bool { return strings.HasPrefix(installed(), "Redict") }

// Name returns what luagate's errors call the server.
func Name() string {
	if strings.HasPrefix(installed(), "Valkey") {
		return "Valkey"
	}
	return "Redis"
}

// NeedRedis70 skips a test that takes the installed server for the model of what only Redis 7.0 does.
func NeedRedis70(t testing.TB, because string) {
	t.Helper()
	if !IsRedis70() {
		t.Skip("it needs Redis 7.0, as ", because)
	}
}

// ByVersion returns the first value for Redis 7.0, and the second for a later server.
func ByVersion[T any](redis70, later T) T {
	if IsRedis70() {
		return redis70
	}
	return later
}

// RedictAsRedis takes Redict's name out of its errors.
func RedictAsRedis(text string) string {
	return strings.NewReplacer("Redict", "Redis", "redict", "redis").Replace(text)
}
