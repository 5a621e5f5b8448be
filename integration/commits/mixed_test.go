package commits

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

var (
	mixes  = flag.Uint64("mixes", 12, "how many random mixes to play, one for each seed from -seed on")
	shrink = flag.Bool("shrink", false, "cut a mix that fails down to the steps that matter, and wait only briefly for luagate")
)

const (
	mixClients = 5 // the first only administers, and the last speaks RESP3
	mixLength  = 120
)

// step is what one client sends in one write.
type step struct {
	client int
	lines  []string
}

func (s step) String() string { return fmt.Sprintf("%d: %s", s.client, strings.Join(s.lines, " | ")) }

// In these forms L, Z, S and K stand for a key that is mostly a list, a sorted
// set, a stream and a string, A for any key, and N for a number that only grows.
var (
	mixKeys = map[string][]string{
		"L": {"l1", "l2", "l3"}, "Z": {"z1", "z2"}, "S": {"s1", "s2"}, "K": {"k1", "k2"},
		"A": {"l1", "l2", "l3", "z1", "z2", "s1", "s2", "k1", "k2"},
	}
	plainForms = []string{
		"RPUSH L N", "RPUSH L N", "LPUSH L N N", "ZADD Z N N", "ZADD Z N N N N", "XADD S N f v", "SET K N", "INCR K", "INCR A",
		"LMOVE L L LEFT RIGHT", "LPOP L", "ZPOPMIN Z", "DEL A", "DEL L Z", "RENAME L L",
		"GET K", "LRANGE L 0 -1", "ZCARD Z", "XLEN S", "EXISTS A A", "TYPE A",
	}
	blockingForms = []string{
		"BLPOP L 0", "BLPOP L L 0", "BRPOP L L L 0", "BLMOVE L L LEFT RIGHT 0", "BLMOVE L L RIGHT LEFT 0", "BLMPOP 0 2 L L LEFT COUNT 2",
		"BZPOPMIN Z 0", "BZPOPMIN Z Z 0", "XREAD BLOCK 0 STREAMS S $", "XREAD COUNT 2 BLOCK 0 STREAMS s1 s2 $ 0",
	}
	failingForms = []string{"NOPE K", "GET", "LSET L 99 x", "INCRBY K x"}
	functions    = []string{"FCALL push 1 L N", "FCALL move 2 L L", "FCALL roam 0 L Z N", "FCALL_RO peek 1 L", "FCALL peek 1 L", "FCALL nope 0"}
)

const mixLibrary = `#!lua name=mix
redis.register_function('push', function(keys, args) return redis.call('RPUSH', keys[1], args[1]) end)
redis.register_function('move', function(keys) return redis.call('RPUSH', keys[2], redis.call('LPOP', keys[1]) or 'none') end)
redis.register_function('roam', function(_, args) return {redis.pcall('LPUSH', args[1], args[3]), redis.call('ZADD', args[2], 1, args[3])} end)
redis.register_function{function_name = 'peek', flags = {'no-writes'}, callback = function(keys) return redis.call('LLEN', keys[1]) end}`

// mixer makes up steps.
type mixer struct {
	*rand.Rand
	number int
}

func (m *mixer) fill(forms []string) []string {
	words := strings.Fields(pick(m.Rand, forms))
	for i, word := range words {
		switch names := mixKeys[word]; {
		case word == "N":
			m.number++
			words[i] = strconv.Itoa(m.number)
		case names != nil && m.IntN(20) == 0:
			words[i] = pick(m.Rand, mixKeys["A"])
		case names != nil:
			words[i] = pick(m.Rand, names)
		}
	}
	return words
}

func (m *mixer) line(forms ...string) string { return strings.Join(m.fill(forms), " ") }

