package atomicity

import (
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
)

const historyClients = 6

var (
	counterKeys = [...]string{"a", "b", "c"}
	queueKeys   = [...]string{"p", "q"}
)

// store is the model: a Redis that does one thing at a time.
type store struct {
	counters [len(counterKeys)]int
	queues   [len(queueKeys)]string // each element is followed by a space
	// done counts each client's steps, since a pipeline must take effect in order.
	done [historyClients]int
}

func (s *store) counter(i int) string { return strconv.Itoa(s.counters[i]) }

func (s *store) add(i, n int) string {
	s.counters[i] += n
	return s.counter(i)
}

func (s *store) allCounters() string { return list(s.counter(0), s.counter(1), s.counter(2)) }

func (s *store) push(i int, element string) string {
	s.queues[i] += element + " "
	return strconv.Itoa(strings.Count(s.queues[i], " "))
}

func (s *store) pop(i int) string {
	head, rest, found := strings.Cut(s.queues[i], " ")
	if !found {
		return "nil"
	}
	s.queues[i] = rest
	return head
}

func (s *store) move(from, to int) string {
	element := s.pop(from)
	if element != "nil" {
		s.push(to, element)
	}
	return element
}

// step is what must take effect at one moment.
type step struct {
	commands [][]string
	// apply changes the model, and reports whether it could give these replies.
	apply func(s *store, replies []resp.Value) bool
}

func command(args []string, reply func(*store) string) step {
	return step{[][]string{args}, func(s *store, replies []resp.Value) bool { return reply(s) == show(replies[0]) }}
}

func get(i int) step {
	return command([]string{"GET", counterKeys[i]}, func(s *store) string { return s.counter(i) })
}

func incr(i int) step {
	return command([]string{"INCR", counterKeys[i]}, func(s *store) string { return s.add(i, 1) })
}

func readQueue(q int) step {
	return command([]string{"LRANGE", queueKeys[q], "0", "-1"}, func(s *store) string { return list(words(s.queues[q])...) })
}

// increment is INCR as a script, with something between its read and its write.
func increment(i int, between string, moreKeys ...string) step {
	script := "local n = redis.call('GET', KEYS[1]) + 1 " + between + " redis.call('SET', KEYS[1], n) return n"
	return command(eval(script, append([]string{counterKeys[i]}, moreKeys...)...), func(s *store) string { return s.add(i, 1) })
}

// generator makes random steps.
type generator struct {
	*rand.Rand
}

func (g generator) twoOf(n int) (i, j int) {
	i = g.IntN(n)
	return i, (i + 1 + g.IntN(n-1)) % n
}

func (g generator) element() string { return "e" + strconv.Itoa(g.IntN(1e6)) }

func (g generator) plain() step {
	i, q, n, element := g.IntN(len(counterKeys)), g.IntN(len(queueKeys)), g.IntN(1e6), g.element()
	return oneOf(g,
		get(i), incr(i),
		command([]string{"SET", counterKeys[i], strconv.Itoa(n)}, func(s *store) string { s.counters[i] = n; return "OK" }),
		command(append([]string{"MGET"}, counterKeys[:]...), (*store).allCounters),
		command([]string{"RPUSH", queueKeys[q], element}, func(s *store) string { return s.push(q, element) }),
		command([]string{"LPOP", queueKeys[q]}, func(s *store) string { return s.pop(q) }),
		readQueue(q),
	)
}

