package script

import (
	"errors"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/access"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/txn"
)

// Replies in the words of Redis 7.0.15.
var (
	errBusyScript   = refusal.BusyScript
	errBusyFunction = refusal.BusyFunction
	errNotBusy      = resp.NewError("NOTBUSY No scripts in execution right now.")
	errUnkillable   = resp.NewError("UNKILLABLE Sorry the script already executed write commands against the dataset. " +
		"You can either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.")
	errKilledReply = resp.NewError(refusal.Killed)

	errNoScript            = refusal.NoScript
	errNoFunction          = refusal.NoFunction
	errBadKeyCount         = resp.NewError("ERR Bad number of keys provided")
	errNotInteger          = resp.NewError("ERR value is not an integer or out of range")
	errTooManyKeys         = resp.NewError("ERR Number of keys can't be greater than number of args")
	errNegativeKeys        = resp.NewError("ERR Number of keys can't be negative")
	errNoCluster           = resp.NewError("ERR Can not run script on cluster, 'no-cluster' flag is set.")
	errWriteFlagInReadOnly = resp.NewError("ERR Can not execute a script with write flag using *_ro command.")

	errUnknownCommand  = resp.NewError("ERR Unknown Redis command called from script")
	errArity           = resp.NewError("ERR Wrong number of args calling Redis command from script")
	errNotAllowed      = resp.NewError("ERR This Redis command is not allowed from script")
	errReadOnly        = resp.NewError("ERR Write commands are not allowed from read-only scripts.")
	errStale           = resp.NewError("ERR Can not execute the command on a stale replica")
	errReplica         = refusal.ReadOnlyReplica
	errCommandDenied   = refusal.CallDenied
	errChannelDenied   = refusal.ChannelDenied
	errCallKeyDenied   = refusal.CallKeyDenied
	errNonLocalKey     = refusal.NonLocalKey
	errCrossSlot       = refusal.CrossSlot
	errClusterDown     = refusal.ClusterDown
	errClusterReadOnly = refusal.ClusterReadOnly
	errInvalidACLCheck = resp.NewError("ERR Invalid command passed to redis.acl_check_cmd()")
)

// Replies in the words of Redis 4, for strict determinism.
var (
	errWriteAfterRandom = resp.NewError("ERR Write commands not allowed after non deterministic commands. " +
		"Call redis.replicate_commands() at the start of your script in order to switch to single commands replication mode.")
	// SetReplTooEarly refuses redis.set_repl before redis.replicate_commands.
	SetReplTooEarly = resp.NewError("ERR You can set the replication behavior only after turning on " +
		"single commands replication with redis.replicate_commands().")
)

var errKilled = errors.New("killed")

// Refusal words an error that has kept a command or a script from starting.
func (m *Monitor) Refusal(err error) resp.Value {
	if errors.Is(err, slotlock.ErrBusy) {
		return m.Busy()
	}
	return ErrorReply(err, false)
}

// droppedError is the text of an error reply, for a run whose writes were all dropped.
type droppedError string

func (e droppedError) Error() string { return string(e) }

// ErrorReply words an error that has ended a script or a transaction.
func ErrorReply(err error, wrote bool) resp.Value {
	if _, ok := errors.AsType[*txn.JournalError](err); ok {
		return refusal.Unlogged(err)
	}
	if refused, ok := errors.AsType[*txn.RefusedError](err); ok {
		return refusal.Unapplied(refused.Reply.Text())
	}
	if contended, ok := errors.AsType[*txn.ContendedError](err); ok {
		return refusal.Unapplied("TRYAGAIN luagate: " + contended.Error())
	}
	if dropped, ok := errors.AsType[droppedError](err); ok {
		return refusal.Unapplied(string(dropped))
	}
	return refusal.Ended(err, wrote)
}

// quote shows a key in an error, whatever its bytes and its length.
func quote(key []byte) string {
	const longest = 128
	if len(key) > longest {
		return strconv.Quote(string(key[:longest])) + "..."
	}
	return strconv.Quote(string(key))
}

func policyError(policy KeyPolicy, key []byte, problem string) resp.Value {
	return refusal.KeyPolicy("key "+quote(key)+" "+problem, string(policy))
}

// reword turns the upstream's refusal of a plain command into that which Redis
// gives the same command in a script.
func (r *run) reword(reply resp.Value) resp.Value {
	if !reply.IsError() {
		return reply
	}
	switch text := reply.Text(); {
	case wire.IsUnknownCommand(reply):
		return r.dialect.word(errUnknownCommand)
	case reply.HasCode("NOPERM") && access.IsAboutCommand(reply):
		return r.commandDenied(reply)
	case reply.HasCode("NOPERM") && r.dialect.ACLReasons && strings.Contains(text, "channel"):
		return aclFailure("No permissions to access a channel")
	case reply.HasCode("NOPERM") && r.dialect.ACLReasons:
		return aclFailure("No permissions to access a key")
	case reply.HasCode("NOPERM") && strings.Contains(text, "channel"):
		return errChannelDenied
	case reply.HasCode("NOPERM"):
		return errCallKeyDenied
	case reply.HasCode("MASTERDOWN") && r.program.flags.AllowStale:
		return errStale
	case reply.HasCode("CLUSTERDOWN") && strings.Contains(text, "not served") && r.dialect.ClusterReasons:
		return refusal.SlotNotServed
	case wire.IsRedirect(reply), reply.HasCode("CLUSTERDOWN") && strings.Contains(text, "not served"):
		return errNonLocalKey
	case reply.HasCode("CLUSTERDOWN") && strings.Contains(text, "read commands"):
		return errClusterReadOnly
	case reply.HasCode("CLUSTERDOWN"):
		return errClusterDown
	}
	return reply
}
