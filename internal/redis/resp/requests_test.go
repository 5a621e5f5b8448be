package resp_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/tidwall/redcon"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// check returns all that Requests passes on from source, and the text of its protocol error.
func check(source io.Reader, limit int, authenticated bool) (passed []byte, wrong string) {
	requests := resp.NewRequests(16)
	for {
		wire, err := requests.Next(limit, func() bool { return authenticated })
		passed = append(passed, wire...)
		if wire == nil && err == nil {
			err = requests.Fill(source)
		}
		if errors.Is(err, io.EOF) {
			return passed, ""
		} else if err != nil {
			return passed, err.Error()
		}
	}
}

// answer returns all that a server says to input.
func answer(t *testing.T, addr, input string) string {
	t.Helper()
	c := testenv.Dial(t, addr)
	defer c.Close()
	c.SendRaw(input)
	_ = c.Conn.(*net.TCPConn).CloseWrite() // the server may have closed first
	_ = c.SetReadDeadline(time.Now().Add(testenv.Patience))
	output, err := io.ReadAll(c.Conn)
	if err != nil && len(output) == 0 {
		t.Fatalf("%.80q: %v", input, err)
	}
	return string(output)
}

// agree checks that Redis cannot tell input from what Requests makes of it.
func agree(t *testing.T, addr, input string, authenticated bool) {
	t.Helper()
	passed, wrong := check(strings.NewReader(input), 4096, authenticated)
	got := answer(t, addr, string(passed))
	if wrong != "" {
		got += string(resp.NewError("ERR " + wrong))
	}
	if want := answer(t, addr, input); got != want {
		t.Errorf("%.200q:\n got %.300q\nwant %.300q", input, got, want)
	}
}

const blankLines = "Valkey 8.0 misreads the request after a blank line"

const ping = "*1\r\n$4\r\nPING\r\n"

var oddRequests = []string{
	"*0\r\n", "*-1\r\n", "*-7\r\n", "*\r\n", "*x\r\n", "*01\r\n", "*+1\r\n", "*1 \r\n", "*-0\r\n", "*1\n\r\n",
	"*2147483648\r\n", "*9223372036854775808\r\n", "*-9223372036854775808\r\n",
	"*1\r\n+PING\r\n", "*1\r\n\r\n", "*1\r\n\xff\r\n", "*1\r\n$\r\n", "*1\r\n$-1\r\n", "*1\r\n$04\r\nPING\r\n",
	"*1\r\n$536870913\r\n", "*1\r\n$536870912\r\n", "*1\r\n$9223372036854775807\r\nab\r\n",
	"*1\r\n$0\r\n\r\n", "*1\r\n$4\r\nPINGxx", "*1\rx$4\rxPING\r\n", "*2\r\n$4\r\nECHO\r\n$4\r\n\r\n\x00*\r\n",
	"\r\n", "\n", " \t \r\n", "PING\n", "  ECHO\ta  \r\n", "ECHO a\vb\r\n", "ECHO \va\r\n", "ECHO a\rb\r\n",
	`ECHO ""` + "\n", `ECHO "a b"` + "\n", `ECHO a"b c"` + "\n", `ECHO "a"b` + "\n", `ECHO "a` + "\r\n", `ECHO "a\` + "\r\n",
	`ECHO "\x41\x4\xzz\n\r\t\b\a\q\\\""` + "\n", `ECHO "\x00"` + "\n", `ECHO 'a\'b\n'` + "\n", `ECHO 'a'b` + "\n", "ECHO 'a\n",
}

func TestOddRequestsMeanWhatTheyMeanToRedis(t *testing.T) {
	testenv.NeedRedis70(t, blankLines)
	redis := testenv.StartRedis(t)
	for _, input := range oddRequests {
		agree(t, redis.Addr, input, true)
		agree(t, redis.Addr, ping+input+ping, true)
	}
}

func TestLinesHaveRedisLimit(t *testing.T) {
	redis := testenv.StartRedis(t)
	for _, length := range []int{resp.MaxInline, resp.MaxInline + 1} {
		digits := strings.Repeat("1", length-1)
		for _, input := range []string{"x" + digits, "*" + digits, "*1\r\n$" + digits} {
			agree(t, redis.Addr, input, true)
		}
	}
}

func TestFramesAreSmallBeforeAuthentication(t *testing.T) {
	redis := testenv.StartRedis(t, "--requirepass", "secret")
	for _, input := range []string{"*10\r\n", "*11\r\n", "*1\r\n$16384\r\n", "*1\r\n$16385\r\n", "ECHO a b c d e f g h i\r\n"} {
		agree(t, redis.Addr, input, false)
		agree(t, redis.Addr, ping+input, false)
	}
}

func TestRandomRequestsMeanWhatTheyMeanToRedis(t *testing.T) {
	testenv.NeedRedis70(t, blankLines)
	redis := testenv.StartRedis(t)
	random := rand.New(rand.NewPCG(1, 2))
	for start, pieces := range map[string][]string{
		"ECHO a": {" ", "\t", "\v", "\r", `"`, `"`, `'`, `\`, `\x`, "4", "a", "n", "\xff"},
		"*":      {"1\r\n", "2\r\n", "0\r\n", "*", "$", "$1\r\na\r\n", "$4\r\nECHO\r\n", "-", "\r", "\n", "a"},
	} {
		for range 400 {
			input := start
			for range random.IntN(9) {
				input += pieces[random.IntN(len(pieces))]
			}
			agree(t, redis.Addr, input+"\r\n"+ping, true)
		}
	}
}