func (m *mixer) script() string {
	if m.IntN(4) == 0 {
		return m.line(functions...)
	}
	var declared []string
	body, roams := "local r = {} ", m.IntN(3) == 0
	for range 1 + m.IntN(4) {
		forms := plainForms
		if m.IntN(12) == 0 {
			forms = slices.Concat(failingForms, []string{"BLPOP L L 0", "SELECT 1"})
		}
		words := m.fill(forms)
		for i, word := range words {
			if words[i] = "'" + word + "'"; slices.Contains(mixKeys["A"], word) && (!roams || m.IntN(3) == 0) {
				declared = append(declared, word)
				words[i] = fmt.Sprintf("KEYS[%d]", len(declared))
			}
		}
		statement := pick(m.Rand, []string{"redis.call(%s) ", "redis.pcall(%s) ", "r[#r+1] = redis.call(%s) ", "r[#r+1] = redis.pcall(%s) "})
		body += fmt.Sprintf(statement, strings.Join(words, ","))
	}
	if m.IntN(8) == 0 {
		body = pick(m.Rand, []string{`#!lua\n`, `#!lua flags=no-writes\n`}) + body
	}
	body += pick(m.Rand, []string{"return r", "return r", "return r", "return r", "error('late')"})
	return fmt.Sprintf(`%s "%s" %d %s`, pick(m.Rand, append(slices.Repeat([]string{"EVAL"}, 11), "EVAL_RO")), body, len(declared), strings.Join(declared, " "))
}

func (m *mixer) queued() string {
	switch n := m.IntN(20); {
	case n < 6:
		return m.script()
	case n < 8:
		return m.line(blockingForms...)
	case n < 9:
		return m.line(failingForms...)
	case n < 10:
		return m.line("SELECT 0", "SELECT 0", "SELECT 1", "FLUSHDB", "MULTI", "WATCH K", "UNWATCH")
	}
	return m.line(plainForms...)
}

// administer mostly undoes what is amiss, so that the servers are often well.
func (m *mixer) administer(g *game) string {
	for _, state := range mixStates {
		if g.is[state.name] && m.IntN(3) > 0 {
			return state.off
		}
	}
	if m.IntN(4) == 0 {
		return fmt.Sprintf("CLIENT UNBLOCK @%d %s", 1+m.IntN(mixClients-1), pick(m.Rand, []string{"", "TIMEOUT", "ERROR"}))
	}
	return mixStates[m.IntN(len(mixStates))].on
}

func (m *mixer) step(g *game) step {
	who := 1 + m.IntN(mixClients-1)
	one := func(line string) step { return step{who, []string{line}} }
	switch n := m.IntN(100); {
	case m.IntN(9) == 0:
		return step{0, []string{m.administer(g)}}
	case g.players[who].waits != nil && n < 8:
		return step{0, []string{fmt.Sprintf("CLIENT UNBLOCK @%d", who)}}
	case g.players[who].inMulti && n < 35:
		return one(m.line("EXEC", "EXEC", "EXEC", "EXEC", "EXEC", "DISCARD"))
	case g.players[who].inMulti:
		return one(m.queued())
	case n < 26:
		return one(m.script())
	case n < 50:
		return one(m.line(blockingForms...))
	case n < 59:
		return one("MULTI")
	case n < 66:
		return step{who, []string{"MULTI", m.queued(), m.queued(), "EXEC"}}
	case n < 74:
		return one(m.line("WATCH L", "WATCH L K", "WATCH A A"))
	case n < 79:
		return one(m.line("SELECT 0", "SELECT 0", "SELECT 0", "SELECT 1", "FLUSHDB", "FLUSHDB", "UNWATCH", "EXEC"))
	}
	return one(m.line(plainForms...))
}

// mixStates has what the first client switches on and off.
var mixStates = []struct{ name, on, off string }{
	{"paused", "CLIENT PAUSE 600000 WRITE", "CLIENT UNPAUSE"},
	{"full", "CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0"},
	{"short", "CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0"},
	{"replica", "REPLICAOF 127.0.0.1 @port", "REPLICAOF NO ONE"},
}

// player is one client, with a connection to luagate and one to Redis.
type player struct {
	conns   [2]*testenv.Conn
	ids     [2]string
	replies [2]chan []resp.Value
	waits   *step // the one that has no reply yet
	held    bool  // by a pause
	inMulti bool
	refused bool // a command of that transaction
	queued  []string
}

