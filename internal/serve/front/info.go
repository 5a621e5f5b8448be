package front

import (
	"crypto/subtle"
	"fmt"
	"runtime"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/system/quickio"
)

// completeInfo corrects the fields of INFO that luagate has taken over, and adds its section.
func (s *Server) completeInfo(r request, protocol resp.Protocol, reply resp.Value) resp.Value {
	if reply.IsError() {
		return reply
	}
	scripts, _ := s.scripts.Cache.Usage()
	libraries, functions := s.scripts.Functions.Counts()
	var info strings.Builder
	counted := false
	for line := range strings.Lines(s.usage.AddToInfo(reply.Text())) {
		switch name, value, _ := strings.Cut(strings.TrimSpace(line), ":"); name {
		case "blocked_clients":
			blocked, _ := strconv.Atoi(value)
			line = infoLine(name, blocked+s.waiters.Len())
		case "number_of_libraries":
			line = infoLine(name, libraries)
		case "number_of_functions":
			line = infoLine(name, functions)
		case "number_of_cached_scripts":
			line, counted = infoLine(name, scripts), true
		}
		info.WriteString(line)
	}
	if !counted && (len(r.args) == 1 || r.has("memory")) {
		info.WriteString(infoLine("number_of_cached_scripts", scripts))
	}
	if r.has("luagate") || r.has("all") || r.has("everything") {
		if info.Len() > 0 {
			info.WriteString("\r\n")
		}
		s.writeInfo(&info)
	}
	return resp.AppendVerbatim(nil, protocol, "txt", info.String())
}

// infoWhileLoading answers INFO luagate while there is no upstream to judge the client. That must be on
// this host, unless protected mode is off, or else have sent the password of luagate's own user if that has one.
func (c *client) infoWhileLoading(cmd *command.Command, r request) resp.Value {
	options := &c.server.options
	own := lanes.CurrentCredentials(options.Upstream)
	if cmd != nil && cmd.Name == "auth" && len(r.args) > 1 {
		c.knowsOwnPassword = subtle.ConstantTimeCompare(r.args[len(r.args)-1], []byte(own.Password)) == 1
	}
	mayAsk := c.knowsOwnPassword && own.Password != "" || !own.Given && (!options.ProtectedMode || quickio.IsLocal(c.socket.Conn))
	if !mayAsk || cmd == nil || cmd.Name != "info" || len(r.args) != 2 || !r.has("luagate") {
		return nil
	}
	var info strings.Builder
	c.server.writeInfo(&info)
	return resp.AppendBulk(nil, info.String())
}

// infoLine keeps a value on its line, whatever text it has.
func infoLine[T string | int | int64](name string, value T) string {
	return name + ":" + strings.NewReplacer("\r", " ", "\n", " ").Replace(fmt.Sprint(value)) + "\r\n"
}

func flag(on bool) int {
	if on {
		return 1
	}
	return 0
}

func (s *Server) writeInfo(info *strings.Builder) {
	f, determinism := s.Figures(), "effects"
	if s.options.Scripts.Strict {
		determinism = "strict"
	}
	isolation := "locks"
	if s.options.Watches {
		isolation = "watch"
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	lines := []string{
		"# Luagate\r\n",
		infoLine("luagate_version", s.options.Version),
		infoLine("luagate_uptime_seconds", int64(f.Uptime.Seconds())),
		infoLine("luagate_ready", flag(f.Ready)),
		infoLine("luagate_determinism", determinism),
		infoLine("luagate_isolation", isolation),
		infoLine("luagate_dialect", s.Dialect()),
		infoLine("luagate_key_policy", string(s.options.Scripts.KeyPolicy)),
		infoLine("luagate_clients", f.Clients),
		infoLine("luagate_blocked_clients", f.BlockedClients),
		infoLine("luagate_rejected_clients", f.RejectedClients),
		infoLine("luagate_lanes", f.Lanes),
		infoLine("luagate_upstream_reconnects", f.Reconnects),
		infoLine("luagate_goroutines", runtime.NumGoroutine()),
		infoLine("luagate_heap_bytes", int64(memory.HeapAlloc)),
		infoLine("luagate_locks_held", f.LocksHeld),
		infoLine("luagate_locks_awaited", f.LocksAwaited),
		infoLine("luagate_lock_waits", f.LockWaits),
		infoLine("luagate_lock_wait_usec", f.LockWaitTime.Microseconds()),
		infoLine("luagate_scripts_running", f.RunningScripts),
		infoLine("luagate_scripts_busy", flag(f.Busy)),
		infoLine("luagate_scripts_cached", f.CachedScripts),
		infoLine("luagate_script_cache_bytes", f.CacheBytes),
		infoLine("luagate_script_runs", f.AllScripts.Runs),
		infoLine("luagate_script_errors", f.AllScripts.Errors),
		infoLine("luagate_script_round_trips", f.AllScripts.RoundTrips),
		infoLine("luagate_script_restarts", f.AllScripts.Restarts),
		infoLine("luagate_script_conflicts", f.AllScripts.Conflicts),
		infoLine("luagate_script_early_writes", f.AllScripts.AllEarlyWrites()),
		infoLine("luagate_script_mismatches", f.AllScripts.Mismatches),
		infoLine("luagate_wrong_guesses", f.WrongGuesses),
		infoLine("luagate_group_commits", f.GroupCommits),
		infoLine("luagate_roaming_runs", f.RoamingRuns),
		infoLine("luagate_journal_enabled", flag(f.Journal.File.Enabled)),
		infoLine("luagate_journal_bytes", f.Journal.File.Size),
		infoLine("luagate_journal_error", f.Journal.File.LastError),
		infoLine("luagate_journal_uncertain", flag(f.Journal.File.Uncertain != "")),
		infoLine("luagate_recording", flag(f.Recording.Active)),
		infoLine("luagate_recording_error", f.Recording.Error),
		infoLine("luagate_mirrors", len(f.Journal.Mirrors)),
	}
	for i, m := range f.Journal.Mirrors {
		lines = append(lines, infoLine("luagate_mirror"+strconv.Itoa(i), fmt.Sprintf(
			"address=%s,connected=%d,diverged=%d,lost=%d,backlog_entries=%d,backlog_bytes=%d,lag_ms=%d",
			m.Address, flag(m.Connected), flag(m.Diverged), m.Lost, m.BacklogEntries, m.BacklogBytes, m.Lag.Milliseconds())))
	}
	info.WriteString(strings.Join(lines, ""))
}