func TestALargeRequestWaitsForTheAuthInFrontOfIt(t *testing.T) {
	auth, large := resp.AppendCommand(nil, "AUTH", "secret"), resp.AppendCommand(nil, make([]string, 11)...)
	requests := resp.NewRequests(4096)
	if err := requests.Fill(strings.NewReader(string(auth) + string(large))); err != nil {
		t.Fatal(err)
	}
	for served, want := range [][]byte{auth, large} {
		if got, err := requests.Next(4096, func() bool { return served > 0 }); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("got %q, %v; want %q", got, err, want)
		}
	}
}

func TestADetachedRequestOutlivesTheNextFill(t *testing.T) {
	requests, source := resp.NewRequests(len(ping)+2), strings.NewReader(ping+"ECHO hello\r\n")
	next := func() []byte {
		if err := requests.Fill(source); err != nil {
			t.Fatal(err)
		}
		wire, _ := requests.Next(0, nil)
		requests.Detach()
		return wire
	}
	if first, second := next(), next(); string(first) != ping || !bytes.Equal(second, resp.AppendCommand(nil, "ECHO", "hello")) {
		t.Errorf("got %q and %q", first, second)
	}
}

func TestAnAnnouncedLengthCostsNoMemory(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, wrong := check(strings.NewReader("*2147483647\r\n$536870912\r\nabc"), 4096, true)
	_, err := resp.NewReader(strings.NewReader("*2147483647\r\n$536870912\r\nabc"), 16).Next()
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; wrong != "" || !errors.Is(err, io.EOF) || used > 1<<20 {
		t.Errorf("got %q and %v, with %d bytes allocated", wrong, err, used)
	}
}

func FuzzRequests(f *testing.F) {
	for _, input := range oddRequests {
		f.Add([]byte(ping+input+ping), true)
	}
	f.Add([]byte("*11\r\n"), false)
	f.Fuzz(func(t *testing.T, input []byte, authenticated bool) {
		if len(input) > resp.MaxInline {
			input = input[:resp.MaxInline] // as in Redis, the error for a longer line depends on how it arrives
		}
		passed, wrong := check(bytes.NewReader(input), 4096, authenticated)
		slowly, slowlyWrong := check(iotest.OneByteReader(bytes.NewReader(input)), 0, authenticated)
		if !bytes.Equal(passed, slowly) || wrong != slowlyWrong {
			t.Fatalf("at once %q, %q; byte by byte %q, %q", passed, wrong, slowly, slowlyWrong)
		}
		// redcon reads what was passed on, and must find exactly the same requests.
		var rewritten []byte
		for reader := redcon.NewReader(bytes.NewReader(passed)); len(rewritten) < len(passed); {
			command, err := reader.ReadCommand()
			if err != nil || len(command.Args) == 0 {
				t.Fatalf("redcon cannot read %q: %v", passed, err)
			}
			rewritten = resp.AppendCommand(rewritten, command.Args...)
		}
		if !bytes.Equal(rewritten, passed) {
			t.Fatalf("redcon read %q as %q", passed, rewritten)
		}
	})
}