// game plays steps on twins.
type game struct {
	*twins
	players  [mixClients]*player
	is       map[string]bool // by the names of mixStates
	played   []step
	log      strings.Builder
	seen     map[string]int
	patience time.Duration
}

const onGate, onRedis = 0, 1

func newGame(t *testing.T, flags ...string) *game {
	g := &game{twins: newTwins(t, flags...), seen: map[string]int{}, patience: testenv.Patience}
	if !strings.HasPrefix(g.admin[onRedis].InfoField("server", "redis_version"), "7.0.") {
		t.Skip("later versions word errors and serve blocked clients in other ways")
	}
	if *shrink {
		g.patience = 400 * time.Millisecond
	}
	for side, c := range g.admin {
		c.Want("$3\r\nmix\r\n", "FUNCTION", "LOAD", mixLibrary)
		g.clients[side].Close()
	}
	return g
}

func (g *game) join(who int) {
	p := new(player)
	for side, admin := range g.admin {
		c := testenv.Dial(g.t, admin.RemoteAddr().String())
		if who == mixClients-1 {
			c.Do("HELLO", "3")
		}
		p.conns[side], p.ids[side], p.replies[side] = c, c.Do("CLIENT", "ID").Text(), make(chan []resp.Value, 1)
	}
	g.players[who] = p
}

func (g *game) reset() {
	for _, p := range g.players {
		if p != nil {
			p.conns[onGate].Close()
			p.conns[onRedis].Close()
		}
	}
	for _, state := range mixStates {
		g.same(g.admin, state.off)
	}
	testenv.Eventually(g.t, "the clients to leave", func() bool {
		return g.admin[onGate].InfoField("luagate", "luagate_clients") == "1" && g.admin[onRedis].InfoField("clients", "connected_clients") == "1"
	})
	g.same(g.admin, "FLUSHALL")
	for who := range g.players {
		g.join(who)
	}
	g.is, g.played = map[string]bool{}, nil
	g.log.Reset()
}

func (g *game) send(s step, side int) {
	p := g.players[s.client]
	var wire []byte
	for _, line := range s.lines {
		words := testenv.Words(g.t, line)
		for i, word := range words {
			if word == "@port" { // nobody can listen on the near end of a connection
				words[i] = strconv.Itoa(g.admin[side].LocalAddr().(*net.TCPAddr).Port)
			} else if word[0] == '@' {
				words[i] = g.players[word[1]-'0'].ids[side]
			}
		}
		wire = resp.AppendCommand(wire, words...)
	}
	p.conns[side].SendRaw(string(wire))
	go func() {
		replies := make([]resp.Value, len(s.lines))
		for i := range replies {
			replies[i], _ = p.conns[side].TryReceive() // a lost reply is empty, and so differs
		}
		p.replies[side] <- replies
	}()
}

func (g *game) count(is func(*player) bool) (n int) {
	for _, p := range g.players {
		if is(p) {
			n++
		}
	}
	return n
}

func (g *game) blocked(side int) int {
	n, _ := strconv.Atoi(g.admin[side].InfoField("clients", "blocked_clients"))
	return n
}

// play sends a step to Redis and, once that has come to rest, expects the same of luagate.
func (g *game) play(s step) error {
	actor := g.players[s.client]
	actor.waits = &s
	g.played = append(g.played, s)
	fmt.Fprintln(&g.log, s)
	g.send(s, onRedis)
	g.send(s, onGate)
	testenv.Eventually(g.t, "Redis to answer or block each client", func() bool {
		return g.count(func(p *player) bool { return p.waits != nil && len(p.replies[onRedis]) == 0 }) == g.blocked(onRedis)
	})
	for i := range g.players {
		if who := (s.client + i) % mixClients; len(g.players[who].replies[onRedis]) > 0 {
			if err := g.compare(who, s); err != nil {
				return err
			}
		}
	}
	if actor.waits != nil && g.is["paused"] && (actor.inMulti || !strings.HasPrefix(s.lines[0], "XREAD")) {
		actor.held = true
	}
	for _, p := range g.players {
		p.held = p.held && g.is["paused"]
	}
	// Unlike Redis, luagate does not count the clients that wait in it for a pause to end.
	parked := g.count(func(p *player) bool { return p.waits != nil && !p.held })
	held := g.count(func(p *player) bool { return p.held })
	for deadline := time.Now().Add(g.patience); ; time.Sleep(time.Millisecond) {
		for who, p := range g.players {
			if len(p.replies[onGate]) > 0 {
				return fmt.Errorf("client %d got %v, and should wait", who, <-p.replies[onGate])
			}
		}
		if n := g.blocked(onGate); parked <= n && n <= parked+held {
			return nil
		} else if time.Now().After(deadline) {
			return fmt.Errorf("%d clients are blocked, want %d", n, parked)
		}
	}
}

