package replay

import (
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/tools/replay/compare"
	"github.com/luagate/luagate/internal/tools/replay/report"
)

// request is a recorded request, and the steps that stand for it.
type request struct {
	*capture.Record
	position int64
	cmd      *command.Command // nil if unknown or malformed
	name     string
	// result is the recorded reply, which for a queued command is part of EXEC's. It may be unknown.
	result resp.Value
	// run is nil unless it ran a script whose calls are known.
	run     *capture.Run
	script  report.Script
	body    string // of the script, if it is known
	byCalls bool
	// waited means that its recorded latency is its client's doing.
	waited bool
	steps  []step
}

// step is a command to send, and what is expected of it.
type step struct {
	args [][]byte
	want resp.Value // nil if unknown
	rule compare.Rule
	// call counts a script's calls from 1. It is 0 for any other step.
	call int
	// quiet marks a step whose reply means nothing.
	quiet bool
	// replaced marks the run of a replacement.
	replaced bool
	got      resp.Value
}

type jobKind uint8

const (
	dataJob jobKind = iota
	// subscriptionJob goes over a connection that does nothing else.
	subscriptionJob
	// resetJob ends a connection's subscriptions, and closeJob all of it.
	resetJob
	closeJob
)

// job is what is sent in one piece. It needs nothing of its connection but the
// database and protocol, so any connection can take it.
type job struct {
	kind     jobKind
	conn     uint64
	db       int
	protocol resp.Protocol
	requests []*request
	// wrapped puts the steps between MULTI and EXEC.
	wrapped bool
	// startingData marks a job that is no request.
	startingData bool
	// multi and exec are set for a recorded transaction.
	multi, exec *request

	loads []load
	seeds []int32
	// selects and greets mean that it may change the database and the protocol.
	selects, greets bool
}

// load is a script or library that a job needs, and that the input may never load.
type load struct {
	sha, body string
	library   bool
	// replaces lets a library take the place of one that the target has.
	replaces bool
}

// first and last return the requests at the job's two ends in the input.
func (j *job) first() *request {
	if j.multi != nil {
		return j.multi
	}
	return j.requests[0]
}

func (j *job) last() *request {
	if j.exec != nil {
		return j.exec
	}
	return j.requests[0]
}

func (j *job) size() int {
	const perRequest = 384
	size := perRequest
	for _, r := range j.requests {
		size += perRequest + r.Size()
	}
	if j.exec != nil {
		size += j.exec.Size()
	}
	return size
}

// eachEffect visits the commands that the job ran when it was recorded: its own, and its scripts' calls.
func (j *job) eachEffect(visit func(db int, args [][]byte, reply resp.Value)) {
	follow := func(db *int, args [][]byte, reply resp.Value) {
		if n, ok := selectedDB(args); ok && !reply.IsError() {
			*db = n
		}
		visit(*db, args, reply)
	}
	db := j.db
	for _, r := range j.requests {
		if r.run == nil {
			follow(&db, r.Args, r.result)
			continue
		}
		scriptDB := db
		for _, call := range r.run.Calls {
			if !call.Check {
				follow(&scriptDB, call.Args, call.Reply)
			}
		}
	}
}

func selectedDB(args [][]byte) (int, bool) {
	if len(args) != 2 || !command.Equal(args[0], "select") {
		return 0, false
	}
	db, ok := resp.ParseInt(args[1])
	return int(db), ok
}

// ownJob returns a job for a command that is not in the input.
func ownJob(db int, protocol resp.Protocol, args [][]byte) *job {
	r := &request{Record: &capture.Record{Args: args}, steps: []step{{args: args}}}
	return &job{db: db, protocol: protocol, requests: []*request{r}}
}
