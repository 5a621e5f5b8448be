package integration

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-redis/redis_rate/v10"
	"github.com/go-redsync/redsync/v4"
	"github.com/go-redsync/redsync/v4/redis/goredis/v9"
	"github.com/redis/go-redis/v9"

	"github.com/luagate/luagate/internal/testenv"
)

func redisCLI(t *testing.T, gate *testenv.Gate, input string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "redis-cli", append([]string{"-h", "127.0.0.1", "-p", strconv.Itoa(gate.Port)}, args...)...)
	cmd.Stdin = strings.NewReader(input)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("redis-cli %q: %v\n%s", args, err, output)
	}
	return string(output)
}

func TestRedisCLI(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := testenv.StartPair(t, flag)
		file := filepath.Join(t.TempDir(), "set.lua")
		must(t, os.WriteFile(file, []byte("-- from a file\n"+setScript+"\n"), 0o600))
		for _, run := range []struct {
			args        []string
			input, want string
		}{
			{[]string{"EVAL", incrScript, "1", "n"}, "", "1\n"},
			{[]string{"-n", "2", "--eval", file, "k", ",", "two"}, "", "OK\n"},
			{[]string{"-n", "2", "--scan"}, "", "k\n"},
			{[]string{"-3", "--no-raw", "EVAL", "return {map = {a = {double = 1.5}}}", "0"}, "", "1# \"a\" => (double) 1.5\n"},
			{[]string{"-x", "SCRIPT", "LOAD"}, "return 7", "59b6ab2fbe0ee4b25733de0f62e6cda4899ef8e9\n"},
			{nil, "MULTI\nINCR n\nEVALSHA 59b6ab2fbe0ee4b25733de0f62e6cda4899ef8e9 0\nEXEC\n", "OK\nQUEUED\nQUEUED\n2\n7\n"},
			{[]string{"--pipe"}, strings.Repeat("INCR n\r\nEVAL \""+incrScript+"\" 1 n\r\n", 100), "errors: 0, replies: 200\n"},
			{[]string{"GET", "n"}, "", "202\n"},
		} {
			if got := redisCLI(t, gate, run.input, run.args...); !strings.HasSuffix("\n"+got, "\n"+run.want) {
				t.Errorf("redis-cli %q printed %q, want %q", run.args, got, run.want)
			}
		}
	})
}

// withGoRedis runs a test in RESP2 and RESP3, each in a database of its own.
// None of its scripts may write early.
func withGoRedis(t *testing.T, test func(*testing.T, *redis.Client)) {
	t.Helper()
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := testenv.StartPair(t, flag)
		for _, protocol := range []int{2, 3} {
			t.Run("RESP"+strconv.Itoa(protocol), func(t *testing.T) {
				client := redis.NewClient(&redis.Options{
					Addr: gate.Addr, Protocol: protocol, DB: protocol, ClientName: "app",
					MaxRetries: -1, ReadTimeout: testenv.Patience, // a retry would hide a fault
				})
				defer client.Close()
				test(t, client)
			})
		}
		gate.WantNoEarlyWriteOrMismatch(t, nil)
	})
}