// script returns one that declares its keys, or the same one roaming.
func (g generator) script() step {
	roams := g.IntN(2) == 0
	call := func(body string, keys ...string) []string {
		if roams {
			return append(eval(strings.ReplaceAll(body, "KEYS", "ARGV")), keys...)
		}
		return eval(body, keys...)
	}
	i, j := g.twoOf(len(counterKeys))
	p, q := g.twoOf(len(queueKeys))
	n, element := g.IntN(1e6), g.element()
	return oneOf(g,
		increment(i, ""),
		command(call(`local from, to = redis.call('GET', KEYS[1]), redis.call('GET', KEYS[2])
			if redis.call('SET', KEYS[1], from - 7) then return redis.call('SET', KEYS[2], to + 7) end`, counterKeys[i], counterKeys[j]),
			func(s *store) string { s.add(i, -7); s.add(j, 7); return "OK" }),
		command(call(`return {redis.call('GET', KEYS[1]), redis.call('GET', KEYS[2]), redis.call('GET', KEYS[3])}`, counterKeys[:]...),
			(*store).allCounters),
		command(call(`redis.call('SET', KEYS[1], `+strconv.Itoa(n%4)+`) redis.call('PUBLISH', 'news', '')
			return redis.call('INCR', KEYS[2])`, counterKeys[i], counterKeys[j]),
			func(s *store) string { s.counters[i] = n % 4; return s.add(j, 1) }),
		command(call(`if redis.call('LPUSH', KEYS[1], 'taken back') then return redis.call('LPOP', KEYS[1]) end`, queueKeys[p]),
			func(*store) string { return "taken back" }),
		command(append(call(`local n = redis.call('RPUSH', KEYS[1], ARGV[#ARGV]) return {n, redis.call('INCR', KEYS[2])}`,
			queueKeys[p], counterKeys[i]), element),
			func(s *store) string { return list(s.push(p, element), s.add(i, 1)) }),
		command(call(`local e = redis.call('LPOP', KEYS[1]) if e then redis.call('RPUSH', KEYS[2], e) end return e`,
			queueKeys[p], queueKeys[q]),
			func(s *store) string { return s.move(p, q) }),
	)
}

func (g generator) blocking() step {
	const timeout = "0.03"
	p, q := g.twoOf(len(queueKeys))
	return oneOf(g,
		command([]string{"BLMOVE", queueKeys[p], queueKeys[q], "LEFT", "RIGHT", timeout}, func(s *store) string { return s.move(p, q) }),
		// A client that has had to wait is served by whichever key was pushed to first.
		step{[][]string{{"BLPOP", queueKeys[p], queueKeys[q], timeout}}, func(s *store, replies []resp.Value) bool {
			for i, key := range queueKeys {
				if replies[0].At(0).Text() == key {
					return s.pop(i) == replies[0].At(1).Text()
				}
			}
			return replies[0].IsNull() && s.queues[p] == "" && s.queues[q] == ""
		}},
	)
}

func (g generator) transaction() step {
	withScripts := g.IntN(2) == 0
	var steps []step
	for range 2 + g.IntN(2) {
		next := g.plain()
		if withScripts && g.IntN(3) > 0 {
			next = g.script()
		}
		steps = append(steps, next)
	}
	return inTransaction(steps)
}

func inTransaction(steps []step) step {
	var commands [][]string
	for _, each := range steps {
		commands = append(commands, each.commands...)
	}
	return step{transaction(commands...), func(s *store, replies []resp.Value) bool {
		results := replies[len(replies)-1].Items()
		possible := len(results) == len(steps)
		for i := 0; possible && i < len(steps); i++ {
			possible = steps[i].apply(s, results[i:i+1])
		}
		return possible
	}}
}

// watched is a transaction that may be aborted. If it is not, the counter that
// it watches still has the value that was read before MULTI.
func (g generator) watched() step {
	i := g.IntN(len(counterKeys))
	read, body := get(i), g.transaction()
	commands := append([][]string{{"WATCH", counterKeys[i]}, read.commands[0]}, body.commands...)
	return step{commands, func(s *store, replies []resp.Value) bool {
		return replies[len(replies)-1].IsNull() || read.apply(s, replies[1:2]) && body.apply(s, replies[2:])
	}}
}

func (g generator) step() step {
	return oneOf(g, g.plain, g.plain, g.plain, g.script, g.script, g.script, g.blocking, g.transaction, g.watched)()
}

func oneOf[T any](g generator, choices ...T) T { return choices[g.IntN(len(choices))] }
