package txn

import (
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/run/view"
)

// A client that tracks keys must hear when one that its script has read changes.
// The reads went elsewhere, or nowhere, so each is repeated on the client's own
// connection: in front of the commit if that writes the key later, and else behind it.

// trackedRead is a read, and how many calls the buffer had in front of it.
type trackedRead struct {
	*call
	position int
}

func (t *Txn) noteRead(c *call) {
	if c.Command.Is(command.ReadOnly) && len(c.Keys) > 0 && t.client.Tracks() {
		t.job.tracked = append(t.job.tracked, trackedRead{c, len(t.buffer.calls)})
	}
}

// trackOverwritten tracks the reads that some calls at the front of the buffer will outdate.
func (t *Txn) trackOverwritten(calls []*call) {
	if len(t.job.tracked) == 0 {
		return
	}
	lastWrite := map[*view.Key]int{}
	for i, c := range calls {
		for _, k := range c.Keys {
			if c.changes() {
				lastWrite[k] = i + 1
			}
		}
	}
	t.job.tracked = slices.DeleteFunc(t.job.tracked, func(read trackedRead) bool {
		overwritten := slices.ContainsFunc(read.Keys, func(k *view.Key) bool { return lastWrite[k] > read.position })
		if overwritten {
			t.track(read)
		}
		return overwritten
	})
}

func (t *Txn) trackRest(job *Job) {
	for _, read := range job.tracked {
		t.track(read)
	}
	job.tracked = nil
}

func (t *Txn) track(read trackedRead) {
	if t.err != nil {
		return
	}
	if err := t.client.Track(read.db, read.Args); err != nil {
		t.err = &LostError{err}
	}
}
