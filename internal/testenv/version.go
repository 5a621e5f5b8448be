package testenv

import (
	"os/exec"
	"regexp"
	"sync"
)

// MovingClock is the flag for a test whose scripts wait on TIME, which stands still in later dialects.
const MovingClock = "--dialect=redis-7.0"

// IsRedis70 reports whether the installed redis-server is the one whose replies the tests spell out.
// Later ones word and order some things otherwise.
var IsRedis70 = sync.OnceValue(func() bool {
	version, _ := exec.Command("redis-server", "--version").Output() // without one, the tests fail anyway
	return regexp.MustCompile(`^Redis server v=7\.0\.`).Match(version)
})

// ByVersion returns the first value for Redis 7.0, and the second for a later server.
func ByVersion[T any](redis70, later T) T {
	if IsRedis70() {
		return redis70
	}
	return later
}