// together runs work on several goroutines, several times on each.
func together(t *testing.T, goroutines, times int, work func() error) {
	t.Helper()
	var group sync.WaitGroup
	for range goroutines {
		group.Go(func() {
			for range times {
				if err := work(); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
}

func wantResult[T any](t *testing.T, cmd interface{ Result() (T, error) }, want T) {
	t.Helper()
	if got, err := cmd.Result(); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%v: got %#v (%v), want %#v", cmd, got, err, want)
	}
}

func TestGoRedis(t *testing.T) {
	withGoRedis(t, func(t *testing.T, client *redis.Client) {
		ctx, keys := t.Context(), []string{"n"}
		must(t, client.ScriptFlush(ctx).Err())
		incr := redis.NewScript(incrScript)
		wantResult[any](t, incr.Run(ctx, client, keys), int64(1)) // by way of NOSCRIPT
		wantResult(t, incr.Exists(ctx, client), []bool{true})
		wantResult[any](t, redis.NewScript(getScript).RunRO(ctx, client, keys), "1")
		if err := client.Eval(ctx, getScript, []string{"none"}).Err(); !errors.Is(err, redis.Nil) {
			t.Errorf("a missing key gave %v", err)
		}

		var asMap any = []any{"f", "v"}
		if client.Options().Protocol == 3 {
			asMap = map[any]any{"f": "v"}
		}
		wantResult(t, client.Eval(ctx, "return {map = {f = 'v'}}", nil), asMap)

		for i, pipe := range []redis.Pipeliner{client.Pipeline(), client.TxPipeline()} {
			pipe.Set(ctx, "n", 10*i, 0)
			scripted, plain := incr.EvalSha(ctx, pipe, keys), pipe.Incr(ctx, "n")
			_, err := pipe.Exec(ctx)
			must(t, err)
			wantResult[any](t, scripted, int64(10*i+1))
			wantResult(t, plain, int64(10*i+2))
		}

		subscription := client.Subscribe(ctx, "events")
		defer subscription.Close()
		_, err := subscription.ReceiveTimeout(ctx, testenv.Patience)
		must(t, err)
		must(t, client.Eval(ctx, "return redis.call('PUBLISH', 'events', 'done')", nil).Err())
		message, err := subscription.ReceiveTimeout(ctx, testenv.Patience)
		if want := (&redis.Message{Channel: "events", Payload: "done"}); err != nil || !reflect.DeepEqual(message, want) {
			t.Errorf("got %v, %v", message, err)
		}
	})
}

func TestGoRedisWatchLosesNoUpdateToScripts(t *testing.T) {
	withGoRedis(t, func(t *testing.T, client *redis.Client) {
		ctx, keys := t.Context(), []string{"n"}
		must(t, client.Set(ctx, "n", 0, 0).Err())
		addOne := func(tx *redis.Tx) error {
			n, err := tx.Get(ctx, "n").Int()
			if err == nil {
				_, err = tx.TxPipelined(ctx, func(pipe redis.Pipeliner) error { return pipe.Eval(ctx, setScript, keys, n+1).Err() })
			}
			return err
		}
		together(t, 4, 10, func() error {
			var err error = redis.TxFailedErr
			for errors.Is(err, redis.TxFailedErr) {
				err = client.Watch(ctx, addOne, "n")
			}
			return errors.Join(err, client.Eval(ctx, "return redis.call('SET', KEYS[1], redis.call('GET', KEYS[1]) + 1)", keys).Err())
		})
		wantResult(t, client.Get(ctx, "n"), "80")
	})
}

func TestRedisRateAllowsExactlyTheBurst(t *testing.T) {
	withGoRedis(t, func(t *testing.T, client *redis.Client) {
		// At one an hour, nothing is refilled while the test runs.
		limiter, limit := redis_rate.NewLimiter(client), redis_rate.Limit{Rate: 1, Period: time.Hour, Burst: 25}
		var allowed atomic.Int64
		together(t, 6, 10, func() error {
			result, err := limiter.Allow(t.Context(), "user", limit)
			if err == nil {
				allowed.Add(int64(result.Allowed))
			}
			return err
		})
		if allowed.Load() != 25 {
			t.Errorf("%d were allowed", allowed.Load())
		}
		refused, err := limiter.Allow(t.Context(), "user", limit)
		must(t, err)
		if refused.RetryAfter < 50*time.Minute || refused.RetryAfter > time.Hour {
			t.Errorf("retry after %v, want just under an hour", refused.RetryAfter)
		}
		must(t, limiter.Reset(t.Context(), "user"))
		if some, err := limiter.AllowAtMost(t.Context(), "user", limit, 7); err != nil || some.Allowed != 7 {
			t.Errorf("after a reset: %+v, %v", some, err)
		}
	})
}

func TestRedsyncAdmitsOneHolderAtATime(t *testing.T) {
	withGoRedis(t, func(t *testing.T, client *redis.Client) {
		ctx, locks := t.Context(), redsync.New(goredis.NewPool(client))
		options := []redsync.Option{redsync.WithExpiry(10 * time.Minute), redsync.WithTries(10_000), redsync.WithRetryDelay(3 * time.Millisecond)}
		must(t, client.Set(ctx, "n", 0, 0).Err())
		together(t, 4, 5, func() error {
			mutex := locks.NewMutex("lock", options...)
			if err := mutex.LockContext(ctx); err != nil {
				return err
			}
			n, getErr := client.Get(ctx, "n").Int()
			extended, extendErr := mutex.ExtendContext(ctx)
			stolen, _ := locks.NewMutex("lock", redsync.WithValue("forged")).UnlockContext(ctx) // the error says that it is taken
			setErr := client.Set(ctx, "n", n+1, 0).Err()
			released, releaseErr := mutex.UnlockContext(ctx)
			if !extended || stolen || !released {
				t.Errorf("extended: %t, released by another: %t, released: %t", extended, stolen, released)
			}
			return errors.Join(getErr, extendErr, setErr, releaseErr)
		})
		wantResult(t, client.Get(ctx, "n"), "20")
		wantResult(t, client.Exists(ctx, "lock"), 0)
	})
}
