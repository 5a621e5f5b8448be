// Package doctor examines an upstream, and says what luagate can promise in
// front of it. It changes nothing there unless asked to, runs no script, and leaves a
// serving luagate undisturbed. It knows nothing of flags or exit codes.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/guarantee"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

const replyTimeout = 10 * time.Second

// Findings are the facts about one upstream.
type Findings struct {
	guarantee.Conditions
	endpoint upstream.Endpoint // resolved
	mayWrite bool

	// owned means that a luagate has claimed the upstream.
	owned bool
	// readsUsers means that luagate's user may ask for other users' rights.
	readsUsers bool

	// openCommands are the scripting commands that luagate's user can run upstream.
	openCommands []string
	// scriptingUsers are the other users who can run any, if sawUsers.
	scriptingUsers []string
	sawUsers       bool
}

// examination keeps the first error, after which it asks nothing more.
type examination struct {
	*Findings
	ctx context.Context
	err error
}

// Examine gathers the findings. Its errors name the server and the cause.
func Examine(ctx context.Context, endpoint upstream.Endpoint, options upstream.ProbeOptions) (*Findings, error) {
	if endpoint.Sentinel != nil {
		defer endpoint.Sentinel.Close()
	}
	resolved, err := endpoint.Resolve(ctx)
	if err != nil {
		return nil, err
	}
	e := &examination{Findings: &Findings{endpoint: resolved, mayWrite: options.MayWrite}, ctx: ctx}
	e.Capabilities, e.err = upstream.Probe(ctx, resolved, options)
	for _, step := range []func(){e.readInfo, e.checkClaim, e.checkScripting, e.checkUsers} {
		if e.err == nil {
			step()
		}
	}
	if e.err != nil {
		return nil, explain(resolved, e.err)
	}
	return e.Findings, nil
}

func explain(endpoint upstream.Endpoint, err error) error {
	if refusal := lanes.ExplainRefusal(endpoint, err); refusal != nil {
		return refusal
	}
	if slices.ContainsFunc([]error{io.EOF, io.ErrUnexpectedEOF, net.ErrClosed, syscall.ECONNRESET, resp.ErrMalformed},
		func(silence error) bool { return errors.Is(err, silence) }) {
		err = fmt.Errorf("it does not answer as a Redis server would (one with TLS needs rediss://): %w", err)
	}
	return fmt.Errorf("cannot examine %s: %w", endpoint, err)
}

// ask returns the reply to the last command, or nil if there is none.
func (e *examination) ask(commands ...string) (reply resp.Value) {
	if e.err == nil {
		reply, e.err = lanes.Inquire(e.ctx, e.endpoint, commands...)
	}
	return reply
}

func (e *examination) readInfo() {
	if !e.Has(upstream.Info) {
		return
	}
	info := e.ask("INFO").Text()
	switch {
	case strings.Contains(info, "_mode:sentinel\r\n"): // each fork has its own name for the field
		e.err = errors.New("it is a Sentinel: name its primary, as in redis+sentinel://HOST:PORT/NAME")
	case wire.InfoField(e.ask("INFO luagate").Text(), "luagate_version") != "":
		e.err = errors.New("it is a luagate: name the server behind it")
	}
	e.ReadInfo(info)
}

// checkClaim never subscribes, as an instance would take that for another owner.
func (e *examination) checkClaim() {
	if !e.Has(upstream.Subscriptions) {
		return
	}
	owners, _ := e.ask("PUBSUB NUMSUB " + command.ClaimChannel).At(1).Int()
	e.owned = owners > 0
	// With no channel, only its existence is put to the test.
	verdict := e.ask("SUBSCRIBE")
	if e.Has(upstream.Transactions) && e.Denied&upstream.Transactions == 0 {
		verdict = e.ask("MULTI", "SUBSCRIBE "+command.ClaimChannel) // queued, and dropped with the connection
	}
	e.Claimable = verdict != nil && !verdict.HasCode("NOPERM") && !wire.IsUnknownCommand(verdict)
}

// scriptingTrials cannot run anything: each names a script or a function that
// does not exist, or has a number of keys that no server takes.
var scriptingTrials = []string{
	"EVAL -- -1", "EVALSHA " + noScript + " 0", "EVAL_RO -- -1", "EVALSHA_RO " + noScript + " 0",
	"FCALL luagate:probe -1", "FCALL_RO luagate:probe -1",
	"EVALSHA " + noScript + " 1 luagate:probe", // twemproxy takes no script without a key
}

var scriptRunners = []string{"EVAL", "EVALSHA", "EVAL_RO", "EVALSHA_RO", "FCALL", "FCALL_RO"}

const noScript = "0000000000000000000000000000000000000000"

func (e *examination) checkScripting() {
	for _, line := range scriptingTrials {
		name, _, _ := strings.Cut(line, " ")
		if !slices.Contains(e.openCommands, name) && reachedScripting(e.ask(line)) {
			e.openCommands = append(e.openCommands, name)
		}
	}
}

// reachedScripting reports whether an error comes from a scripting command itself.
func reachedScripting(reply resp.Value) bool {
	text := strings.ToLower(reply.Text())
	return reply.HasCode("NOSCRIPT") ||
		reply.HasCode("ERR") && (strings.Contains(text, "number of keys") || strings.Contains(text, "function not found"))
}

// checkUsers looks for others who can run scripts. ACL DRYRUN runs nothing.
func (e *examination) checkUsers() {
	if !e.Has(upstream.ACL) {
		return
	}
	var conn *wire.Conn
	if conn, e.err = lanes.Connect(e.ctx, e.endpoint); e.err != nil {
		return
	}
	defer conn.Close()
	defer context.AfterFunc(e.ctx, conn.Close)()
	acl := func(args ...string) (reply resp.Value) {
		if e.err == nil {
			reply, e.err = conn.DoWithin(replyTimeout, append([]string{"ACL"}, args...)...)
		}
		return reply
	}

	own := e.endpoint.Credentials.UserName()
	e.readsUsers = acl("GETUSER", own).Len() > 0 && !acl("DRYRUN", own, "PING").IsError()
	if !e.readsUsers {
		return
	}
	users := acl("USERS")
	e.sawUsers = users.Len() > 0
	for _, item := range users.All() {
		user := item.Text()
		isOn := func(flag resp.Value) bool { return flag.Text() == "on" }
		mayRun := func(name string) bool { return acl("DRYRUN", user, name, "--", "0").IsStatus("OK") }
		if user != own && slices.ContainsFunc(acl("GETUSER", user).Field("flags").Items(), isOn) && slices.ContainsFunc(scriptRunners, mayRun) {
			e.scriptingUsers = append(e.scriptingUsers, user)
		}
	}
}
