package view

import (
	"bytes"
	"flag"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/internal/testenv/calls"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the random runs")
	runs      = flag.Uint64("runs", 1500, "how many random runs to make")
)

// bench is a view on a real server, which gets the calls only when they are committed.
type bench struct {
	*testenv.Conn
	view     View
	keys     map[string]*Key
	buffered []*Op
	proved   map[*Op]bool
	fetched  int // bytes
	// answered counts the replies that were compared, by command.
	answered map[string]int
}

func newBench(t *testing.T) *bench {
	b := &bench{Conn: testenv.Dial(t, testenv.StartRedis(t).Addr), answered: map[string]int{}}
	b.Do("ZADD", "z", "0.1", "m")
	longScores := b.Do("ZSCORE", "z", "m").Text() != "0.1"
	b.view = View{Source: b, Server: Server{Modern: true, LongScores: longScores, MaxString: resp.MaxBulk}}
	return b
}

func (b *bench) reset(data ...[]string) {
	b.pipeline(append([][]string{{"FLUSHALL"}}, data...))
	b.keys, b.buffered, b.proved, b.fetched = map[string]*Key{}, nil, map[*Op]bool{}, 0
}

func (b *bench) pipeline(commands [][]string) (replies []resp.Value) {
	var wire []byte
	for _, words := range commands {
		wire = resp.AppendCommand(wire, words...)
	}
	b.SendRaw(string(wire))
	for range commands {
		replies = append(replies, b.Receive().Clone())
	}
	return replies
}

func words(args [][]byte) (out []string) {
	for _, arg := range args {
		out = append(out, string(arg))
	}
	return out
}

func (*bench) Want(*Fact) {}

func (b *bench) Get(f *Fact) {
	if f.Reply == nil {
		f.Learn(b.Do(slices.Concat(strings.Split(f.Name, "|"), []string{string(f.Key.Name)}, words(f.Rest))...).Clone())
		b.fetched += len(f.Reply)
	}
}

func (b *bench) Ask(args [][]byte) resp.Value { return b.Do(words(args)...).Clone() }

func (b *bench) Deadline(k *Key) (int64, bool) { return b.Do("PEXPIRETIME", string(k.Name)).Int() }

func (b *bench) op(call ...string) *Op {
	args := command.Args(call...)
	op := &Op{Command: command.Builtin().Lookup(args), Args: args, Made: time.Now().UnixMilli()}
	indexes, _ := op.Command.KeyIndexes(nil, args)
	for _, i := range indexes {
		if b.keys[call[i]] == nil {
			b.keys[call[i]] = &Key{Name: args[i]}
		}
		op.Keys = append(op.Keys, b.keys[call[i]])
	}
	b.buffered = append(b.buffered, op)
	return op
}

// commit runs the buffered calls, and returns the first on which the view was wrong.
func (b *bench) commit() error {
	commands := [][]string{{"MULTI"}}
	for _, op := range b.buffered {
		commands = append(commands, words(op.Final()), []string{"OBJECT", "ENCODING", string(op.Args[1])})
	}
	replies := b.pipeline(append(commands, []string{"EXEC"}))[len(commands)].Items()
	var story strings.Builder
	for i, op := range b.buffered {
		reply, encoding := replies[2*i], replies[2*i+1].Text()
		fmt.Fprintf(&story, "\n%q told %.200q", words(op.Args), op.Told)
		if !op.Agrees(reply) || b.proved[op] && reply.IsError() || op.Told != nil && !isSame(op, reply, encoding) {
			return fmt.Errorf("%s\nbut the server says %.200q", &story, reply)
		}
		if op.Told != nil {
			b.answered[op.Command.Name]++
		}
	}
	b.buffered, b.keys = nil, map[string]*Key{}
	return nil
}

// isSame is stricter than Agrees: error texts count, and order where Redis has one.
func isSame(op *Op, reply resp.Value, encoding string) bool {
	if op.entry.match == inKind {
		ours, _ := op.Told.Int()
		theirs, _ := reply.Int()
		return max(ours-theirs, theirs-ours) < testenv.Patience.Milliseconds()
	}
	// Whether a set is a listpack, as it can be from 7.2 on, depends on what it has once held.
	unordered := encoding == "hashtable" || op.Command.Name == "spop" || encoding == "listpack" && op.Command.Name == "smembers"
	return bytes.Equal(op.Told, reply) || op.entry.match != exactly && unordered
}

