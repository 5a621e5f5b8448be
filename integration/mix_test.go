package integration

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

var (
	mixSeed  = flag.Uint64("mix.seed", 1, "the seed of the first random mix")
	mixCount = flag.Uint64("mix.count", 25, "how many random mixes to compare with Redis")
)

// In these lines, % stands for one of a few digits. Each kind of subscription
// has one name, as Redis drops several in no fixed order.
var (
	dataCommands = []string{
		"GET k%", "SET k% %", "INCR k%", "DEL k%", "MGET k0 k1 k2", "HSET h f% v", "HGETALL h", "LPUSH k% x",
		"DBSIZE", "PING", "NOSUCH", "GET", "SCRIPT EXISTS x", "WAIT 0 0", "ACL WHOAMI", "CLIENT GETNAME",
		`EVAL "return redis.call('GET', KEYS[1])" 1 k%`,
		`EVAL "return redis.call('INCR', KEYS[1])" 1 k%`,
		`EVAL "redis.call('SET', KEYS[1], 1) redis.call('HSET', 'h', 'f%', 's') return {false, true}" 1 k%`,
		`EVAL "redis.setresp(3) return redis.call('HGETALL', KEYS[1])" 1 h`,
		`EVAL "redis.call('SELECT', %) return redis.pcall('INCR', 'k%')" 0`,
		`EVAL_RO "return redis.pcall('MGET', 'k0', 'k2')" 0`,
	}
	queueableStateCommands = []string{
		"SELECT %", "SELECT 99", "HELLO 3", "HELLO 4", "UNWATCH", "CLIENT SETNAME n%",
	}
	otherStateCommands = []string{"HELLO 2", "WATCH k%", "WATCH k% h", "EXEC", "DISCARD", "RESET", "CLIENT TRACKINGINFO"}
	logins             = []string{"AUTH app p", "AUTH app wrong", "AUTH default any", "HELLO 3 AUTH app p", "HELLO 2 AUTH app wrong"}
	subscriptions      = []string{
		"SUBSCRIBE ch", "PSUBSCRIBE p*", "SSUBSCRIBE sh", "UNSUBSCRIBE", "PUNSUBSCRIBE", "SUNSUBSCRIBE",
		"UNSUBSCRIBE ch other", "PUBSUB NUMSUB ch",
	}
)

type mixer struct {
	*rand.Rand
	rights string // of the user app
	// queueable are the changes of state that go inside MULTI, and states are all.
	queueable, states []string
}

// newMixer keeps clear of the intended differences that the transcripts record.
// A mix has either few rights and HELLO 2 inside MULTI, or logins there and subscriptions.
func newMixer(seed uint64) mixer {
	m := mixer{Rand: rand.New(rand.NewPCG(seed, 0)), states: slices.Concat(queueableStateCommands, otherStateCommands, logins)}
	if seed%2 == 0 {
		m.rights, m.queueable = "~k0 ~k1 ~h +@all -lpush", slices.Concat(queueableStateCommands, []string{"HELLO 2"})
	} else {
		m.rights, m.queueable = "~* &* +@all", slices.Concat(queueableStateCommands, logins)
		m.states = append(m.states, subscriptions...)
	}
	for _, lines := range []*[]string{&m.states, &m.queueable} {
		*lines = slices.DeleteFunc(*lines, func(line string) bool { return mayGoUnanswered(line) && strings.HasSuffix(line, "wrong") })
	}
	return m
}

func (m mixer) pick(lines ...string) string {
	line := lines[m.IntN(len(lines))]
	for strings.Contains(line, "%") {
		line = strings.Replace(line, "%", fmt.Sprint(m.IntN(3)), 1)
	}
	return line
}

func (m mixer) some(most int, states []string) (lines []string) {
	for range 1 + m.IntN(most) {
		if m.IntN(3) == 0 {
			lines = append(lines, m.pick(states...))
		} else {
			lines = append(lines, m.pick(dataCommands...))
		}
	}
	return lines
}

// phrase returns commands of which the last always gets a reply.
func (m mixer) phrase() []string {
	switch m.IntN(10) {
	case 0, 1, 2:
		return slices.Concat([]string{"MULTI"}, m.some(4, m.queueable), []string{m.pick("EXEC", "EXEC", "EXEC", "DISCARD", "RESET")})
	case 3:
		return slices.Concat([]string{"CLIENT REPLY SKIP"}, m.some(1, m.states), []string{"PING"})
	case 4:
		return slices.Concat([]string{"CLIENT REPLY OFF"}, m.some(3, m.queueable), []string{"CLIENT REPLY ON"})
	case 5:
		return []string{m.pick("PUBLISH ch m%", "PUBLISH p% m", "SPUBLISH sh m", `EVAL "return redis.call('PUBLISH', 'ch', 's')" 0`)}
	}
	return m.some(5, m.states)
}

func TestRandomChangesOfConnectionStateGetTheBytesThatRedisSends(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		rig := startRig(t, flag)
		for seed := *mixSeed; seed < *mixSeed+*mixCount; seed++ {
			t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
				m := newMixer(seed)
				rig.compare(t, func(c *comparison) {
					c.send("a", "ACL SETUSER app on >p "+m.rights)
					for range 25 {
						client, lines := m.pick("a", "a", "b"), m.phrase()
						for write := range slices.Chunk(lines, 1+m.IntN(2)*m.IntN(len(lines)+1)) {
							c.send(client, write...)
						}
					}
				})
			})
		}
	})
}
