package luavm_test

import (
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/luavm"
)

func TestAccountFollowsWhatARunKeepsAlive(t *testing.T) {
	const mb = 1 << 20
	const loop = "local t = {} for i = 1, 600 do local s = ('x'):rep(65536) %s redis.call('PING') end"
	for _, test := range []struct {
		name, keep string
		alive      func(calls int64) int64
	}{
		{"garbage", "", func(int64) int64 { return 0 }},
		{"all kept", "t[i] = s", func(calls int64) int64 { return calls << 16 }},
		{"some kept", "t[i % 100] = s", func(calls int64) int64 { return min(calls, 100) << 16 }},
	} {
		var control luavm.Control
		account, calls := hook.AccountOf(&control), int64(0)
		watcher := host(func(luavm.Call) (resp.Value, error) {
			calls++
			if got, alive := account.Memory(), test.alive(calls); got < alive-mb || got > 2*alive+5*mb {
				t.Fatalf("%s: %d bytes at call %d, where %d are alive", test.name, got, calls, alive)
			}
			return resp.OK, nil
		})
		_, err := compile(t, strings.Replace(loop, "%s", test.keep, 1)).Run(luavm.Input{}, watcher, &control)
		if err != nil || calls != 600 || account.Memory() != 0 {
			t.Errorf("%s: %v after %d calls, with %d bytes left", test.name, err, calls, account.Memory())
		}
	}
}

func TestMeasuringLeavesWeakTablesAlone(t *testing.T) {
	const body = `local weak = setmetatable({}, {__mode = 'v'})
		for i = 1, 300 do weak[i] = {} local s = ('x'):rep(65536) end
		return #weak`
	if got := eval(t, body, luavm.Input{}, nil); got != ":300\r\n" {
		t.Errorf("got %q", got)
	}
}

func TestChargesOfTheHostCountAgainstTheLimit(t *testing.T) {
	const mb = 1 << 20
	for _, test := range []struct {
		name, before string
		givesBack    bool
		calls        int
		halt         luavm.Halt
	}{
		{"alone", "", false, 10, luavm.HaltMemory},
		{"with the script's own", "local s = ('x'):rep(6 * 2^20)", false, 4, luavm.HaltMemory},
		{"given back", "", true, 50, luavm.NotHalted},
	} {
		var control luavm.Control
		account, calls := hook.AccountOf(&control), 0
		buffering := deferrer(func(hook.Call, hook.Site) (resp.Value, error) {
			calls++
			if fits := account.Charge(mb); fits != (account.Held() <= 10*mb) {
				t.Errorf("%s: Charge gives %t at %d bytes", test.name, fits, account.Held())
			}
			if test.givesBack {
				account.Charge(-mb)
			}
			return resp.OK, nil
		})
		script := compile(t, test.before+" for i = 1, 50 do pcall(redis.call, 'PING') end")
		result, err := script.Run(luavm.Input{MemoryLimit: 10 * mb}, buffering, &control)
		if err != nil || result.Halt != test.halt || calls != test.calls || account.Memory() != account.Held() {
			t.Errorf("%s: %q, %v after %d calls, with %d bytes left", test.name, result.Reply, err, calls, account.Memory())
		}
	}
}
