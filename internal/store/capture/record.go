// Package capture is the recording format: it writes and reads files of
// requests and their replies. It knows nothing of proxies or of replay.
package capture

import (
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
)

// Record is one request and its reply. Records stand in an order in which the
// upstream could have applied them, and those of one connection in its own order.
type Record struct {
	// Time is when the request arrived, and Latency how long its reply took.
	Time    time.Time
	Latency time.Duration
	// Conn is unique within a recording.
	Conn uint64
	// DB and Protocol are the connection's as the request arrived.
	DB       int
	Protocol resp.Protocol
	// Args is empty if the record says that the connection has closed.
	Args [][]byte
	// Reply is empty if there was none. For SUBSCRIBE and its kin it is the first frame.
	Reply resp.Value
	// Runs has the script that an EVAL, EVALSHA or FCALL ran, or those of an EXEC.
	Runs []Run
}

// Run is one run of a script or function.
type Run struct {
	// SHA is that of Body, which for a function is its library's code.
	SHA, Body string
	// Function is empty for a script.
	Function   string
	Keys, Args [][]byte
	Seed       int32
	// Strict means that it ran under strict determinism.
	Strict bool
	Calls  []Call
	Reply  resp.Value
}

// Call is one redis.call, redis.pcall or redis.acl_check_cmd.
type Call struct {
	Args [][]byte
	// Reply is as the script got it, or would have if it had looked.
	Reply resp.Value
	// Check marks redis.acl_check_cmd.
	Check bool
}

// Size returns roughly how many bytes of memory the record holds. Bodies are
// left out, as records share them.
func (r *Record) Size() int {
	const perRecord, perRun, perCall = 160, 192, 56
	size := perRecord + listSize(r.Args) + len(r.Reply)
	for i := range r.Runs {
		run := &r.Runs[i]
		size += perRun + len(run.Reply)
		for _, call := range run.Calls {
			size += perCall + listSize(call.Args) + len(call.Reply)
		}
	}
	return size
}

func listSize(items [][]byte) int {
	const perItem = 24
	size := perItem * len(items)
	for _, item := range items {
		size += len(item)
	}
	return size
}
