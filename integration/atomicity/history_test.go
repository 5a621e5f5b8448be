package atomicity

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// history is what several clients have sent and received, and in which order.
type history struct {
	clock      atomic.Int64
	operations [historyClients][]porcupine.Operation
	unanswered [historyClients][]porcupine.Operation
}

type turn struct {
	step
	client, number int
}

var serialRedis = porcupine.Model{
	Init: func() any { return store{} },
	Step: func(state, input, output any) (bool, any) {
		s, next := state.(store), input.(turn)
		if output == nil { // its instance was killed, so it may take effect at any time, or last of all
			next.apply(&s, []resp.Value{resp.OK})
			return true, s
		}
		if s.done[next.client] != next.number {
			return false, s
		}
		s.done[next.client]++
		possible := next.apply(&s, output.([]resp.Value))
		return possible, s
	},
}

// newHistory puts the upstream into the model's first state.
func newHistory(r *rig) *history {
	pipeline(r.client, words("FLUSHALL"), words("MSET a 0 b 0 c 0"))
	return new(history)
}

// begin sends steps as one pipeline, and returns the function that waits for their replies.
func (h *history) begin(client int, c *testenv.Conn, steps ...step) (complete func() error) {
	var wire []byte
	for _, s := range steps {
		wire = append(wire, encode(s.commands...)...)
	}
	called := h.clock.Add(1)
	_, err := c.Write(wire)
	return func() error {
		for _, s := range steps {
			replies := make([]resp.Value, len(s.commands))
			for i := 0; i < len(replies) && err == nil; i++ {
				replies[i], err = c.TryReceive()
			}
			h.operations[client] = append(h.operations[client], porcupine.Operation{
				ClientId: client, Input: turn{s, client, len(h.operations[client])}, Output: replies,
				Call: called, Return: h.clock.Add(1),
			})
		}
		return err
	}
}

func (h *history) check() porcupine.CheckResult {
	return porcupine.CheckOperationsTimeout(serialRedis, slices.Concat(slices.Concat(h.operations[:]...), slices.Concat(h.unanswered[:]...)), testenv.Patience)
}

func (h *history) String() string {
	operations := slices.Concat(h.operations[:]...)
	slices.SortStableFunc(operations, func(a, b porcupine.Operation) int { return cmp.Compare(a.Call, b.Call) })
	var text strings.Builder
	for _, o := range operations {
		fmt.Fprintf(&text, "%d-%d client %d: %q: %v\n", o.Call, o.Return, o.ClientId, o.Input.(turn).commands, o.Output)
	}
	return text.String()
}

func randomHistory(r *rig, seed uint64) *history {
	const rounds = 40
	h := newHistory(r)
	var clients sync.WaitGroup
	for client := range historyClients {
		c, g := r.dial(), generator{rand.New(rand.NewPCG(seed, uint64(client)))}
		if client%3 == 0 {
			c.Do("HELLO", "3")
		}
		clients.Go(func() {
			defer c.Close()
			for range rounds {
				steps := make([]step, oneOf(g, 1, 1, 1, 2, 4))
				for i := range steps {
					steps[i] = g.step()
				}
				if err := h.begin(client, c, steps...)(); err != nil {
					r.t.Errorf("seed %d, client %d: %v", seed, client, err)
					return
				}
			}
		})
	}
	clients.Wait()
	return h
}

func TestRandomHistoriesAreStrictlySerializable(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		for seed := range uint64(8) {
			h := randomHistory(r, seed)
			if result := h.check(); result != porcupine.Ok {
				t.Fatalf("seed %d: the verdict is %s on\n%s", seed, result, h)
			}
		}
		runs, roaming := r.figure("luagate_script_runs"), r.figure("luagate_roaming_runs")
		if waits := r.figure("luagate_lock_waits"); waits == 0 || roaming == 0 || roaming >= runs {
			t.Errorf("the histories prove little: %d waits for a lock, and %d of %d scripts roamed", waits, roaming, runs)
		}
	})
}

// An INCR comes while a script stands between its GET and its SET.
func TestTheCheckerRejectsPlainCommandsThatBypassLuagate(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for bypass, verdict := range map[bool]porcupine.CheckResult{false: porcupine.Ok, true: porcupine.Illegal} {
		h, c := newHistory(r), r.dial()
		script := h.begin(0, c, increment(0, pause, "latch"))
		held := r.awaitPause(c, "latch")
		var plain func() error
		if bypass {
			plain = h.begin(1, testenv.Dial(t, r.redis.Addr), incr(0))
			testenv.Eventually(t, "the INCR to land", func() bool { return r.direct.Do("GET", "a").Text() == "1" })
		} else {
			plain = h.begin(1, r.dial(), incr(0))
			r.gate.AwaitInfo(t, "luagate_locks_awaited", "1")
		}
		held.open()
		if err := cmp.Or(script(), plain(), h.begin(2, r.dial(), get(0))()); err != nil {
			t.Fatal(err)
		}
		if result := h.check(); result != verdict {
			t.Errorf("with bypass %v, the verdict is %s on\n%s", bypass, result, h)
		}
	}
}
