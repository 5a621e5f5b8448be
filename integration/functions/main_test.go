// Package functions tests function libraries, the state directory and the
// script cache through the built binary.
package functions

import (
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const ok = "+OK\r\n"

// counter has state, and waits for the upstream between reading and writing it.
const counter = `#!lua name=counter
local n = 0
redis.register_function('count', function(keys, args)
  local next = n + 1
  if keys[1] then redis.call('SET', keys[1], next .. redis.call('ECHO', '')) end
  n = next
  if args[1] == 'spin' then redis.log(redis.LOG_WARNING, 'spinning') while true do end end
  if args[1] == 'fail' then redis.call('LPOP', keys[1]) n = -1 end
  return n
end)`

// tools has no state.
const tools = `#!lua name=tools
local NAMES = {get = 'GET'}
local function spin() redis.log(redis.LOG_WARNING, 'spinning') while true do end end
redis.register_function('run', function(keys, args) return redis.call(unpack(args)) end)
redis.register_function('incr', function(keys) return redis.call('INCR', keys[1]) end)
redis.register_function('spin', spin)
redis.register_function('dirty', function(keys) local n = redis.call('INCR', keys[1]) spin() end)
redis.register_function{function_name = 'get', flags = {'no-writes'},
  callback = function(keys) return redis.call(NAMES.get, keys[1]) end}
redis.register_function{function_name = 'read', flags = {'no-writes'},
  callback = function(keys, args) return redis.call(unpack(args)) end}
redis.register_function{function_name = 'squeeze', flags = {'allow-oom'},
  callback = function(keys, args) return redis.call(unpack(args)) end}`

func bulk(text string) string { return string(resp.AppendBulk(nil, text)) }

// withLibraries connects to a server and loads libraries.
func withLibraries(t *testing.T, addr string, codes ...string) *testenv.Conn {
	t.Helper()
	c := testenv.Dial(t, addr)
	for _, code := range codes {
		if reply := c.Do("FUNCTION", "LOAD", code); reply.IsError() {
			t.Fatal(reply)
		}
	}
	return c
}

func wantError(t *testing.T, reply resp.Value, part string) {
	t.Helper()
	if !reply.IsError() || !strings.Contains(reply.Text(), part) {
		t.Fatalf("got %v, want an error with %q", reply, part)
	}
}

// awaitRunning waits until FUNCTION STATS shows a function, and returns what it says of it.
func awaitRunning(t *testing.T, c *testenv.Conn) (running resp.Value) {
	t.Helper()
	testenv.Eventually(t, "a function to run", func() bool {
		running = c.Do("FUNCTION", "STATS").Field("running_script")
		return running.Len() > 0
	})
	return running
}

// awaitSpinning waits until a server's functions have entered an endless loop so many times.
func awaitSpinning(t *testing.T, server *testenv.Process, times int) {
	t.Helper()
	testenv.Eventually(t, "a function to spin", func() bool { return strings.Count(server.Output(), "spinning") == times })
}

// kill waits until the running function is past the time limit, and ends it.
func kill(t *testing.T, c *testenv.Conn) {
	t.Helper()
	testenv.Eventually(t, "FUNCTION KILL to succeed", func() bool { return c.Do("FUNCTION", "KILL").IsStatus("OK") })
}
