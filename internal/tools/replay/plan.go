package replay

import (
	"bytes"
	"context"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/tools/replay/compare"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/internal/tools/replay/show"
	"github.com/luagate/luagate/internal/tools/replay/source"
)

// planner turns records into jobs, and counts those that become none.
type planner struct {
	target   *target
	input    *source.Source
	format   source.Format
	tally    *report.Tally
	position int64
	// clock is the time of the latest request, and at that of the one in hand.
	clock, at time.Time
	parking   *parking
	// open has the transactions that await their EXEC, by connection: the MULTI, then what it has queued.
	open    map[uint64][]*request
	scripts *scriptBook
}

func newPlanner(ctx context.Context, t *target, input *source.Source, tally *report.Tally) *planner {
	holds := func(script report.Script) bool { return t.holds(ctx, script) }
	return &planner{
		target: t, input: input, format: input.Format, tally: tally, parking: newParking(input.Format, t.Speed),
		open: map[uint64][]*request{}, scripts: newScriptBook(holds),
	}
}

// take returns the job that a record completes, or nil.
func (p *planner) take(record *capture.Record) *job {
	if len(record.Args) == 0 {
		p.abandon(record.Conn)
		return &job{kind: closeJob, conn: record.Conn}
	}
	p.position++
	if p.at = record.Time; p.at.After(p.clock) {
		p.clock = p.at
	}
	r := &request{Record: record, position: p.position, result: record.Reply}
	r.cmd, r.name = p.lookup(record.Args)
	queued, inTransaction := p.open[r.Conn]
	switch {
	case r.name == "exec" && r.cmd != nil, r.name == "discard" && inTransaction && !r.Reply.IsError():
		return p.endTransaction(r, queued)
	case r.name == "multi" && r.cmd != nil && !inTransaction && !r.Reply.IsError():
		p.open[r.Conn] = []*request{r}
	case r.name == "reset" && !r.Reply.IsError():
		p.abandon(r.Conn)
		p.tally.Skip(report.Connection, r.name)
		return &job{kind: resetJob, conn: r.Conn}
	case inTransaction && p.wasQueued(r):
		p.open[r.Conn] = append(queued, r)
	case inTransaction, r.name == "multi", r.name == "discard", bytes.Equal(r.Reply, resp.Queued) && r.Runs == nil:
		p.tally.Skip(report.NotApplied, r.name)
	default:
		return p.single(r)
	}
	return nil
}

// lookup returns a nil command for a call that Redis would refuse on sight.
func (p *planner) lookup(args [][]byte) (*command.Command, string) {
	cmd := command.TableOf(p.target.capabilities).Lookup(args)
	name := show.Name(cmd, args)
	if cmd != nil && !cmd.Accepts(len(args)) {
		cmd = nil
	}
	return cmd, name
}

func (p *planner) wasQueued(r *request) bool {
	if p.format == source.Recording {
		return bytes.Equal(r.Reply, resp.Queued)
	}
	return r.cmd == nil || !r.cmd.Is(command.Immediate)
}

// abandon gives up a connection's transaction, if it has one.
func (p *planner) abandon(conn uint64) {
	for _, r := range p.open[conn] {
		p.tally.Skip(report.NotApplied, r.name)
	}
	delete(p.open, conn)
}

// end gives up the transactions that the input leaves open.
func (p *planner) end() {
	for conn := range p.open {
		p.abandon(conn)
	}
}

// endTransaction follows the recorded outcome, and not WATCH, so what was not applied then is not now.
func (p *planner) endTransaction(end *request, queued []*request) *job {
	applied := end.name == "exec" && !end.Reply.IsNull() && !end.Reply.IsError()
	if p.format == source.Monitor {
		applied = len(queued) > 1 // it shows queued commands only as they run
	}
	if len(queued) == 0 || !applied && len(end.Runs) == 0 {
		p.abandon(end.Conn)
		p.tally.Skip(report.NotApplied, end.name)
		return nil
	}
	delete(p.open, end.Conn)
	multi, queued := queued[0], queued[1:]
	distribute(end, queued)
	j := &job{conn: end.Conn, db: multi.DB, protocol: multi.Protocol, wrapped: true, multi: multi, exec: end}
	for _, r := range queued {
		if subscribing[r.name] {
			p.tally.Skip(report.Connection, r.name)
		} else {
			p.add(j, r)
		}
	}
	return j
}

