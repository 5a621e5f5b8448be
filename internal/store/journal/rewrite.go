package journal

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// Every rule keeps one invariant. A key in the replayed journal is either the
// upstream's key, or one that has expired upstream and lingers with its past
// deadline, because nothing expires while an AOF loads. So an effect needs a
// DEL in front only where it would tell a lingering key from a missing one: not
// if it overwrites the key, and not if its success shows that the key existed.
// A hash's field lingers in the same way.

// rule says how one command is propagated.
type rule struct {
	// checksKeys reports whether the call's missing keys need a DEL. Its
	// questions follow those of before.
	checksKeys    func(call) bool
	before, after func(call) [][][]byte
	rewrite       func(*rewriter)
	// partial marks a command that may change data and still fail.
	partial bool
}

// call is a command whose arity is right. The upstream may yet refuse it.
type call struct {
	*command.Command
	args [][]byte
}

func (c call) keys() [][]byte {
	indexes, _ := c.KeyIndexes(nil, c.args)
	keys := make([][]byte, len(indexes))
	for i, index := range indexes {
		keys[i] = c.args[index]
	}
	return keys
}

func always(call) bool { return true }

// defaultRule suits a command whose outcome follows from its keys' data.
var defaultRule = rule{checksKeys: always, rewrite: asGiven}

// doubtfulRule is for a write that luagate cannot repeat for certain.
var doubtfulRule = rule{checksKeys: always, rewrite: doubt}

// idleRules replace doubtfulRule for the commands that ignore a wrong option if their key is missing.
var idleRules = map[string]rule{"getex": {rewrite: unlessNull(doubt)}, "delex": {rewrite: ifAnyAffected(doubt)}}

