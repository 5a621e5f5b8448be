package commits

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/internal/testenv/calls"
)

// habitualScript is random, and is run many times, so that luagate learns its
// ways. ARGV[1] is the prefix of its keys. What it does depends on what it reads.
func habitualScript(g *calls.Generator) string {
	lines := []string{`local out = {}
		local function note(reply, unordered)
			if unordered and type(reply) == 'table' then table.sort(reply) end
			out[#out + 1] = reply
			return reply
		end`}
	call := func() (args, unordered string) {
		words := g.Next()
		for words[0] == "INCRBYFLOAT" || words[0] == "HINCRBYFLOAT" { // they would end most groups
			words = g.Next()
		}
		unordered = strconv.FormatBool(slices.Contains([]string{"SMEMBERS", "HGETALL", "HKEYS", "HVALS"}, words[0]))
		for i, word := range words {
			switch at := slices.Index(calls.Keys(), word); {
			case at >= 0 && g.IntN(4) == 0:
				words[i] = "ARGV[1] .. '" + word + "'"
			case at >= 0:
				words[i] = fmt.Sprintf("KEYS[%d]", at+1)
			case word == "a" || word == "7":
				words[i] = "ARGV[2]"
			default:
				words[i] = strings.ReplaceAll(strconv.Quote(word), `\x00`, `\0`)
			}
		}
		return strings.Join(words, ", "), unordered
	}
	for range 2 + g.IntN(6) {
		args, unordered := call()
		other, _ := call()
		lines = append(lines, []string{
			"redis.call(" + args + ")",
			"redis.pcall(" + args + ")",
			"note(redis.pcall(" + args + "), " + unordered + ")",
			"note(redis.pcall(" + args + "), " + unordered + ")",
			"local r = note(redis.pcall(" + args + "), " + unordered + ") if not r or r == 0 then redis.pcall(" + other + ") end",
			"note(pcall(function() redis.call(" + args + ") end))",
		}[g.IntN(6)])
	}
	if args, unordered := call(); g.IntN(3) == 0 && unordered == "false" {
		return strings.Join(lines, "\n") + "\nreturn redis.call(" + args + ")"
	}
	return strings.Join(lines, "\n") + "\nreturn out"
}

// traffic returns one client's commands: its starting data, then scripts, alone or in transactions.
func traffic(seed uint64, prefix string) (commands [][]string) {
	g := calls.New(seed)
	g.Timeless = true
	keys := calls.Keys()
	for i := range keys {
		keys[i] = prefix + keys[i]
	}
	commands = append(commands, append([]string{"DEL"}, keys...))
	for _, command := range g.Data() {
		command[1] = prefix + command[1]
		commands = append(commands, command)
	}
	scripts := make([]string, 6)
	for i := range scripts {
		scripts[i] = habitualScript(g)
	}
	eval := func() []string {
		return slices.Concat([]string{"EVAL", scripts[g.IntN(len(scripts))], strconv.Itoa(len(keys))}, keys,
			[]string{prefix, strconv.Itoa(g.IntN(9))})
	}
	for range 60 {
		switch g.IntN(30) {
		case 0:
			commands = append(commands, []string{"MULTI"}, eval(), []string{"DEL", keys[g.IntN(len(keys))]}, eval(), []string{"EXEC"})
		case 1:
			commands = append(commands, append([]string{"DEL"}, keys...))
		default:
			commands = append(commands, eval())
		}
	}
	return commands
}

func pipeline(c *testenv.Conn, commands [][]string) (replies []string, err error) {
	var wire []byte
	for _, words := range commands {
		wire = resp.AppendCommand(wire, words...)
	}
	if _, err := c.Write(wire); err != nil {
		return nil, err
	}
	for range commands {
		reply, err := c.TryReceive()
		if err != nil {
			return nil, err
		}
		replies = append(replies, string(reply))
	}
	return replies, nil
}

// Each client has keys of its own, so its replies are certain. But all keys are in
// few slots, so that the clients' scripts wait for each other, and share commits.
func TestRandomPipelinedScriptsGiveTheRepliesAndDataOfRedis(t *testing.T) {
	for name, flags := range map[string][]string{"by default": nil, "with a journal": {"--journal", "journal.aof"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			gate, upstream := testenv.StartPair(t, flags...)
			oracle := testenv.StartRedis(t)
			var clients sync.WaitGroup
			for client, prefix := range []string{"{x}1", "{x}2", "{y}3", "4"} {
				ours, theirs := testenv.Dial(t, gate.Addr), testenv.Dial(t, oracle.Addr)
				if client == 1 {
					ours.Do("HELLO", "3")
					theirs.Do("HELLO", "3")
				}
				clients.Go(func() {
					for round := range uint64(*scripts / 50) {
						comparePipelines(t, ours, theirs, *seed<<20+round<<4+uint64(client+4*len(flags)), prefix)
					}
				})
			}
			clients.Wait()
			testenv.SameData(t, testenv.Dataset(t, upstream.Addr), testenv.Dataset(t, oracle.Addr))
			info := gate.Info(t)
			for _, figure := range []string{"group_commits", "wrong_guesses", "script_restarts", "script_early_writes", "roaming_runs"} {
				if info["luagate_"+figure] == "0" {
					t.Errorf("there were no %s, so the test proves too little", figure)
				}
			}
		})
	}
}

func comparePipelines(t *testing.T, ours, theirs *testenv.Conn, seed uint64, prefix string) {
	commands := traffic(seed, prefix)
	got, err := pipeline(ours, commands)
	want, oracleErr := pipeline(theirs, commands)
	if err != nil || oracleErr != nil {
		t.Errorf("seed %d: %v, and from Redis %v", seed, err, oracleErr)
		return
	}
	for i := range commands {
		if got[i] != want[i] && !t.Failed() {
			t.Errorf("seed %d, command %d:\n%.3000s\n got %.500q\nwant %.500q", seed, i, strings.Join(commands[i], " "), got[i], want[i])
		}
	}
}
