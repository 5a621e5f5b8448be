package monitoring

import (
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/run/usage"
	"github.com/luagate/luagate/internal/serve/front"
	"github.com/luagate/luagate/internal/store/journal"
)

// collector reads the figures at each scrape, so metrics cost a request nothing.
// The series are bounded because the server tracks script.MaxTrackedScripts.
type collector struct {
	source  Source
	version string
}

// Describe names nothing: which series there are depends on what has run.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	figures := c.source.Figures()
	series{out, prometheus.Labels{"version": c.version}}.gauge("build_info", "Always 1, with the version of luagate as a label.", 1)
	series{out: out}.ofServer(figures)
	for _, replies := range figures.Commands {
		series{out, prometheus.Labels{"command": strings.ToValidUTF8(replies.Command, "?")}}.ofCommand(replies)
	}
	for _, stats := range figures.Scripts {
		series{out, prometheus.Labels{"sha": stats.SHA}}.ofScript(&stats)
	}
	for i, mirror := range figures.Journal.Mirrors {
		// Two mirrors can share an address, and a socket's path need not be UTF-8.
		labels := prometheus.Labels{"mirror": strconv.Itoa(i), "address": strings.ToValidUTF8(mirror.Address, "?")}
		series{out, labels}.ofMirror(mirror)
	}
}

// series emits the metrics that share a set of labels.
type series struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (s series) ofServer(f front.Figures) {
	s.flag("ready", "1 while luagate serves commands, 0 while its upstream is away or it stands by.", f.Ready)
	s.gauge("clients", "Clients that are connected to luagate.", float64(f.Clients))
	s.gauge("blocked_clients", "Clients in a blocking command.", float64(f.BlockedClients))
	s.counter("rejected_clients_total", "Clients turned away by --max-clients.", float64(f.RejectedClients))
	s.gauge("lanes", "Open connections to the upstream that clients share.", float64(f.Lanes))
	s.counter("lanes_opened_total", "Shared connections to the upstream that were opened, also after a loss or a minute of disuse.", float64(f.LanesOpened))
	s.counter("upstream_reconnects_total", "Times that luagate has lost its upstream and got it back, failovers included.", float64(f.Reconnects))
	s.gauge("locks_held", "Commands and scripts that hold locks on hash slots.", float64(f.LocksHeld))
	s.gauge("locks_awaited", "Commands and scripts that wait for locks on hash slots.", float64(f.LocksAwaited))
	s.counter("lock_waits_total", "Ended waits of commands and scripts for a lock on a hash slot.", float64(f.LockWaits))
	s.counter("lock_wait_seconds_total", "Time that commands and scripts have waited for locks on hash slots.", f.LockWaitTime.Seconds())
	s.gauge("scripts_running", "Scripts that have yet to answer.", float64(f.RunningScripts))
	s.flag("scripts_busy", "1 while a script is past --busy-reply-threshold.", f.Busy)
	s.gauge("scripts_cached", "Scripts that EVALSHA can run.", float64(f.CachedScripts))
	s.gauge("script_cache_bytes", "Memory of the cached scripts, as counted against --script-cache.", float64(f.CacheBytes))
	s.counter("roaming_runs_total", "Runs of scripts that may use keys which they did not declare.", float64(f.RoamingRuns))
	s.counter("group_commits_total", "Commits that several runs of scripts have shared.", float64(f.GroupCommits))
	s.counter("wrong_guesses_total", "Guessed answers of the upstream that have made a script start over.", float64(f.WrongGuesses))
	s.flag("recording", "1 while traffic is being recorded.", f.Recording.Active)
	s.flag("recording_failed", "1 if the last recording stopped by itself.", f.Recording.Error != "")
	if file := f.Journal.File; file.Enabled {
		s.gauge("journal_bytes", "Size of the journal's file.", float64(file.Size))
		s.flag("journal_failing", "1 while writes are refused because the journal cannot be written.", file.LastError != "")
		s.flag("journal_uncertain", "1 if the journal may lack writes.", file.Uncertain != "")
	}
}

func (s series) ofCommand(r usage.Replies) {
	s.counter("commands_total", "Commands of clients that luagate has answered, not counting the calls of scripts.", float64(r.Latencies.Count()))
	s.counter("command_errors_total", "Commands of clients that were answered with an error.", float64(r.Errors))
	if !r.Waits {
		s.histogram("command_duration_seconds", "Time from reading a command to having its reply. Blocking commands and WAIT are left out.",
			r.Latencies, r.Time)
	}
}

func (s series) ofScript(f *script.Figures) {
	s.histogram("script_duration_seconds", "Time from the start of a script's run to its reply.", f.Latencies, f.Time)
	s.counter("script_runs_total", "Runs of a script that have ended.", float64(f.Runs))
	s.counter("script_errors_total", "Runs of a script that answered with an error.", float64(f.Errors))
	s.counter("script_round_trips_total", "Round trips to the upstream that a script's runs have made.", float64(f.RoundTrips))
	s.counter("script_roaming_runs_total", "Runs of a script that may use keys which it did not declare.", float64(f.Roamed))
	s.counter("script_restarts_total", "Times that a run of a script has started over, unseen by its client.", float64(f.Restarts))
	s.counter("script_conflicts_total", "Tries of a script that were undone as another client had changed its keys, with --isolation watch.",
		float64(f.Conflicts))
	s.counter("script_mismatches_total", "Runs of a script whose commit the upstream answered otherwise than luagate had told the script.",
		float64(f.Mismatches))
	for cause := txn.NoEarlyWrite + 1; cause < txn.Causes; cause++ {
		if n := f.EarlyWrites[cause]; n > 0 || cause == txn.Uncovered { // so that each script has a series
			series{s.out, prometheus.Labels{"sha": f.SHA, "cause": cause.String()}}.counter("script_early_writes_total",
				"Runs of a script that sent writes before their end, and so were not all or nothing.", float64(n))
		}
	}
}

func (s series) ofMirror(m journal.MirrorStatus) {
	s.flag("mirror_connected", "1 while the mirror is connected.", m.Connected)
	s.flag("mirror_diverged", "1 once the mirror has missed a write.", m.Diverged)
	s.counter("mirror_lost_entries_total", "Entries of writes for the mirror that were dropped, refused or left unanswered.", float64(m.Lost))
	s.gauge("mirror_backlog_entries", "Entries of writes that the mirror has yet to confirm.", float64(m.BacklogEntries))
	s.gauge("mirror_backlog_bytes", "Size of the writes that the mirror has yet to confirm.", float64(m.BacklogBytes))
	s.gauge("mirror_lag_seconds", "Age of the oldest write that the mirror has yet to confirm.", m.Lag.Seconds())
}

func (s series) describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("luagate_"+name, help, nil, s.labels)
}

func (s series) counter(name, help string, value float64) {
	s.out <- prometheus.MustNewConstMetric(s.describe(name, help), prometheus.CounterValue, value)
}

func (s series) gauge(name, help string, value float64) {
	s.out <- prometheus.MustNewConstMetric(s.describe(name, help), prometheus.GaugeValue, value)
}

func (s series) histogram(name, help string, latencies usage.Buckets, sum time.Duration) {
	buckets, within := map[float64]uint64{}, uint64(0)
	for i, bound := range usage.LatencyBounds {
		within += uint64(latencies[i])
		buckets[bound.Seconds()] = within
	}
	s.out <- prometheus.MustNewConstHistogram(s.describe(name, help), uint64(latencies.Count()), sum.Seconds(), buckets)
}

func (s series) flag(name, help string, on bool) {
	value := 0.0
	if on {
		value = 1
	}
	s.gauge(name, help, value)
}