var rules = byName([]namedRule{
	// DEL passes even if it found nothing: the upstream may have evicted the key.
	{"del unlink mset rename lset xsetid xgroup|setid xgroup|delconsumer xdelex xackdel flushall flushdb swapdb",
		rule{rewrite: asGiven}},
	{"hdel linsert lpop lpushx lrem persist rpop rpushx srem xack xdel xgroup|createconsumer xgroup|destroy " +
		"zpopmax zpopmin zrem zremrangebylex zremrangebyrank zremrangebyscore",
		rule{rewrite: ifAnyAffected(asGiven)}},
	{"pfadd sadd smove", rule{checksKeys: always, rewrite: ifAnyAffected(asGiven)}},
	{"publish spublish", rule{rewrite: publish}},
	// The first two depend on chance, and the others on the slots of a cluster.
	{"topk.add topk.incrby trimslots cluster|flushslot", doubtfulRule},

	{"getset", rule{rewrite: renamed("SET")}},
	{"setnx", rule{rewrite: ifAnyAffected(renamed("SET"))}},
	{"msetnx", rule{rewrite: ifAnyAffected(renamed("MSET"))}},
	{"renamenx", rule{rewrite: ifAnyAffected(renamed("RENAME"))}},
	{"getdel", rule{rewrite: unlessNull(renamed("DEL"))}},
	{"delex delifeq", rule{rewrite: ifAnyAffected(deleteKey)}},
	{"incrbyfloat", rule{checksKeys: always, rewrite: incrByFloat}},
	{"bitfield", rule{checksKeys: setsBits, rewrite: onlyIf(setsBits, asGiven)}},
	{"georadius georadiusbymember", rule{checksKeys: stores, rewrite: onlyIf(stores, asGiven)}},
	{"sort", rule{checksKeys: stores, after: askSorted, rewrite: onlyIf(stores, sortStore)}},
	{"pfcount", rule{before: askCachedCount, rewrite: pfcount}},
	{"move", rule{rewrite: ifAnyAffected(move)}},
	{"copy", rule{rewrite: ifAnyAffected(copyKey)}},
	{"migrate", rule{after: askMigrated, rewrite: onlyIf(removesKeys, migrate), partial: true}},

	{"set", rule{checksKeys: mayKeepTTL, after: askDeadline, rewrite: withTTL(setValueAt(2))}},
	{"setex psetex", rule{after: askDeadline, rewrite: withTTL(setValueAt(3))}},
	{"msetex", rule{checksKeys: mayKeepTTL, after: askDeadline, rewrite: withTTL(setPairs)}},
	{"expire pexpire expireat pexpireat getex", rule{after: askDeadline, rewrite: withTTL(expire)}},
	{"restore restore-asking", rule{after: askDeadline, rewrite: withTTL(restore)}},

	{"hsetnx", rule{before: expireField, checksKeys: always, rewrite: ifAnyAffected(renamed("HSET"))}},
	{"hincrby", rule{before: expireField, checksKeys: always, after: askFieldDeadline, rewrite: hincrBy}},
	{"hincrbyfloat", rule{before: expireField, checksKeys: always, after: askFieldDeadline, rewrite: hincrByFloat}},
	{"hexpire hpexpire hexpireat hpexpireat hpersist hgetex", rule{after: askFieldDeadlines, rewrite: expireFields}},
	{"hsetex", rule{checksKeys: always, after: askFieldDeadlines, rewrite: ifAnyAffected(hsetex)}},
	{"hgetdel", rule{rewrite: hgetdel}},

	{"spop", rule{rewrite: unlessNull(spop)}},
	{"blpop", rule{rewrite: unlessNull(popOne("LPOP"))}},
	{"brpop", rule{rewrite: unlessNull(popOne("RPOP"))}},
	{"bzpopmin", rule{rewrite: unlessNull(popOne("ZPOPMIN"))}},
	{"bzpopmax", rule{rewrite: unlessNull(popOne("ZPOPMAX"))}},
	{"lmpop zmpop", rule{rewrite: unlessNull(popMany(1))}},
	{"blmpop bzmpop", rule{rewrite: unlessNull(popMany(2))}},
	{"lmove rpoplpush zadd", rule{checksKeys: always, rewrite: unlessNull(asGiven)}},
	{"blmove", rule{checksKeys: always, rewrite: unlessNull(withoutTimeout("LMOVE"))}},
	{"brpoplpush", rule{checksKeys: always, rewrite: unlessNull(withoutTimeout("RPOPLPUSH"))}},

	{"xadd", rule{checksKeys: always, after: askTrimmedLength, rewrite: unlessNull(xadd)}},
	{"xtrim", rule{after: askTrimmedLength, rewrite: ifAnyAffected(xtrim)}},
	{"xreadgroup", rule{before: askReaders, after: askReadersAndGroups, rewrite: xreadgroup}},
	{"xclaim", rule{before: askClaimers, after: askClaimers, rewrite: xclaim}},
	{"xautoclaim", rule{before: askClaimers, after: askClaimers, rewrite: xautoclaim}},
})

type namedRule struct {
	names string // separated by spaces
	rule  rule
}

func byName(list []namedRule) map[string]rule {
	table := map[string]rule{}
	for _, named := range list {
		for name := range strings.FieldsSeq(named.names) {
			table[name] = named.rule
		}
	}
	return table
}

func ruleFor(cmd *command.Command, args [][]byte) rule {
	table, otherwise := rules, defaultRule
	if !cmd.Understands(args) {
		table, otherwise = idleRules, doubtfulRule
	}
	if r, ok := table[cmd.Name]; ok {
		return r
	}
	return otherwise
}

// Observations returns the read-only commands to send just before and just
// after a write, in one transaction with it if the upstream allows. Their
// replies go into Write.Before and Write.After. The commands may alias args.
func Observations(cmd *command.Command, args [][]byte) (before, after [][][]byte) {
	r, c := ruleFor(cmd, args), call{cmd, args}
	if r.before != nil {
		before = r.before(c)
	}
	if r.checksKeys != nil && r.checksKeys(c) {
		before = appendExistence(before, c)
	}
	if r.after != nil {
		after = r.after(c)
	}
	return before, after
}

func appendExistence(questions [][][]byte, c call) [][][]byte {
	for _, key := range c.keys() {
		questions = append(questions, request("EXISTS", key))
	}
	return questions
}

