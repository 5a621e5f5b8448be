package monitoring

import (
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/txn"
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
	series{out, prometheus.Labels{"version": c.version}}.gauge("build_info", "Always 1.", 1)
	series{out: out}.ofServer(figures)
	for _, stats := range figures.Scripts {
		series{out, prometheus.Labels{"sha": stats.SHA}}.ofScript(stats)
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
	s.flag("ready", "1 while commands are being served.", f.Ready)
	s.gauge("clients", "Connected clients.", float64(f.Clients))
	s.gauge("blocked_clients", "Clients in a blocking command.", float64(f.BlockedClients))
	s.counter("rejected_clients_total", "Clients turned away by --max-clients.", float64(f.RejectedClients))
	s.gauge("lanes", "Shared connections to the upstream.", float64(f.Lanes))
	s.gauge("locks_held", "Commands and scripts that hold locks.", float64(f.LocksHeld))
	s.gauge("locks_awaited", "Commands and scripts that wait for locks.", float64(f.LocksAwaited))
	s.counter("lock_waits_total", "Waits for a lock that have ended.", float64(f.LockWaits))
	s.counter("lock_wait_seconds_total", "Time spent in those waits.", f.LockWaitTime.Seconds())
	s.gauge("scripts_running", "Scripts that have yet to answer.", float64(f.RunningScripts))
	s.flag("scripts_busy", "1 while a script is past --busy-reply-threshold.", f.Busy)
	s.gauge("scripts_cached", "Scripts that EVALSHA can run.", float64(f.CachedScripts))
	s.gauge("script_cache_bytes", "Memory counted against --script-cache.", float64(f.CacheBytes))
	s.counter("roaming_runs_total", "Runs of scripts that may use keys which they did not declare.", float64(f.RoamingRuns))
	s.counter("group_commits_total", "Commits that several runs of scripts have shared.", float64(f.GroupCommits))
	s.counter("wrong_guesses_total", "Guessed answers of the upstream that have made a script start over.", float64(f.WrongGuesses))
	s.flag("recording", "1 while traffic is being recorded.", f.Recording.Active)
	s.flag("recording_failed", "1 if the last recording stopped by itself.", f.Recording.Error != "")
	if file := f.Journal.File; file.Enabled {
		s.gauge("journal_bytes", "Size of the journal.", float64(file.Size))
		s.flag("journal_failing", "1 while writes are refused because the journal cannot be written.", file.LastError != "")
		s.flag("journal_uncertain", "1 if the journal may lack writes.", file.Uncertain != "")
	}
}

func (s series) ofScript(stats *script.Figures) {
	// A run is counted before its latency is, so reading in the other order
	// keeps every bucket within the count.
	buckets, within := map[float64]uint64{}, uint64(0)
	for i, bound := range script.LatencyBounds {
		within += uint64(stats.Latencies[i].Load())
		buckets[bound.Seconds()] = within
	}
	runs := stats.Runs.Load()
	s.out <- prometheus.MustNewConstHistogram(
		s.describe("script_duration_seconds", "Time from the start of a run to its reply."),
		uint64(runs), time.Duration(stats.Time.Load()).Seconds(), buckets)
	s.counter("script_runs_total", "Runs that have ended.", float64(runs))
	s.counter("script_errors_total", "Runs that answered with an error.", float64(stats.Errors.Load()))
	s.counter("script_round_trips_total", "Round trips to the upstream.", float64(stats.RoundTrips.Load()))
	s.counter("script_roaming_runs_total", "Runs of this script that roamed.", float64(stats.Roamed.Load()))
	s.counter("script_restarts_total", "Times that a run of this script has started over.", float64(stats.Restarts.Load()))
	s.counter("script_conflicts_total", "Tries of a script that were undone as another client had changed its keys, with --isolation watch.",
		float64(stats.Conflicts.Load()))
	s.counter("script_mismatches_total", "Runs whose commit the upstream answered otherwise than luagate had told the script.",
		float64(stats.Mismatches.Load()))
	for cause := txn.NoEarlyWrite + 1; cause < txn.Causes; cause++ {
		if n := stats.EarlyWrites[cause].Load(); n > 0 || cause == txn.Uncovered { // so that each script has a series
			series{s.out, prometheus.Labels{"sha": stats.SHA, "cause": cause.String()}}.counter("script_early_writes_total",
				"Runs that sent writes before their end, and so were not all or nothing.", float64(n))
		}
	}
}

func (s series) ofMirror(m journal.MirrorStatus) {
	s.flag("mirror_connected", "1 while the mirror is connected.", m.Connected)
	s.flag("mirror_diverged", "1 once the mirror has missed a write.", m.Diverged)
	s.counter("mirror_lost_entries_total", "Entries that were dropped, refused or left unanswered.", float64(m.Lost))
	s.gauge("mirror_backlog_entries", "Entries that the mirror has yet to confirm.", float64(m.BacklogEntries))
	s.gauge("mirror_backlog_bytes", "Size of those entries.", float64(m.BacklogBytes))
	s.gauge("mirror_lag_seconds", "Age of the oldest of them.", m.Lag.Seconds())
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

func (s series) flag(name, help string, on bool) {
	value := 0.0
	if on {
		value = 1
	}
	s.gauge(name, help, value)
}