var wholeReads = map[string][]string{
	"string": {"GET"}, "hash": {"HGETALL"}, "set": {"SMEMBERS"}, "list": {"LRANGE", "0", "-1"},
	"zset": {"ZRANGE", "0", "-1", "WITHSCORES"}, "stream": {"XRANGE", "-", "+"},
}

// play makes one random run. At its end it reads all that the view takes the keys to hold.
func (b *bench) play(seed uint64) error {
	g := calls.New(seed)
	b.reset(g.Data()...)
	for range 5 + g.IntN(40) {
		op := b.op(g.Next()...)
		if op.Command.Is(command.Write) && g.IntN(2) == 0 {
			risk := b.view.Put(op)
			b.proved[op] = risk == Safe || g.IntN(2) == 0 && b.view.Prove(op)
		} else if op.Unused = g.IntN(5) == 0; !b.view.Answer(op) {
			if err := b.commit(); err != nil {
				return err
			}
		}
	}
	for _, key := range calls.Keys() {
		kind := b.op("TYPE", key)
		b.view.Answer(kind)
		if read := wholeReads[kind.Told.Text()]; read != nil {
			b.view.Answer(b.op(slices.Insert(slices.Clone(read), 1, key)...))
			b.view.Answer(b.op("PEXPIRETIME", key))
		}
	}
	return b.commit()
}

func TestEveryEntryAnswersAndLeavesWhatTheServerDoes(t *testing.T) {
	b := newBench(t)
	for seed := *firstSeed; seed < *firstSeed+*runs; seed++ {
		if err := b.play(seed); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
	for name, e := range entries {
		if onlyBuffers := e == entries["hexpire"]; b.answered[name] < int(*runs/100) && !onlyBuffers {
			t.Errorf("%s was answered only %d times", name, b.answered[name])
		}
	}
}

func TestABrokenEntryIsFound(t *testing.T) {
	b := newBench(t)
	for name, broken := range map[string]func(*call) resp.Value{
		// The first two are wrong in what they leave only.
		"lrem": func(c *call) resp.Value { return count(len(c.indexes(c.findList(), c.removal()))) },
		"persist": func(c *call) resp.Value {
			return boolean(c.kindOf(c.Keys[0]) != missing && c.deadlineOf(c.Keys[0], false) != Never)
		},
		"zcard": func(c *call) resp.Value { return count(c.findZset().size) },
	} {
		right := entries[name].run
		entries[name].run = broken
		var err error
		for seed := uint64(1); seed < 5000 && err == nil; seed++ {
			err = b.play(seed)
		}
		if entries[name].run = right; err == nil {
			t.Errorf("a broken %s went unnoticed", name)
		}
	}
}

func TestALargeKeyIsNotFetchedWhole(t *testing.T) {
	const size, little = 50_000, 40_000 // elements, and bytes
	data := [][]string{{"RPUSH", "l"}, {"ZADD", "z"}, {"HSET", "h"}, {"SADD", "t"}, {"SET", "s", strings.Repeat("x", 2<<20)}}
	for i := range size {
		n := strconv.Itoa(i)
		data[0], data[1], data[2], data[3] = append(data[0], n), append(data[1], n, n), append(data[2], n, n), append(data[3], n)
		data = append(data, []string{"XADD", "x", n + "-1", "f", n})
	}
	b := newBench(t)
	for _, script := range []string{
		"RPUSH l x; LREM l 1 x; RPOPLPUSH l m; LPUSH l a; LREM l 1 25000; LRANGE l 24990 25010; LTRIM l 100 -100; LPOP l; LINDEX l -1; LLEN l",
		"ZADD z 25000 new; ZREMRANGEBYSCORE z 10 20000; ZRANK z new; ZRANGE z 8 12; ZPOPMAX z; ZCOUNT z 5 40000",
		"ZREMRANGEBYRANK z 0 -4; ZSCORE z 7; ZRANGE z 0 -1 WITHSCORES",
		"HDEL h 7; HSET h new 1; HINCRBY h 8 1; HLEN h; SREM t 7; SADD t 8 new; SCARD t",
		"APPEND s tail; SETBIT s 77 1; GETRANGE s -6 -1; XADD x MAXLEN 10 * f v; XLEN x; RENAME s r; STRLEN r",
	} {
		b.reset(data...)
		for line := range strings.SplitSeq(script, ";") {
			if !b.view.Answer(b.op(strings.Fields(line)...)) {
				t.Errorf("%s was declined", line)
			}
		}
		if b.fetched > little {
			t.Errorf("%s fetched %d bytes", script, b.fetched)
		}
		if err := b.commit(); err != nil {
			t.Error(err)
		}
	}
}
