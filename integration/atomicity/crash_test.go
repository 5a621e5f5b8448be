package atomicity

import (
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// attempt is a step whose reply may never have come.
type attempt struct {
	step
	// parts are the step's commands, as the model applies them.
	parts []step
}

// crashingRedis is serialRedis, in which a step with no reply is applied whole or not at all.
var crashingRedis = (&porcupine.NondeterministicModel{
	Init: func() []any { return []any{store{}} },
	Step: func(state, input, output any) []any {
		s, next, replies := state.(store), input.(attempt), output.([]resp.Value)
		if replies != nil && !next.apply(&s, replies) {
			return nil
		} else if replies != nil {
			return []any{s}
		}
		for _, part := range next.parts {
			part.apply(&s, []resp.Value{resp.OK})
		}
		return []any{state, s}
	},
}).ToModel()

func (g generator) attempt() attempt {
	parts := []step{oneOf(g, g.plain, g.script, g.script, g.script)()}
	if g.IntN(4) > 0 {
		return attempt{parts[0], parts}
	}
	parts = append(parts, g.script(), g.plain())
	return attempt{inTransaction(parts), parts}
}

// untilFault makes a client's operations, up to the first that fails.
func untilFault(c *testenv.Conn, g generator, clock *atomic.Int64) (operations []porcupine.Operation) {
	defer c.Close()
	for range 60 {
		next := g.attempt()
		operation, replies := porcupine.Operation{Input: next, Call: clock.Add(1)}, make([]resp.Value, len(next.commands))
		_, err := c.Write(encode(next.commands...))
		for i := 0; i < len(replies) && err == nil; i++ {
			replies[i], err = c.TryReceive()
		}
		last := replies[len(replies)-1]
		if err == nil && strings.HasSuffix(last.Text(), "no write was applied") {
			continue
		}
		if err != nil || last.IsError() {
			operation.Output = []resp.Value(nil)
			return append(operations, operation)
		}
		operation.Output, operation.Return = replies, clock.Add(1)
		operations = append(operations, operation)
	}
	return operations
}

// crashHistory lets a fault strike under load, and then reads all keys. It reports how many replies were lost.
func crashHistory(r *rig, seed uint64, fault func()) (operations []porcupine.Operation, lost int) {
	pipeline(r.direct, words("FLUSHALL"), words("MSET a 0 b 0 c 0"))
	var clock atomic.Int64
	var clients sync.WaitGroup
	var each [historyClients][]porcupine.Operation
	for client := range each {
		c := r.dial()
		clients.Go(func() { each[client] = untilFault(c, generator{rand.New(rand.NewPCG(seed, uint64(client)))}, &clock) })
	}
	for began := time.Now(); clock.Load() < 150 && time.Since(began) < testenv.Patience; {
		time.Sleep(100 * time.Microsecond)
	}
	fault()
	clients.Wait()
	operations = slices.Concat(each[:]...)
	for i := range operations {
		if operations[i].Return == 0 {
			operations[i].Return, lost = clock.Add(1), lost+1
		}
	}
	reads := []step{get(0), get(1), get(2), readQueue(0), readQueue(1)}
	for _, read := range reads {
		operations = append(operations, porcupine.Operation{
			Input: attempt{step: read}, Call: clock.Add(1), Output: pipeline(r.direct, read.commands...), Return: clock.Add(1),
		})
	}
	return operations, lost
}

func TestEveryScriptIsAppliedWholeOrNotAtAllThroughCutsAndKills(t *testing.T) {
	for name, fault := range map[string]func(r *rig){
		"cut connections": func(r *rig) { r.direct.Do("CLIENT", "KILL", "TYPE", "normal") },
		"kill -9": func(r *rig) {
			r.gate.Kill()
			testenv.Eventually(r.t, "the upstream to drop luagate", func() bool { return r.direct.InfoField("clients", "connected_clients") == "1" })
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, allLost := newRig(t, "--allow-shared-upstream"), 0
			for seed := range uint64(6) {
				if r.gate.Exited() {
					r.gate = testenv.StartGate(t, "--upstream", r.redis.Addr, "--allow-shared-upstream")
				}
				r.gate.AwaitInfo(t, "luagate_locks_held", "0")
				operations, lost := crashHistory(r, seed, func() { fault(r) })
				if result := porcupine.CheckOperationsTimeout(crashingRedis, operations, testenv.Patience); result != porcupine.Ok {
					t.Fatalf("seed %d: the verdict is %s on %v", seed, result, operations)
				}
				allLost += lost
			}
			if allLost == 0 {
				t.Error("no fault struck an operation")
			}
		})
	}
}
