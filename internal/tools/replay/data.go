package replay

import (
	"context"
	"errors"
	"fmt"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/store/dataset"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/internal/tools/replay/show"
	"github.com/luagate/luagate/upstream"
)

// openData reaches the target itself, past any gate.
func (t *target) openData(ctx context.Context) (*dataset.Server, error) {
	return dataset.Open(ctx, t.direct, t.capabilities, t.Timeout)
}

// hasKeys is false also if the target does not tell.
func (t *target) hasKeys(ctx context.Context) bool {
	server, err := t.openData(ctx)
	if err != nil {
		return false
	}
	defer server.Close()
	found := errors.New("a key")
	return errors.Is(server.Scan(func(int, []string) error { return found }), found)
}

// loadData sends the input's starting data, and returns once the target has all of it.
func loadData(ctx context.Context, plan *planner, g *judge, expiry *deadlines) error {
	c := newClient(ctx, plan.target, g)
	defer c.close()
	err := plan.input.EachData(ctx, func(record *capture.Record) error {
		j := plan.takeData(record)
		if j == nil {
			return plan.target.Replacements.Err()
		}
		expiry.noteData(record.DB, record.Args)
		return c.play(j)
	})
	if err != nil {
		return err
	}
	return c.drain()
}

// takeData returns nil for a command that is skipped.
func (p *planner) takeData(record *capture.Record) *job {
	r := &request{Record: record}
	r.cmd, r.name = p.lookup(record.Args)
	reason := p.target.forbids(r.cmd, r.name, r.Args)
	if r.cmd != nil && r.cmd.Is(command.Scripting) && string(r.Args[len(r.Args)-1]) == capture.Redacted {
		reason = report.Credentials
	}
	if reason != "" {
		p.tally.Skip(reason, r.name)
		return nil
	}
	p.scripts.observe(r)
	args := p.withReplacedLibrary(r, r.Args)
	if r.cmd != nil {
		args = p.parking.parkData(r.cmd, args)
	}
	r.steps = []step{{args: args}}
	return &job{db: r.DB, protocol: r.Protocol, requests: []*request{r}, startingData: true}
}

// reference is the server of --compare-data.
type reference struct {
	endpoint     upstream.Endpoint
	capabilities *upstream.Capabilities
}

// findReference runs before the replay, so that a mistake shows before the target changes.
func findReference(ctx context.Context, t *target) (r *reference, err error) {
	if t.CompareWith == nil {
		return nil, nil
	}
	r = new(reference)
	if r.endpoint, r.capabilities, err = probe(ctx, *t.CompareWith); err != nil {
		if explained := lanes.ExplainRefusal(*t.CompareWith, err); explained != nil {
			err = explained
		}
		return nil, fmt.Errorf("--compare-data: cannot use %s: %w", t.CompareWith, err)
	}
	if r.endpoint.Address == t.direct.Address {
		return nil, errors.New("--compare-data names the target itself")
	}
	return r, nil
}

func (r *reference) compare(ctx context.Context, t *target, tally *report.Tally) error {
	theirs, err := dataset.Open(ctx, r.endpoint, r.capabilities, t.Timeout)
	if err != nil {
		return err
	}
	defer theirs.Close()
	ours, err := t.openData(ctx)
	if err != nil {
		return err
	}
	defer ours.Close()
	tally.BeginFinalData()
	return dataset.Compare(theirs, ours, func(key dataset.Key, want, got dataset.Summary) {
		var cause report.Cause
		switch {
		case !want.Exists() && got.Expires: // the replay has set its TTL later, so it may have expired there
			tally.SkipKey()
			return
		case want.Exists() && !got.Exists():
			cause = report.KeyMissing
		case !want.Exists() && got.Exists():
			cause = report.KeyExtra
		case !want.SameValue(got):
			cause = report.KeyValue
		case want.Expires != got.Expires:
			cause = report.KeyTTL
		}
		tally.AddKey(cause, func() report.Example {
			name := show.Request(command.Args(key.Name), report.Width)
			return report.Example{Request: fmt.Sprintf("db %d, key %s", key.DB, name), Recorded: describe(want), Replayed: describe(got)}
		})
	})
}

func describe(s dataset.Summary) string {
	if !s.Exists() {
		return "(no key)"
	}
	ttl := "no TTL"
	if s.Expires {
		ttl = "a TTL"
	}
	return fmt.Sprintf("%s (%s, %s)", show.Request(s.Start, report.Width), show.Count(int64(s.Items), "item"), ttl)
}
