// Package access asks the upstream what a user may do, for the commands that
// luagate answers itself and the upstream therefore never checks. It keeps no
// rules of its own.
package access

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/glob"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/upstream"
)

// freshFor bounds how long a permission outlives a change that was made past luagate.
const freshFor = time.Second

// Rights answers for the users of one upstream. Any goroutine may use it.
type Rights struct {
	pool *lanes.Pool

	mu    sync.RWMutex // guards users
	users map[string]*keyRules
}

// New returns the Rights of a pool's upstream.
func New(pool *lanes.Pool) *Rights { return &Rights{pool: pool, users: map[string]*keyRules{}} }

// keyRules are one user's key patterns, as ACL GETUSER gave them.
type keyRules struct {
	epoch   uint64
	fetched time.Time
	// selectors is nil if luagate's own user may not ask.
	selectors [][]keyPattern
	// mayExpire is set once PEXPIRE was found to be allowed.
	mayExpire atomic.Bool
}

type keyPattern struct {
	glob        string
	read, write bool
}

// MayDeclare reports whether a user may name keys to a script, which Redis
// allows if the user may read them all and, unless readOnly, write them too.
func (r *Rights) MayDeclare(user upstream.Credentials, keys [][]byte, readOnly bool) bool {
	name := user.UserName()
	if len(keys) == 0 || name == "default" && !r.pool.Capabilities.Has(upstream.ACL) {
		return true
	}
	rules := r.rulesOf(name)
	if rules.selectors == nil {
		return r.acceptsKeys(user, keys, readOnly)
	}
	// A refusal is never given from memory.
	return rules.cover(keys, readOnly) || r.fetch(name).cover(keys, readOnly)
}

// MayExpire reports whether a user may run PEXPIRE, unless the upstream says no.
func (r *Rights) MayExpire(user upstream.Credentials, key []byte) bool {
	rules := r.rulesOf(user.UserName())
	if !rules.mayExpire.Load() {
		allowed, known := r.Allows(user, [][]byte{[]byte("PEXPIRE"), key, []byte("1")})
		rules.mayExpire.Store(allowed || !known)
	}
	return rules.mayExpire.Load()
}

func (r *Rights) rulesOf(name string) *keyRules {
	r.mu.RLock()
	rules := r.users[name]
	r.mu.RUnlock()
	if rules == nil || rules.epoch != r.pool.ACLEpoch() || time.Since(rules.fetched) > freshFor {
		return r.fetch(name)
	}
	return rules
}

func (r *Rights) fetch(name string) *keyRules {
	rules := &keyRules{epoch: r.pool.ACLEpoch(), fetched: time.Now()}
	var reply resp.Value
	if r.pool.Capabilities.Has(upstream.ACL) {
		reply, _ = r.pool.Ask("ACL", "GETUSER", name) // with no answer, the rules are unknown
	}
	if reply.Field("keys") != nil {
		rules.selectors = [][]keyPattern{parsePatterns(reply.Field("keys"))}
		for _, selector := range reply.Field("selectors").All() {
			rules.selectors = append(rules.selectors, parsePatterns(selector.Field("keys")))
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.users[name] = rules
	return rules
}

func parsePatterns(field resp.Value) []keyPattern {
	var patterns []keyPattern
	for _, item := range field.All() { // Redis 6 gives a list of bare patterns
		patterns = append(patterns, keyPattern{item.Text(), true, true})
	}
	for rule := range strings.SplitSeq(field.Text(), " ") {
		if modes, pattern, ok := strings.Cut(rule, "~"); ok {
			patterns = append(patterns, keyPattern{
				pattern, modes == "" || strings.Contains(modes, "R"), modes == "" || strings.Contains(modes, "W"),
			})
		}
	}
	return patterns
}

func (k *keyRules) cover(keys [][]byte, readOnly bool) bool {
	return slices.ContainsFunc(k.selectors, func(patterns []keyPattern) bool {
		for _, key := range keys {
			if !slices.ContainsFunc(patterns, func(p keyPattern) bool {
				return p.read && (p.write || readOnly) && (p.glob == "*" || glob.Match(p.glob, string(key)))
			}) {
				return false
			}
		}
		return true
	})
}

// acceptsKeys has the upstream judge a read and a write of the keys, without
// running them. With no verdict it says yes: each call is still checked.
func (r *Rights) acceptsKeys(user upstream.Credentials, keys [][]byte, readOnly bool) bool {
	probes := []string{"MGET", "DEL"}
	if readOnly {
		probes = probes[:1]
	}
	for _, name := range probes {
		verdict, _ := r.pool.Verdict(lanes.LaneKey{Credentials: user}, append(command.Args(name), keys...))
		if verdict.HasCode("NOPERM") && !IsAboutCommand(verdict) {
			return false
		}
	}
	return true
}

// IsAboutCommand reports whether a NOPERM error refuses the command itself,
// and not a key or a channel.
func IsAboutCommand(refusal resp.Value) bool {
	return strings.Contains(refusal.Text(), "permissions to run the")
}

// Allows reports whether a user may run a command, if the upstream will tell.
func (r *Rights) Allows(user upstream.Credentials, args [][]byte) (allowed, known bool) {
	if r.pool.Capabilities.Has(upstream.ACL) {
		words := []string{"ACL", "DRYRUN", user.UserName()}
		for _, arg := range args {
			words = append(words, string(arg))
		}
		if reply, err := r.pool.Ask(words...); err == nil && !reply.IsError() {
			return reply.IsStatus("OK"), true
		}
	}
	if cmd := r.pool.Commands.Lookup(args); cmd == nil || cmd.Is(command.Immediate) {
		return false, false
	}
	verdict, err := r.pool.Verdict(lanes.LaneKey{Credentials: user}, args)
	if err != nil || verdict.HasCode("ERR") {
		return false, false
	}
	return !verdict.HasCode("NOPERM"), true
}

// administrative has one harmless form of each of several such commands, as
// operators remove some of them. None is ever run.
var administrative = [][]string{{"CONFIG", "SET", "timeout", "0"}, {"ACL", "SETUSER", "default"}, {"SLOWLOG", "RESET"}}

// IsAdministrator reports whether the upstream lets a user run administrative commands.
func (r *Rights) IsAdministrator(user upstream.Credentials) bool {
	for _, words := range administrative {
		if allowed, known := r.Allows(user, command.Args(words...)); known {
			return allowed
		}
	}
	return false
}