// compare takes the replies that a client has got through some step.
func (g *game) compare(who int, cause step) error {
	p := g.players[who]
	want := <-p.replies[onRedis]
	select {
	case got := <-p.replies[onGate]:
		gotText, wantText := fmt.Sprint(got), fmt.Sprint(want)
		if p.refused || slices.ContainsFunc(want[:len(want)-1], resp.Value.IsError) {
			gotText, wantText = execAbort.ReplaceAllString(gotText, "EXECABORT"), execAbort.ReplaceAllString(wantText, "EXECABORT")
		}
		if gotText != wantText {
			return fmt.Errorf("client %d:\n got %v\nwant %v", who, got, want)
		}
	case <-time.After(g.patience):
		return fmt.Errorf("client %d got nothing, want %v", who, want)
	}
	fmt.Fprintf(&g.log, "\t%d got %v\n", who, want)
	for i, line := range p.waits.lines {
		g.tally(p, line, want[i], cause, who != cause.client)
		g.follow(p, line, want[i])
	}
	p.waits, p.held = nil, false
	if strings.Contains(want[0].Text(), "instance state changed") {
		for _, c := range p.conns {
			_ = c.SetReadDeadline(time.Now().Add(g.patience)) // on a closed socket, Read fails too
			if _, err := c.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
				return fmt.Errorf("client %d should have been closed: %w", who, err)
			}
			c.Close()
		}
		g.join(who)
	}
	return nil
}

// follow keeps track of the state that steps are chosen by.
func (g *game) follow(p *player, line string, reply resp.Value) {
	for _, state := range mixStates {
		g.is[state.name] = line == state.on || g.is[state.name] && line != state.off
	}
	switch {
	case line == "MULTI":
		p.inMulti = p.inMulti || !reply.IsError()
	case line == "EXEC" || line == "DISCARD":
		p.inMulti, p.refused, p.queued = false, false, nil
	case reply.IsError():
		p.refused = p.inMulti
	case reply.IsStatus("QUEUED"):
		p.queued = append(p.queued, line)
	}
}

func isScript(line string) bool {
	return strings.HasPrefix(line, "EVAL") || strings.HasPrefix(line, "FCALL")
}

func isNested(line string) bool { return line == "MULTI" || strings.HasPrefix(line, "WATCH") }

// execAbort finds the reason for an aborted EXEC. If a command was refused as it was queued,
// luagate names that, and Redis rather the server's state.
var execAbort = regexp.MustCompile(`EXECABORT[^"]*`)

