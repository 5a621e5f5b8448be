package luavm

import (
	"errors"
	"fmt"
	"math"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/luavm/internal/lang/rewrite"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
	"github.com/luagate/luagate/luavm/internal/lang/syntax"
)

// compilation keeps the compiling and analysis of one source within its limits.
// Its methods end the work with a panic, which finish turns into an error.
type compilation struct {
	control *Control
	limit   int64
	size    int   // of the whole text
	cost    int64 // of compiling, without the analysis
}

// interruption is that panic.
type interruption struct{ error }

func newCompilation(text string, limit int64, control *Control) *compilation {
	if limit <= 0 {
		limit = math.MaxInt64
	}
	if control == nil {
		control = new(Control)
	}
	return &compilation{control: control, limit: limit, size: len(text)}
}

// finish must be deferred.
func (c *compilation) finish(err *error) {
	c.control.account().SetAlive(0)
	switch thrown := recover().(type) {
	case nil:
	case interruption:
		*err = thrown.error
	default:
		panic(thrown)
	}
}

func (c *compilation) poll() {
	if !c.control.IsStopped() {
		return
	}
	if err := c.control.aborted(); err != nil {
		panic(interruption{err})
	}
	panic(interruption{errors.New(refusal.Killed)}) //nolint:staticcheck // the text is a reply of Redis
}

// need takes the bytes that the work needs beyond the cost of compiling.
func (c *compilation) need(bytes int64) {
	if c.cost+bytes > c.limit {
		panic(interruption{fmt.Errorf("%s: its %d bytes of source would take more to compile", refusal.MemoryLimit(c.limit), c.size)})
	}
	c.control.account().SetAlive(c.cost + bytes)
	c.poll() // the report may have stopped it
}

// compile returns the code of source, and shows parsed its tree.
func (c *compilation) compile(source, name string, parsed func([]ast.Stmt)) (rewrite.Code, error) {
	c.cost = rewrite.Cost(source, c.limit, c.poll)
	c.need(0)
	parse := func(source, chunkName string) ([]ast.Stmt, error) {
		tree, err := syntax.ParsePolling(source, chunkName, c.poll)
		if err == nil {
			parsed(tree)
		}
		return tree, err
	}
	return rewrite.Compile(source, "@"+name, rewrite.Options{Libraries: libraryNames, Once: true, Parse: parse, Poll: c.poll})
}

// compileChunk serves load and loadstring.
func compileChunk(vm *rt.VM, source, name string) (*lua.FunctionProto, error) {
	vm.Reserve(int(rewrite.Cost(source, min(vm.MemoryLimit(), rt.MaxString), vm.Poll)))
	code, err := rewrite.Compile(source, name, rewrite.Options{Libraries: libraryNames, Poll: vm.Poll})
	if err == nil {
		vm.Charge(code.Chunk.Size)
	}
	return code.Main, err
}