// distribute gives the queued requests their parts of EXEC's reply, where those can be told.
func distribute(exec *request, queued []*request) {
	var results []resp.Value
	if exec.Reply.Len() == len(queued) {
		results = exec.Reply.Items()
	}
	runs := exec.Runs
	for i, r := range queued {
		if r.result = nil; i < len(results) {
			r.result = results[i]
		}
		if subscribing[r.name] && len(r.Args) != 2 {
			results = nil // it may have answered with several frames
		}
		if len(runs) > 0 && ran(r, &runs[0]) {
			r.run, runs = &runs[0], runs[1:]
		}
	}
}

func (p *planner) single(r *request) *job {
	j := &job{conn: r.Conn, db: r.DB, protocol: r.Protocol}
	switch {
	case subscribing[r.name]:
		j.kind = subscriptionJob
	case r.name == "ping" && r.Reply.Len() > 0: // it was subscribed
		p.tally.Skip(report.Connection, r.name)
		return nil
	case r.cmd != nil && r.cmd.HasBlockForm() && p.format == source.Recording && (r.Reply == nil || r.Reply.IsNull()):
		// A wait that ended empty has no place in the order, and must take nothing now.
		if _, waits := r.cmd.ParseBlock(r.Args); waits {
			p.tally.Skip(report.NotApplied, r.name)
			return nil
		}
	}
	if !p.add(j, r) {
		return nil
	}
	j.wrapped = r.byCalls && p.target.transacts()
	p.limitWait(j, r)
	return j
}

// add gives a request its steps and puts it in a job, or else counts it as skipped.
func (p *planner) add(j *job, r *request) bool {
	if r.run == nil && len(r.Runs) > 0 {
		r.run = &r.Runs[0]
	}
	var reason report.Reason
	if r.cmd != nil && source.RunsScript(r.cmd) {
		reason = p.planScript(j, r)
	} else {
		reason = p.planCommand(j, r)
	}
	if reason != "" {
		p.tally.Skip(reason, r.name)
		return false
	}
	j.requests = append(j.requests, r)
	return true
}

func (p *planner) planCommand(j *job, r *request) report.Reason {
	args := r.Args
	if r.name == "hello" {
		args, j.greets = withoutAuth(args), true
	}
	p.scripts.observe(r)
	// An arity that the table refuses may suit the target.
	if reason := p.target.forbids(command.TableOf(p.target.capabilities).Lookup(args), r.name, args); reason != "" {
		return reason
	}
	if refusal.Is(r.result) {
		return report.NotApplied
	}
	r.steps = []step{p.stepFor(r.cmd, r.name, p.withReplacedLibrary(r, args), r.result)}
	switch r.name {
	case "select":
		j.selects = true
	case "watch": // it must not abort the transactions that share its connection
		r.steps = append(r.steps, step{args: command.Args("UNWATCH"), quiet: true})
	}
	return ""
}

func (p *planner) stepFor(cmd *command.Command, name string, args [][]byte, want resp.Value) step {
	s := step{args: args, want: want}
	if cmd == nil {
		return s
	}
	s.rule = compare.RuleFor(name, args)
	if name == "wait" || name == "waitaof" {
		s.args = withoutReplicas(args)
	}
	if pin := pins[name]; pin != nil && p.target.Speed == InOrder && want != nil && !want.IsError() && !want.IsNull() {
		pin(&s)
	}
	p.parking.protect(cmd, &s, p.at)
	return s
}
