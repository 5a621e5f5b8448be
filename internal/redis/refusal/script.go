package refusal

import (
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
)

// Refusals of a script or of one of its calls, in the words of Redis 7.0.15.
var (
	BusyScript      = fixed("BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.")
	BusyFunction    = fixed("BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE.")
	NoScript        = fixed("NOSCRIPT No matching script. Please use EVAL.")
	NoFunction      = fixed("ERR Function not found")
	KeyDenied       = fixed("NOPERM this user has no permissions to access one of the keys used as arguments")
	ReadOnlyReplica = fixed("READONLY You can't write against a read only replica.")
	CallDenied      = fixed("ERR The user executing the script can't run this command or subcommand")
	ChannelDenied   = fixed("ERR The user executing the script can't publish to the channel mentioned in the command")
	CallKeyDenied   = fixed("ERR The user executing the script can't access at least one of the keys " +
		"mentioned in the command arguments")
	NonLocalKey     = fixed("ERR Script attempted to access a non local key in a cluster node")
	CrossSlot       = fixed("ERR Script attempted to access keys that do not hash to the same slot")
	ClusterDown     = fixed("ERR Script attempted to execute a command while the cluster is down")
	ClusterReadOnly = fixed("ERR Script attempted to execute a write command while the cluster is down and readonly")
)

// SlotNotServed is what later servers say in place of NonLocalKey, if no node has the key.
var SlotNotServed = fixed("ERR Script attempted to access a slot not served")

// CallCrossesSlots is what they say in its place, if the keys of one call are in several slots.
func CallCrossesSlots(command string) resp.Value {
	return resp.NewError(callPrefix + command + "' in script attempted to access keys that don't hash to the same slot")
}

// Killed is text, as the engine adds the place where the script was.
const Killed = killedPrefix + " by user with SCRIPT KILL..."

// MemoryLimit is text, as Killed is.
func MemoryLimit(limit int64) string {
	return exceededPrefix + " its memory limit of " + strconv.FormatInt(limit, 10) + " bytes"
}

// MemoryTotal is for the largest run or compile, when all together need too much.
func MemoryTotal(limit int64) string {
	return exceededPrefix + " the " + strconv.FormatInt(limit, 10) + " bytes that all scripts share (--script-memory-total), and was the largest"
}

// Ended words an error that has ended a script or a transaction.
func Ended(cause error, wrote bool) resp.Value {
	if wrote {
		return resp.NewError(endedPrefix + cause.Error() + "; writes may have been applied")
	}
	return resp.NewError(endedPrefix + cause.Error() + nothingApplied)
}

// Unapplied is an error of the upstream's or the engine's, for a run whose writes were all dropped.
func Unapplied(text string) resp.Value {
	return resp.NewError(strings.TrimSuffix(text, ".") + nothingApplied)
}

// Unlogged is Ended for writes that the journal did not take.
func Unlogged(cause error) resp.Value {
	return resp.NewError(unloggedPrefix + cause.Error() + "; the writes were applied to the upstream")
}

// KeyPolicy refuses what a key policy forbids.
func KeyPolicy(problem, policy string) resp.Value {
	return resp.NewError("ERR " + problem + ", " + keyPolicyClause + " " + policy + " forbids")
}

// OutOfReach refuses a call that the analysis of its script did not foresee.
func OutOfReach(command string) resp.Value {
	return resp.NewError(ownPrefix + " took this script to use only its KEYS, but it calls " + command +
		" on another key: please report this bug")
}

// CannotStore says that an action on the state directory has failed.
func CannotStore(action string, cause error) resp.Value {
	return resp.NewError("MISCONF luagate cannot " + action + ": " + cause.Error())
}