// tally counts what has really occurred. It enters each kind, so that one that never occurs shows.
func (g *game) tally(p *player, line string, reply resp.Value, cause step, waited bool) {
	served, ran := waited && !p.held && !reply.IsError() && !reply.IsNull(), line == "EXEC" && reply.Len() > 0
	kinds := map[string]bool{
		"a waiter served by a script":       served && isScript(cause.lines[0]),
		"a waiter served by a transaction":  served && slices.Contains(cause.lines, "EXEC"),
		"a waiter unblocked":                waited && strings.HasPrefix(cause.lines[0], "CLIENT UNBLOCK"),
		"a write held by a pause":           p.held && !isScript(line),
		"a script held by a pause":          p.held && isScript(line),
		"a reply during a pause":            g.is["paused"] && cause.client != 0,
		"a transaction with a script":       ran && slices.ContainsFunc(p.queued, isScript),
		"a transaction without a script":    ran && !slices.ContainsFunc(p.queued, isScript),
		"an EXEC stopped by WATCH":          line == "EXEC" && reply.IsNull(),
		"an aborted EXEC":                   reply.HasCode("EXECABORT"),
		"a DISCARD":                         line == "DISCARD" && !reply.IsError(),
		"a function that ran":               strings.HasPrefix(line, "FCALL") && reply.Kind() == resp.Integer,
		"a script ended by a failing call":  isScript(line) && reply.HasCode("WRONGTYPE"),
		"a failing call caught by a script": isScript(line) && slices.ContainsFunc(reply.Items(), resp.Value.IsError),
	}
	for _, code := range []string{"OOM", "NOREPLICAS", "READONLY"} {
		kinds["a refusal with "+code] = reply.HasCode(code)
	}
	for _, name := range []string{"BLPOP", "BLMOVE", "BLMPOP", "BZPOPMIN", "XREAD"} {
		kinds["a waiter served in "+name] = served && strings.HasPrefix(line, name)
	}
	for _, name := range []string{"SELECT 1", "FLUSHDB"} {
		kinds[name] = line == name && reply.IsStatus("OK")
	}
	for kind, occurred := range kinds {
		if g.seen[kind] += 0; occurred {
			g.seen[kind]++
		}
	}
}

var (
	mayWrite = regexp.MustCompile(`\b(EVAL|FCALL|EXEC|FLUSHDB|[LR]PUSH|ZADD|XADD|SET|INCR|INCRBY|LSET|B?LMOVE|B?[LR]POP|BLMPOP|B?ZPOPMIN|DEL|RENAME)\b`)
	// freesThenGrows finds a write that needs no memory, and behind it one that does.
	freesThenGrows = regexp.MustCompile(`'(B?LPOP|ZPOPMIN|DEL|RENAME)'.*'([LR]PUSH|ZADD|XADD|SET|INCR|INCRBY|LSET|LMOVE)'`)
)

// allows reports whether a client is free to take a step, and luagate is meant to answer it as Redis does.
func (g *game) allows(s step) bool {
	return g.players[s.client].waits == nil && (!g.is["paused"] || g.allowsInAPause(s)) && (!g.is["full"] || g.allowsWhenFull(s))
}

func (g *game) queues(s step) bool { return g.players[s.client].inMulti || len(s.lines) > 1 }

func (g *game) allowsInAPause(s step) bool {
	writes := s.client != 0 && slices.ContainsFunc(s.lines, mayWrite.MatchString)
	holds := g.count(func(p *player) bool { return p.held }) > 0
	switch {
	case holds && strings.HasPrefix(s.lines[0], "CLIENT UNBLOCK"):
		// Redis 7.0.15 drops its connections if that client is paused.
	case g.players[s.client].refused, s.lines[0] == "FCALL nope 0":
		// Redis holds even what is bound to fail, and luagate answers that at once.
	case writes && holds:
		// Redis resumes paused clients in the order in which they came, and luagate in any.
	case g.queues(s) && slices.ContainsFunc(s.lines, isScript):
		// Redis holds a script as it is queued, and luagate at EXEC.
	case writes && (g.is["full"] || g.is["short"] || g.is["replica"]):
		// Redis refuses the write at once, and luagate after the pause.
	default:
		return true
	}
	return false
}

func (g *game) allowsWhenFull(s step) bool {
	runs := s.lines
	if slices.Contains(s.lines, "EXEC") {
		runs = slices.Concat(g.players[s.client].queued, s.lines)
	}
	switch {
	case slices.ContainsFunc(runs, freesThenGrows.MatchString):
		// Redis lets a script that has written go on, and luagate refuses it whole.
	case g.queues(s) && slices.ContainsFunc(s.lines, isScript):
		// Redis refuses to queue a script, and luagate refuses its writes when they run.
	case g.queues(s) && slices.ContainsFunc(s.lines[len(s.lines)/3:], isNested):
		// Redis says OOM, and luagate that the command does not belong there.
	case (g.is["short"] || g.is["replica"]) && slices.ContainsFunc(runs, isScript):
		// Of two reasons to refuse a call, luagate names OOM, and Redis the other.
	default:
		return true
	}
	return false
}

