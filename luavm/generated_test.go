package luavm_test

import (
	"flag"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/luavm"
	"github.com/luagate/luagate/luavm/internal/testkit/luagen"
)

var (
	programs  = flag.Uint64("programs", 300, "how many generated programs to compare with Redis")
	firstSeed = flag.Uint64("first-seed", 1, "the seed of the first generated program")
)

func TestGeneratedProgramsAnswerAsOnRedis(t *testing.T) {
	const maxReports, flushEvery = 20, 500
	redis := testenv.Dial(t, testenv.StartRedis(t).Addr)
	failures := 0
	for seed := *firstSeed; seed < *firstSeed+*programs; seed++ {
		program := luagen.Program(seed)
		want := redis.Do("EVAL", program, "0")
		if want.Kind() != resp.Bulk {
			t.Fatalf("seed %d does not run to its end on Redis: %v", seed, want)
		}
		if got := eval(t, program, luavm.Input{}, agreeable); got != string(want) {
			if failures++; failures <= maxReports {
				gotLine, wantLine := firstDifference(got, string(want))
				t.Errorf("seed %d:\n got %q\nwant %q", seed, gotLine, wantLine)
			}
			if *programs == 1 {
				t.Log(program)
			}
		}
		if seed%flushEvery == 0 {
			redis.Do("SCRIPT", "FLUSH")
		}
	}
	t.Logf("%d of %d programs differ", failures, *programs)
}

// firstDifference compares two bulk replies line by line.
func firstDifference(a, b string) (lineOfA, lineOfB string) {
	linesA, linesB := strings.Split(a, "\n"), strings.Split(b, "\n")
	for i := 1; i < min(len(linesA), len(linesB)); i++ {
		if linesA[i] != linesB[i] && linesA[i] != "" {
			return linesA[i], linesB[i]
		}
	}
	return a, b
}