// AppendEffects appends the commands that repeat the write: none if it failed
// or plainly changed nothing. They may alias w.Args, but none of the replies.
func (w Write) AppendEffects(dst []Effect) []Effect {
	r := ruleFor(w.Command, w.Args)
	if w.Reply.IsError() && !r.partial {
		return dst
	}
	out := rewriter{Write: w, effects: dst}
	if r.checksKeys != nil && slices.ContainsFunc(w.Before, isZero) {
		out.deleteMissingKeys()
	}
	if r.rewrite(&out); !out.changed {
		return dst
	}
	return out.effects
}

// rewriter gathers the effects of one write.
type rewriter struct {
	Write
	effects []Effect
	changed bool
}

func (r *rewriter) call() call { return call{r.Command, r.Args} }

func (r *rewriter) emit(args [][]byte) { r.emitIn(r.DB, args) }

func (r *rewriter) emitIn(db int, args [][]byte) {
	r.changed = true
	if r.Targets != 0 {
		r.effects = append(r.effects, Effect{DB: db, Args: args, Targets: r.Targets})
	}
}

// maxItems keeps a command that lists a reply's items within any server's limits.
const maxItems = 1024

// emitEach emits head, items and tail, in as many commands as the items need.
func (r *rewriter) emitEach(head, items, tail [][]byte) {
	for chunk := range slices.Chunk(items, maxItems) {
		r.emit(slices.Concat(head, chunk, tail))
	}
}

// deleteMissingKeys stands in for expiry, which redis.set_repl does not govern.
func (r *rewriter) deleteMissingKeys() {
	keys := r.call().keys()
	existence := r.Before[max(len(r.Before)-len(keys), 0):]
	for i, key := range keys {
		if isZero(replyAt(existence, i)) {
			r.effects = append(r.effects, Effect{DB: r.DB, Args: request("DEL", key), Targets: ToAll})
		}
	}
}

func asGiven(r *rewriter) { r.emit(r.Args) }

// doubt passes the write on, as the best copy there is, and has that reported.
func doubt(r *rewriter) {
	if asGiven(r); r.Targets != 0 {
		r.effects[len(r.effects)-1].doubted = r.Command
	}
}

func renamed(name string) func(*rewriter) {
	return func(r *rewriter) { r.emit(request(name, r.Args[1:]...)) }
}

func onlyIf(applies func(call) bool, rewrite func(*rewriter)) func(*rewriter) {
	return func(r *rewriter) {
		if applies(r.call()) {
			rewrite(r)
		}
	}
}

func unlessNull(rewrite func(*rewriter)) func(*rewriter) {
	return func(r *rewriter) {
		if !r.Reply.IsNull() {
			rewrite(r)
		}
	}
}

// ifAnyAffected is for a command whose reply counts or lists what it changed.
func ifAnyAffected(rewrite func(*rewriter)) func(*rewriter) {
	return unlessNull(func(r *rewriter) {
		count, counts := r.Reply.Int()
		if counts && count <= 0 || r.Reply.Kind() == resp.Array && r.Reply.Len() == 0 {
			return
		}
		rewrite(r)
	})
}

func request(name string, args ...[]byte) [][]byte {
	return append(append(make([][]byte, 0, 1+len(args)), []byte(name)), args...)
}

func decimal(n int64) []byte { return strconv.AppendInt(nil, n, 10) }

// replyAt returns nil for an observation that was not made.
func replyAt(replies []resp.Value, i int) resp.Value {
	if i >= len(replies) {
		return nil
	}
	return replies[i]
}

func isZero(reply resp.Value) bool {
	n, ok := reply.Int()
	return ok && n == 0
}

// payload copies a scalar out of the buffer that it arrived in.
func payload(v resp.Value) []byte { return bytes.Clone(v.Bytes()) }

func payloads(list resp.Value) [][]byte {
	items := make([][]byte, 0, list.Len())
	for _, item := range list.All() {
		items = append(items, payload(item))
	}
	return items
}

func hasWord(args [][]byte, word string) bool {
	return slices.ContainsFunc(args, func(arg []byte) bool { return command.Equal(arg, word) })
}