// finish ends a pause, and compares the data.
func (g *game) finish() error {
	if g.is["paused"] {
		if err := g.play(step{0, []string{"CLIENT UNPAUSE"}}); err != nil {
			return err
		}
	}
	if got, want := testenv.Dataset(g.t, g.upstream.Addr), testenv.Dataset(g.t, g.oracle.Addr); !maps.Equal(got, want) {
		return fmt.Errorf("the data:\n got %q\nwant %q", got, want)
	}
	return nil
}

func (g *game) playMix(seed uint64) error {
	g.reset()
	for m := (&mixer{Rand: rand.New(rand.NewPCG(seed, 0))}); len(g.played) < mixLength; {
		if s := m.step(g); g.allows(s) {
			if err := g.play(s); err != nil {
				return err
			}
		}
	}
	return g.finish()
}

// replay plays those of the steps that are allowed.
func (g *game) replay(steps []step) error {
	g.reset()
	for _, s := range steps {
		if g.allows(s) {
			if err := g.play(s); err != nil {
				return err
			}
		}
	}
	return g.finish()
}

// shrunk drops ever shorter runs of the steps just played, for as long as the rest still fail.
func (g *game) shrunk(err error) (string, error) {
	steps, log := g.played, g.log.String()
	for size := len(steps) / 2; size > 0; size /= 2 {
		for at := 0; at+size <= len(steps); {
			if still := g.replay(slices.Concat(steps[:at], steps[at+size:])); still != nil {
				steps, log, err = g.played, g.log.String(), still
			} else {
				at += size
			}
		}
	}
	return log, err
}

func TestRandomMixesOfClientsGiveTheRepliesAndDataOfRedis(t *testing.T) {
	for name, flags := range map[string][]string{"by default": nil, "with a journal": {"--journal", "journal.aof"}} {
		t.Run(name, func(t *testing.T) {
			g := newGame(t, flags...)
			for n := range *mixes {
				err := g.playMix(*seed + n)
				if log := g.log.String(); err != nil {
					if !*shrink {
						t.Fatalf("-seed %d -mixes 1 (add -shrink for fewer steps):\n%s%v", *seed+n, log, err)
					}
					log, err = g.shrunk(err)
					t.Errorf("-seed %d, shrunk:\n%s%v", *seed+n, log, err)
				}
			}
			t.Log(g.seen)
			for kind, n := range g.seen {
				if n == 0 && *mixes >= 12 {
					t.Errorf("the mixes test too little: none had %s", kind)
				}
			}
		})
	}
}

// The steps are a client's number and its commands, with a bar between those of one write.
func TestBlockedAndQueueingClientsFollowTheUpstreamsState(t *testing.T) {
	g := newGame(t)
	for name, lines := range map[string][]string{
		"a primary that steps down closes its blocked clients": {
			"1: BLPOP l1 l2 0", "2: XREAD BLOCK 0 STREAMS s1 $", "4: BLMOVE l1 l2 LEFT LEFT 0", "0: REPLICAOF NO ONE",
			"0: REPLICAOF 127.0.0.1 @port", "1: XREAD BLOCK 0 STREAMS s1 $", "0: REPLICAOF 127.0.0.1 @port", "0: REPLICAOF NO ONE", "2: XADD s1 1 f v",
		},
		"a transaction's only write is refused at EXEC": {
			"1: MULTI", "1: LPUSH l1 1", "1: FCALL nope 0", "0: CONFIG SET min-replicas-to-write 1", "1: EXEC",
		},
		"a write that is queued in a pause holds up nobody else": {
			"1: MULTI", "2: MULTI", "0: CLIENT PAUSE 600000 WRITE", "1: SET k1 1", "2: GET k1", "0: CLIENT UNPAUSE", "2: EXEC", "1: EXEC",
		},
	} {
		var steps []step
		for _, line := range lines {
			steps = append(steps, step{int(line[0] - '0'), strings.Split(line[3:], " | ")})
		}
		if err := g.replay(steps); err != nil || len(g.played) < len(steps) {
			t.Errorf("%s:\n%s%v", name, &g.log, err)
		}
	}
}
