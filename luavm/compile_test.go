package luavm_test

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/luavm"
)

const libraryHead = "#!lua name=l\nredis.register_function('f', function() end) "

// compilers compile the same source as a script and as a library.
var compilers = map[string]func(source string, limit int64, control *luavm.Control) error{
	"script": func(source string, limit int64, control *luavm.Control) error {
		_, err := luavm.Compile(source, luavm.ScriptOptions{MemoryLimit: limit, Control: control})
		return err
	},
	"library": func(source string, limit int64, control *luavm.Control) error {
		_, err := luavm.CompileLibrary(libraryHead+source, luavm.LibraryOptions{MemoryLimit: limit, Control: control, Timeout: -1})
		return err
	},
}

func allocatedBy(work func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestLargeSourceIsRefusedBeforeItsMemoryIsSpent(t *testing.T) {
	const limit = 16 << 20
	for name, compile := range compilers {
		for _, piece := range []string{"f = function() end ", "f = f.a.b "} {
			source := "local f " + strings.Repeat(piece, 100_000)
			var err error
			if spent := allocatedBy(func() { err = compile(source, limit, nil) }); spent > limit/2 {
				t.Errorf("%s of %q: the refusal took %d bytes", name, piece, spent)
			}
			size := len(source)
			if name == "library" {
				size += len(libraryHead)
			}
			want := fmt.Sprintf("%s: its %d bytes of source would take more to compile", refusal.MemoryLimit(limit), size)
			if err == nil || err.Error() != want {
				t.Errorf("%s of %q: got %v, want %s", name, piece, err, want)
			}
		}
	}
}

func TestCommentsAndLongStringsCostOnlyTheirLength(t *testing.T) {
	filler := strings.Repeat("function() end ", 20_000)
	for name, compile := range compilers {
		if err := compile("--[["+filler+"]] local a, b = [["+filler+"]], '"+filler+"'", 4<<20, nil); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestControlEndsACompile(t *testing.T) {
	cause := errors.New("shutting down")
	for name, compile := range compilers {
		var killed, aborted luavm.Control
		killed.Kill()
		aborted.Abort(cause)
		if err := compile("local a", 0, &killed); err == nil || err.Error() != refusal.Killed {
			t.Errorf("%s, killed: %v", name, err)
		}
		if err := compile("local a", 0, &aborted); !errors.Is(err, cause) {
			t.Errorf("%s, aborted: %v", name, err)
		}
	}
}

func TestKillEndsALibraryThatIsLoading(t *testing.T) {
	var control luavm.Control
	ended := make(chan error)
	go func() { ended <- compilers["library"]("while true do end", 0, &control) }()
	account := hook.AccountOf(&control)
	for account.Memory() == 0 {
		runtime.Gosched()
	}
	control.Kill()
	if err := <-ended; err == nil || err.Error() != refusal.Killed || account.Memory() != 0 {
		t.Errorf("got %v, with %d bytes left", err, account.Memory())
	}
}

func TestLoadstringCountsTokensAgainstTheLimit(t *testing.T) {
	in := luavm.Input{MemoryLimit: 8 << 20}
	got := eval(t, "return pcall(loadstring, ('f = function() end '):rep(1000))", in, nil)
	if !strings.HasPrefix(got, "-"+refusal.MemoryLimit(in.MemoryLimit)) {
		t.Errorf("many functions: %q", got)
	}
	if got := eval(t, "return #loadstring('return [[' .. ('x'):rep(1e6) .. ']]')()", in, nil); got != ":1000000\r\n" {
		t.Errorf("a long string: %q", got)
	}
}

func TestLongListKeepsItsValuesAndOrder(t *testing.T) {
	body := "local n = 0 local function f() n = n + 1 return n end local t = {" + strings.Repeat("f(), ", 3000) + `}
		for i = 1, 3000 do assert(t[i] == i) end return #t`
	if got := eval(t, body, luavm.Input{}, nil); got != ":3000\r\n" {
		t.Errorf("got %q", got)
	}
}
