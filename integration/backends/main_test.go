// Package backends tests the built binary in front of Redis Cluster, Sentinel,
// twemproxy, and servers that can do less than Redis.
package backends

import (
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const (
	ok     = "+OK\r\n"
	queued = "+QUEUED\r\n"
	// increment loses updates unless it is isolated.
	increment = `local n = tonumber(redis.call('GET', KEYS[1]) or 0) + 1 redis.call('SET', KEYS[1], n) return n`
)

func bulk(text string) string      { return string(resp.AppendBulk(nil, text)) }
func bulks(items ...string) string { return string(resp.AppendCommand(nil, items...)) }

// eval returns the words of an EVAL with these keys.
func eval(body string, keys ...string) []string {
	return append([]string{"EVAL", body, strconv.Itoa(len(keys))}, keys...)
}

// wantError fails the test unless a command gets an error that has the text in it.
func wantError(t *testing.T, c *testenv.Conn, text string, args ...string) {
	t.Helper()
	if reply := c.Do(args...); !reply.IsError() || !strings.Contains(reply.Text(), text) {
		t.Errorf("%q: got %v, want an error with %q", args, reply, text)
	}
}

func newClient(t *testing.T, addr string) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: addr, MaxRetries: -1, ReadTimeout: testenv.Patience, PoolSize: 16})
	t.Cleanup(func() { client.Close() })
	return client
}

// concurrently calls work from several goroutines, so many times in each.
func concurrently(t *testing.T, workers, times int, work func(worker int) error) {
	t.Helper()
	var running sync.WaitGroup
	for worker := range workers {
		running.Go(func() {
			for range times {
				if err := work(worker); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	running.Wait()
}

// Some servers must be told their ports, or each other's. Those ports come from
// below the range that the system gives out, so no connection takes one meanwhile.
const (
	lowestPort = 11000
	blockSize  = 20
	blockCount = 1000
)

var (
	firstBlock = rand.Int64N(blockCount)
	usedBlocks atomic.Int64
)

// freeBlock returns the first of blockSize free ports, which no other test here gets.
func freeBlock(t *testing.T) int {
	t.Helper()
	for range blockCount {
		base := lowestPort + blockSize*int((firstBlock+usedBlocks.Add(1))%blockCount)
		port := base
		for port < base+blockSize && isFree(port) {
			port++
		}
		if port == base+blockSize {
			return base
		}
	}
	t.Fatal("no block of ports is free")
	return 0
}

func isFree(port int) bool {
	listener, err := net.Listen("tcp", testenv.Loopback(port))
	return err == nil && listener.Close() == nil
}

// pausedScript is a script in mid-run. It has set its key to "begun", and goes
// on to set it to "ended" once the test has written a second key past luagate.
type pausedScript struct {
	client, direct *testenv.Conn
	key            string
}

const pausingBody = `
local key = KEYS[1] .. ':state'
redis.call('SET', key, 'begun')
local _ = redis.pcall('XDEL', key, '1-1') -- makes it write early
while redis.call('GET', key) == 'begun' do end
return redis.call('SET', key, 'ended')`

// pauseScript starts such a script with one declared key, whose hash tag the other shares.
func pauseScript(t *testing.T, gate, upstream, key string) *pausedScript {
	s := &pausedScript{client: testenv.Dial(t, gate), direct: testenv.Dial(t, upstream), key: key + ":state"}
	s.client.Send(eval(pausingBody, key)...)
	return s
}

func (s *pausedScript) state() string { return s.direct.Do("GET", s.key).Text() }

func (s *pausedScript) awaitBegun(t *testing.T) {
	t.Helper()
	testenv.Eventually(t, "the script to begin", func() bool { return s.state() == "begun" })
}

func (s *pausedScript) finish(t *testing.T) {
	t.Helper()
	s.direct.Want(ok, "SET", s.key, "go on")
	if reply := s.client.Receive(); string(reply) != ok {
		t.Fatalf("the paused script returned %v", reply)
	}
}

// keyWhere returns a key with a hash tag that passes a test.
func keyWhere(passes func(key string) bool, taken ...string) string {
	for i := 0; ; i++ {
		if key := fmt.Sprintf("{%d}", i); !slices.Contains(taken, key) && passes(key) {
			return key
		}
	}
}
