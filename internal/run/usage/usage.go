// Package usage counts what clients ask of luagate, and adds what the upstream
// cannot know of that to its INFO and SLOWLOG. It knows nothing of connections.
package usage

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// Origin is a client as its operator knows it. It does not change.
type Origin struct{ Address, Name string }

// Usage is all counts of one proxy. Any goroutine may use it, from its zero value on.
type Usage struct {
	Latencies Latencies
	Slow      SlowLog

	mu       sync.Mutex // guards the rest
	commands map[string]*calls
	errors   map[string]int64
	// errorTotal also counts those whose codes have found no room.
	errorTotal int64
}

type calls struct {
	ran, rejected, failed int64
	time                  time.Duration
}

var rejections = strings.Fields("NOAUTH NOPERM OOM BUSY LOADING MOVED ASK REDIRECT CROSSSLOT CLUSTERDOWN TRYAGAIN " +
	"READONLY MASTERDOWN MISCONF NOREPLICAS")

// IsRejection reports whether a reply says that its command did not run at all.
func IsRejection(reply resp.Value) bool {
	if !reply.IsError() {
		return false
	}
	text := reply.Text()
	return !strings.Contains(text, " script: ") && (slices.ContainsFunc(rejections, reply.HasCode) || wire.IsUnknownCommand(reply) ||
		strings.HasPrefix(text, "ERR wrong number of arguments for") || strings.HasPrefix(text, "ERR unknown subcommand") ||
		strings.HasPrefix(text, "ERR Can't execute") || strings.HasPrefix(text, "ERR Replica can't"))
}

// Count takes in a command that luagate has answered in the upstream's place.
// ran says that it is known not to have been rejected.
func (u *Usage) Count(name string, took time.Duration, reply resp.Value, ran bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	c := u.commands[name]
	if c == nil {
		if c = new(calls); u.commands == nil {
			u.commands = map[string]*calls{}
		}
		u.commands[name] = c
	}
	if !ran && IsRejection(reply) {
		c.rejected++
		return
	}
	if c.ran, c.time = c.ran+1, c.time+took; reply.IsError() {
		c.failed++
	}
}

// maxCodes bounds the kinds of errors, as scripts make up their own.
const maxCodes = 128

// CountError takes in a reply of luagate's own, if that is an error.
func (u *Usage) CountError(reply resp.Value) {
	if !reply.IsError() {
		return
	}
	const longest = 32
	code, _, hasText := strings.Cut(reply.Text(), " ")
	if !hasText || len(code) >= longest {
		code = "ERR"
	}
	code = strings.NewReplacer(":", "_", "#", "_").Replace(code) // which mean something in INFO
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.errorTotal++; u.errors == nil {
		u.errors = map[string]int64{}
	}
	if u.errors[code] > 0 || len(u.errors) < maxCodes {
		u.errors[code]++
	}
}

// Reset serves CONFIG RESETSTAT.
func (u *Usage) Reset() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.commands, u.errors, u.errorTotal = nil, nil, 0
}

// AddToInfo returns the upstream's INFO with these counts added to its own.
func (u *Usage) AddToInfo(info string) string {
	u.mu.Lock()
	defer u.mu.Unlock()
	sections := strings.Split(info, "\r\n\r\n")
	for i, section := range sections {
		body := strings.TrimSuffix(section, "\r\n")
		lines := strings.Split(body, "\r\n")
		switch lines[0] {
		case "# Commandstats":
			for _, name := range slices.Sorted(maps.Keys(u.commands)) {
				lines = change(lines, "cmdstat_"+name+":", u.commands[name].addTo)
			}
		case "# Errorstats":
			for _, code := range slices.Sorted(maps.Keys(u.errors)) {
				lines = change(lines, "errorstat_"+code+":count=", plus(u.errors[code]))
			}
		case "# Stats":
			var ran int64
			for _, c := range u.commands {
				ran += c.ran
			}
			lines = change(change(lines, "total_commands_processed:", plus(ran)), "total_error_replies:", plus(u.errorTotal))
		}
		sections[i] = strings.Join(lines, "\r\n") + section[len(body):]
	}
	return strings.Join(sections, "\r\n\r\n")
}

// change replaces what follows a label. A line that is missing is added, as if that were empty.
func change(lines []string, label string, replace func(string) string) []string {
	at := slices.IndexFunc(lines, func(line string) bool { return strings.HasPrefix(line, label) })
	if at < 0 {
		at, lines = len(lines), append(lines, label)
	}
	lines[at] = label + replace(lines[at][len(label):])
	return lines
}

func plus(n int64) func(string) string {
	return func(text string) string {
		theirs, _ := strconv.ParseInt(text, 10, 64)
		return strconv.FormatInt(theirs+n, 10)
	}
}

func (c *calls) addTo(fields string) string {
	theirs := map[string]int64{}
	for field := range strings.SplitSeq(fields, ",") {
		name, value, _ := strings.Cut(field, "=")
		theirs[name], _ = strconv.ParseInt(value, 10, 64)
	}
	ran, micros := theirs["calls"]+c.ran, theirs["usec"]+c.time.Microseconds()
	return "calls=" + strconv.FormatInt(ran, 10) + ",usec=" + strconv.FormatInt(micros, 10) +
		",usec_per_call=" + strconv.FormatFloat(float64(micros)/float64(cmp.Or(ran, 1)), 'f', 2, 64) +
		",rejected_calls=" + strconv.FormatInt(theirs["rejected_calls"]+c.rejected, 10) +
		",failed_calls=" + strconv.FormatInt(theirs["failed_calls"]+c.failed, 10)
}
