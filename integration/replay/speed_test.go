package replay_test

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/internal/tools/replay/report"
)

func TestConcurrentReplayKeepsEachConnectionsOrder(t *testing.T) {
	t.Parallel()
	s := record(t)
	clients := []*testenv.Conn{s.dial(), s.dial(), s.dial(), s.dial()}
	run(t, clients[1], "HELLO 3", "SELECT 1")
	for range 25 {
		for i, c := range clients {
			key := "own:" + strconv.Itoa(i)
			run(t, c, "MULTI", "INCR "+key, "EXEC", "RPUSH list:"+key+" x", "BLPOP list:"+key+" 0")
			c.Do("EVAL", "return redis.call('INCRBY', KEYS[1], math.random(100))", "1", key)
		}
	}
	s.stop()
	for _, speed := range []string{"max", "10"} {
		if r := s.wantSameDataOn(testenv.NoScripting(), "--speed", speed); r.Mode != report.Concurrent || r.Compared != 602 {
			t.Errorf("%s", r.Text())
		}
	}
}

// monitorText has a command from each of many clients, spread over some time.
func monitorText(clients int, seconds float64) string {
	var text strings.Builder
	for i := range clients {
		fmt.Fprintf(&text, "%.6f [0 10.0.0.1:%d] \"INCR\" \"n\"\n", 1700000000+seconds*float64(i)/float64(clients-1), 1024+i)
	}
	return text.String()
}

func TestSpeedSetsThePaceOfSeparateConnections(t *testing.T) {
	t.Parallel()
	target := testenv.StartRedis(t)
	r := replay(t, 0, writeFile(t, "monitor.txt", monitorText(50, 4)), "--target", target.Addr, "--speed", "10x")
	if r.Seconds < 0.39 {
		t.Errorf("4 seconds at ten times the pace took %.3f", r.Seconds)
	}
	direct := testenv.Dial(t, target.Addr)
	direct.Want("$2\r\n50\r\n", "GET", "n")
	if n, _ := strconv.Atoi(wire.InfoField(direct.Do("INFO", "stats").Text(), "total_connections_received")); n < 50 {
		t.Errorf("50 clients made %d connections", n)
	}
}

func TestAReplayThatCannotGoOnReportsWhatItDid(t *testing.T) {
	t.Parallel()
	// The last line is due in an hour.
	endless := monitorText(200, 20) + "1700003600.000000 [0 10.0.0.1:1] \"INCR\" \"n\"\n"
	for name, test := range map[string]struct {
		redis   []string
		disturb func(replay *testenv.Process, target *testenv.Redis)
		flags   []string
		want    string
	}{
		"the target dies":           {withScripting, func(_ *testenv.Process, r *testenv.Redis) { r.Kill() }, nil, "lost the target"},
		"it dies behind the engine": {testenv.NoScripting(), func(_ *testenv.Process, r *testenv.Redis) { r.Kill() }, nil, "lost the target"},
		"the target hangs": {
			withScripting, func(_ *testenv.Process, r *testenv.Redis) { r.Signal(syscall.SIGSTOP) },
			[]string{"--timeout", "2s"}, "has not answered for 2s",
		},
		"the user interrupts": {testenv.NoScripting(), func(p *testenv.Process, _ *testenv.Redis) { p.Signal(os.Interrupt) }, nil, "interrupted"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			target := testenv.StartRedis(t, test.redis...)
			args := []string{"replay", writeFile(t, "monitor.txt", endless), "--speed", "1", "--target", target.Addr}
			cmd := testenv.Command(t, append(args, test.flags...)...)
			process, direct := testenv.Start(t, cmd), testenv.Dial(t, target.Addr)
			testenv.Eventually(t, "the first write", func() bool { return process.Exited() || !direct.Do("GET", "n").IsNull() })
			test.disturb(process, target)
			result{t: t, code: process.ExitCode(t), stdout: process.Output()}.want(2, test.want, "before the replay stopped")
		})
	}
}

func TestAnOrderedReplayEndsWhenItsTargetShutsDown(t *testing.T) {
	t.Parallel()
	file := writeFile(t, "monitor.txt", monitorText(2, 1)+"1700000002.000000 [0 10.0.0.1:1] \"SHUTDOWN\" \"NOSAVE\"\n"+monitorText(2, 1))
	target := testenv.StartRedis(t)
	luagate(t, "replay", file, "--target", target.Addr).want(0, "1 shutdown")
	if r := replay(t, 2, file, "--target", target.Addr, "--admin", "--pipeline", "1"); r.Replayed != 2 || !strings.Contains(r.Error, "lost the target") {
		t.Errorf("%+v", r)
	}
}
