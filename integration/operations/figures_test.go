package operations

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/testenv"
)

func TestOneOffScriptsGiveWayToABusyOne(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t)
	c := testenv.Dial(t, gate.Addr)
	for i := range 2 * script.MaxTrackedScripts {
		c.Want(one, "EVAL", fmt.Sprint("return 1 -- ", i), "0")
	}
	for range 50 {
		c.Want(one, "EVAL", "return 1", "0")
	}
	gate.AwaitInfo(t, "luagate_script_runs", fmt.Sprint(2*script.MaxTrackedScripts+50))
	if all := gate.Scripts(t); all[sha("return 1")]["runs"] != 49 || len(all) != script.MaxTrackedScripts+1 {
		t.Errorf("of %d scripts, the busy one has %v", len(all), all[sha("return 1")])
	}
}

func TestOnlyAnAdministratorReadsTheTextOfTheLastError(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t)
	admin, user := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
	admin.Want(ok, "ACL", "SETUSER", "app", "on", "nopass", "~*", "+@all", "-@admin")
	user.Want(ok, "AUTH", "app", "any")
	admin.Do("FUNCTION", "LOAD", "#!lua name=billing\n-- not its name\nredis.register_function('f', function() error('card 4111') end)")
	admin.Do("FCALL", "f", "0")
	for c, want := range map[*testenv.Conn]string{admin: "ERR user_function:3: card 4111 script: f, on @user_function:3.", user: "ERR on line 3"} {
		if got := c.Do("LUAGATE", "SCRIPTS").At(0); got.Field("name").Text() != "billing" || got.Field("last_error").Text() != want {
			t.Errorf("got %s, want the last error %q", got, want)
		}
	}
}

func TestMetricsCountCommandsButDoNotTimeThoseThatBlock(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t, "--http", freeAddress)
	c := testenv.Dial(t, gate.Addr)
	for _, line := range []string{"SET k text", "INCR k", "INCR n", "BLPOP q 0.01", "NOSUCH"} {
		c.Do(testenv.Words(t, line)...)
	}
	got := scrape(t, gate)
	for name, want := range map[string]float64{
		`commands_total{command="incr"}`: 2, `command_errors_total{command="incr"}`: 1, `command_duration_seconds_count{command="incr"}`: 2,
		`commands_total{command="blpop"}`: 1, `command_duration_seconds_count{command="blpop"}`: 0, `commands_total{command="nosuch"}`: 0,
	} {
		if got["luagate_"+name] != want {
			t.Errorf("%s is %v, want %v", name, got["luagate_"+name], want)
		}
	}
}

func TestTheFiguresTellOfAnUpstreamThatGoesAndComesBack(t *testing.T) {
	t.Parallel()
	gate, redis := testenv.StartPair(t, "--http", freeAddress)
	testenv.Dial(t, gate.Addr).Want(ok, "SET", "k", "1")
	before := scrape(t, gate)
	redis.Kill()
	gate.AwaitInfo(t, "luagate_ready", "0")
	if status, page := get(t, gate, "/"); status != http.StatusOK || !strings.Contains(page, "waiting for its upstream") {
		t.Errorf("got status %d and %s", status, page)
	}
	redis.Restart(t)
	gate.AwaitInfo(t, "luagate_ready", "1")
	testenv.Dial(t, gate.Addr).Want(ok, "SET", "k", "1")
	const reconnects, lanes = "luagate_upstream_reconnects_total", "luagate_lanes_opened_total"
	if after := scrape(t, gate); before[reconnects] != 0 || after[reconnects] != 1 || after[lanes] <= before[lanes] {
		t.Errorf("reconnects went from %v to %v, and lanes from %v to %v", before[reconnects], after[reconnects], before[lanes], after[lanes])
	}
}

func TestTopPrintsATableThatCannotSteerTheTerminal(t *testing.T) {
	t.Parallel()
	gate, redis := testenv.StartPair(t)
	const body = "-- sells\x1b[2Jseats\nreturn redis.call('INCR', KEYS[1]) < 3 or error('sold\\27[2Jout')"
	c := testenv.Dial(t, gate.Addr)
	for range 4 {
		c.Do("EVAL", body, "1", "seats")
	}
	row := regexp.MustCompile(`^SHA +NAME .*LAST ERROR\n` + sha(body)[:8] + ` +sells \[2Jseats +100% +- +4 +\S+s +\d\.\d +\d +0 +2 +ERR .*sold \[2Jout`)
	if got := runToEnd(t, 0, "top", gate.Addr); !row.MatchString(got) {
		t.Errorf("got %q", got)
	}
	wantText(t, runToEnd(t, 1, "top", redis.Addr), "is not a luagate")
	c.Want(ok, "ACL", "SETUSER", "default", ">secret")
	wantText(t, runToEnd(t, 1, "top", gate.Addr), "--password-file")
	wantText(t, runToEnd(t, 0, "top", gate.Addr, "--password-file", writeFile(t, "password", "secret\n")), "sells")
}
