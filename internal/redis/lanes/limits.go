package lanes

import (
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

// limits are the settings for which the upstream closes a connection.
type limits struct {
	idleTimeout atomic.Int64 // in seconds; 0 for none, -1 if unknown
	maxBulk     atomic.Int64
	// slowMicros and slowEntries are no limits, but are read with them.
	slowMicros, slowEntries atomic.Int64
	// boundsOutput means that it closes a client whose replies take too much memory.
	boundsOutput  atomic.Bool
	readingLimits sync.Mutex
}

var limitNames = []string{
	"timeout", "proto-max-bulk-len", "client-query-buffer-limit", "client-output-buffer-limit", "maxmemory-clients",
	"slowlog-log-slower-than", "slowlog-max-len",
}

// readLimits learns them, if conn's user may ask.
func (p *Pool) readLimits(conn *wire.Conn) {
	if !p.Capabilities.Has(upstream.Config) {
		return
	}
	var questions [][]string
	for _, name := range limitNames { // one each, for Redis 6
		questions = append(questions, []string{"CONFIG", "GET", name})
	}
	p.readingLimits.Lock() // or an older answer could be stored last
	defer p.readingLimits.Unlock()
	replies, err := conn.Pipeline(questions...)
	if err != nil {
		return
	}
	setting := func(name string) string { return replies[slices.Index(limitNames, name)].Field(name).Text() }
	for _, name := range limitNames {
		p.noteNumber(name, setting(name))
	}
	var longest []int64
	for _, name := range []string{"proto-max-bulk-len", "client-query-buffer-limit"} {
		if bytes, err := strconv.ParseInt(setting(name), 10, 64); err == nil && bytes > 0 {
			longest = append(longest, bytes)
		}
	}
	if longest != nil {
		p.maxBulk.Store(slices.Min(longest))
	}
	_, normal, _ := strings.Cut(setting("client-output-buffer-limit"), "normal ")
	p.boundsOutput.Store(normal != "" && !strings.HasPrefix(normal, "0 0 ") || strings.Trim(setting("maxmemory-clients"), "0%") != "")
}

// noteNumber reports whether a setting is one of those that are kept as they are.
func (p *Pool) noteNumber(name, value string) bool {
	kept := map[string]*atomic.Int64{"timeout": &p.idleTimeout, "slowlog-log-slower-than": &p.slowMicros, "slowlog-max-len": &p.slowEntries}[name]
	n, err := strconv.ParseInt(value, 10, 64)
	if kept != nil && err == nil {
		kept.Store(n)
	}
	return kept != nil && err == nil
}

// SlowLog returns from how many microseconds on SLOWLOG takes a command, which is negative for never, and how many it keeps.
func (p *Pool) SlowLog() (micros int64, entries int) {
	return p.slowMicros.Load(), int(p.slowEntries.Load())
}

// NoteSetting takes note that a client has changed one of the upstream's settings.
func (p *Pool) NoteSetting(name, value string) {
	name = strings.ToLower(name)
	switch {
	case p.noteNumber(name, value): // also if luagate's own user may not ask
	case name == "requirepass":
		p.ACLChanged()
	case slices.Contains(limitNames, name):
		if lane, err := p.Lane(p.OwnKey()); err == nil {
			p.readLimits(lane.Conn)
		}
	}
}

// BoundsOutput reports whether a large reply could make the upstream close a connection.
func (p *Pool) BoundsOutput() bool { return p.boundsOutput.Load() }

// MayCloseIdle reports whether the upstream has, or may have, an idle timeout.
func (p *Pool) MayCloseIdle() bool { return p.idleTimeout.Load() != 0 }

// MaxBulk returns the longest string that the upstream takes, as far as is known.
func (p *Pool) MaxBulk() int { return int(p.maxBulk.Load()) }
