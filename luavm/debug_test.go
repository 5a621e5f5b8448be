package luavm_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/luavm"
	"github.com/luagate/luagate/luavm/internal/testkit/luagen"
)

var debuggedPrograms = flag.Uint64("debugged-programs", 3, "how many generated programs to step through here and on Redis")

// stepper notes each stop with the names of its locals, up to a number of stops.
type stepper struct {
	luavm.Host
	stops []string
	limit int
}

func (*stepper) Breakpoint()        {}
func (*stepper) Debug([]hook.Value) {}
func (*stepper) Error(string)       {}

func (s *stepper) Line(line int, pause hook.Pause) {
	if len(s.stops) == s.limit {
		return
	}
	stop := fmt.Sprint(line)
	for frame := range pause.Frames {
		for name := range frame.Locals {
			stop += " " + name
		}
		break
	}
	s.stops = append(s.stops, stop)
}

func (s *stepper) run(t *testing.T, body string) string {
	t.Helper()
	s.Host = agreeable
	return eval(t, body, luavm.Input{}, s)
}

var stringOrSpace = regexp.MustCompile(`'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"| \(?`)

// scattered returns a generated program with line breaks in odd places.
func scattered(seed uint64) string {
	random := rand.New(rand.NewPCG(seed, 1))
	prelude, body, _ := strings.Cut(luagen.Program(seed), "log(pcall(")
	return prelude + "log(pcall(" + stringOrSpace.ReplaceAllStringFunc(body, func(match string) string {
		if match == " " && random.IntN(4) == 0 {
			return "\n"
		}
		return match
	})
}

func TestAnInstrumentedScriptGivesTheSameReply(t *testing.T) {
	var manyLocals strings.Builder
	for i := range 190 {
		fmt.Fprintf(&manyLocals, "local v%d = %d\n", i, i)
	}
	bodies := []string{
		manyLocals.String() + "for i = 1, 2 do v0 = v0 + v189 end return v0",
		"return {\n" + strings.Repeat("'item',\ntostring(1),\n", 700) + "}",
	}
	for seed := *firstSeed; seed < *firstSeed+*debuggedPrograms*5; seed++ {
		bodies = append(bodies, scattered(seed))
	}
	for _, body := range bodies {
		if got, want := (&stepper{limit: 200}).run(t, body), eval(t, body, luavm.Input{}, agreeable); got != want {
			gotLine, wantLine := firstDifference(got, want)
			t.Fatalf("%s\n got %q\nwant %q", body, gotLine, wantLine)
		}
	}
}

func TestStopsAndLocalsAreThoseOfRedis(t *testing.T) {
	// Redis adds a stop after 100,000 instructions, which these do not reach.
	const maxStops = 1000
	redis := testenv.StartRedis(t)
	compared := 0
	for seed := *firstSeed; seed < *firstSeed+*debuggedPrograms; seed++ {
		program, ours := scattered(seed), &stepper{limit: maxStops}
		ours.run(t, program)
		conn := testenv.Dial(t, redis.Addr)
		conn.Want("+OK\r\n", "SCRIPT", "DEBUG", "SYNC")
		said := conn.Do("EVAL", program, "0")
		for i, got := range ours.stops {
			var want string
			for _, line := range said.All() {
				if rest, ok := strings.CutPrefix(line.Text(), "* Stopped at "); ok {
					want, _, _ = strings.Cut(rest, ",")
				}
			}
			for _, line := range conn.Do("print").All() {
				if rest, ok := strings.CutPrefix(line.Text(), "<value> "); ok {
					name, _, _ := strings.Cut(rest, " = ")
					want += " " + name
				}
			}
			if got != want {
				t.Errorf("seed %d, after %q:\n got %s\nwant %s", seed, ours.stops[max(i-1, 0):i], got, want)
				if *debuggedPrograms == 1 {
					t.Log(program)
				}
				break
			}
			said = conn.Do("step")
			compared++
		}
		conn.Close()
	}
	t.Logf("%d stops agree", compared)
}
