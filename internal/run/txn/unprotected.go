package txn

import (
	"errors"
	"fmt"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
)

// With --isolation watch a job has one commit, and may rely only on what WATCH
// sees. One that needs more fails before it has written.

var (
	errNoRights = errors.New("--isolation watch needs WATCH, UNWATCH, MULTI and EXEC, which this user may not run: " +
		"allow them with ACL SETUSER <user> +@transaction")
	errFullAndUnseen = errors.New("--isolation watch needs CLIENT INFO to check a script's reads on a full upstream")
)

const (
	changeTheScript = "Change the script (luagate check shows the place), or use --isolation locks"
	useLocks        = "Use --isolation locks"
)

// obstacles says of each cause of an early write what its command does.
var obstacles = [Causes]string{
	Uncovered:  "has a result that luagate cannot work out before the commit",
	MayFail:    "may fail, and has a write behind it",
	Keyspace:   "reaches keys that it does not name",
	Connection: "needs a second commit, for another database, protocol or cluster slot",
	Size:       "makes the script's writes too large for one commit",
}

func unprotected(name, obstacle, wayOut string) error {
	return fmt.Errorf("--isolation watch cannot protect %s, which %s. %s", strings.ToUpper(strings.ReplaceAll(name, "|", " ")), obstacle, wayOut)
}

// BlindSpot says why WATCH does not cover the reply to a read, or is empty.
func BlindSpot(cmd *command.Command, allSlots bool) string {
	switch {
	case allSlots:
		return obstacles[Keyspace]
	case cmd.Name == "xpending" || strings.HasPrefix(cmd.Name, "xinfo"):
		return "reads a stream's groups, whose changes WATCH does not see"
	}
	return ""
}

// isProtected reports whether a job may make a call at all.
func (t *Txn) isProtected(c *call) bool {
	switch {
	case !t.watches() || t.usesView():
	case !t.job.Restartable:
		t.abandon(unprotected(c.Command.Name, "is called by a script that cannot start over: "+
			"a function whose library keeps state, or one in SCRIPT DEBUG SYNC", useLocks))
	default:
		t.abandon(errNoRights)
	}
	return t.job.err == nil
}

// refuseEarlyWrite names the call that would need one.
func (t *Txn) refuseEarlyWrite(cause Cause) {
	calls := t.buffer.calls
	culprit := calls[len(calls)-1]
	switch s := t.buffer.script; {
	case cause == MayFail && s != nil && s.stopper != nil:
		culprit = s.stopper
	case cause == Connection && t.reads.asker != nil:
		culprit = t.reads.asker
	}
	t.abandon(unprotected(culprit.Command.Name, obstacles[cause], changeTheScript))
}

// refuseCommit ends the job of a call that keeps the buffer from being one commit.
func (t *Txn) refuseCommit(c *call, obstacle string) {
	if len(t.group.jobs) > 1 {
		t.disband()
	} else {
		t.dropBuffer(unprotected(c.Command.Name, obstacle, changeTheScript))
	}
}
