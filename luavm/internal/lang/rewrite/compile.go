// Package rewrite turns a syntax tree into code that does on gopher-lua what
// the tree means in Lua 5.1. Each thing that gopher-lua's compiler or VM gets
// wrong has one function here, with the smallest script that needs it. The
// package knows nothing of Redis.
package rewrite

import (
	"errors"
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
	"github.com/luagate/luagate/luavm/internal/lang/syntax"
)

// Options say what may be assumed of the code's surroundings.
type Options struct {
	// Libraries names globals that are sealed tables without a metatable.
	Libraries []string
	// Once promises that the main function is called once in a run.
	Once bool
	// Parse, if set, stands in for syntax.Parse. Its tree may hold Constants.
	// Compile does not change the tree.
	Parse func(source, chunkName string) ([]ast.Stmt, error)
	// Poll, if set, is called now and then, and may end Compile with a panic.
	Poll func()
}

// Code is a compiled chunk. It is immutable, and any number of VMs may share it.
type Code struct {
	Main  *lua.FunctionProto
	Chunk *rt.Chunk
}

// Compile parses and compiles source. The name is a chunk name as loadstring
// takes it. Any error is a *syntax.Error.
func Compile(source, name string, options Options) (Code, error) {
	const syntaxNameSize, runtimeNameSize = 80, 60
	errorName := shortName(name, syntaxNameSize)
	if options.Parse == nil {
		options.Parse = func(source, chunkName string) ([]ast.Stmt, error) {
			return syntax.ParsePolling(source, chunkName, options.Poll)
		}
	}
	tree, err := options.Parse(source, errorName)
	if err != nil {
		return Code{}, err
	}
	r := &rewriter{
		Options:      options,
		chunk:        &rt.Chunk{Name: name, ShortName: shortName(name, runtimeNameSize), Sites: []rt.Site{{}}},
		placeholders: map[lua.LValue]*ast.StringExpr{},
		constants:    map[lua.LString]lua.LValue{},
		unsigned:     map[ast.Expr]bool{},
	}
	body := r.mainFunction(tree)
	if r.tooLong {
		return Code{}, &syntax.Error{Chunk: errorName, Line: 1, Message: tooComplex}
	}
	main, err := lua.Compile(body, "")
	if err != nil {
		return Code{}, r.limitError(errorName, err)
	}
	r.chunk.Sites = slices.Clone(r.chunk.Sites) // without its spare room
	r.chunk.Size += len(source) + len(r.chunk.Sites)*siteSize
	r.link(main)
	return Code{Main: main, Chunk: r.chunk}, nil
}

const tooComplex = "function or expression too complex"

// What compiled code costs, in bytes, near enough.
const (
	siteSize        = 128
	protoSize       = 2560
	instructionSize = 12
	shapeEntrySize  = 56
)

// limitError words the refusal of gopher-lua's compiler, which can only be one
// of its limits, since the parser has accepted the source.
func (r *rewriter) limitError(chunkName string, err error) error {
	result := &syntax.Error{Chunk: chunkName, Line: 1, Message: tooComplex}
	if refusal, ok := errors.AsType[*lua.CompileError](err); ok {
		result.Line = max(r.chunk.Sites[refusal.Line].Line, 1)
		if strings.Contains(refusal.Message, "jump") {
			result.Message = "control structure too long"
		}
	}
	return result
}

// shortName is how messages show a chunk name, in fewer than size bytes.
func shortName(name string, size int) string {
	if text, ok := strings.CutPrefix(name, "="); ok {
		return text[:min(len(text), size-1)]
	}
	if file, ok := strings.CutPrefix(name, "@"); ok {
		if room := size - 8; len(file) > room {
			return "..." + file[len(file)-room:]
		}
		return file
	}
	end := min(len(name), size-17)
	if lineEnd := strings.IndexAny(name[:end], "\r\n"); lineEnd >= 0 {
		end = lineEnd
	}
	if end < len(name) {
		name = name[:end] + "..."
	}
	return `[string "` + name + `"]`
}

// link finishes a compiled function and those inside it.
func (r *rewriter) link(proto *lua.FunctionProto) {
	r.countNode()
	for i, constant := range proto.Constants {
		if text, ok := constant.(lua.LString); ok && r.constants[text] != nil {
			proto.Constants[i] = r.constants[text]
		}
	}
	proto.Constants = append(proto.Constants, r.chunk)
	proto.IsVarArg &^= lua.VarArgNeedsArg // see declareArg

	// The compiler leaves 12 kB of spare room in every function.
	proto.Code = slices.Clone(proto.Code)
	proto.DbgSourcePositions = slices.Clone(proto.DbgSourcePositions)
	proto.DbgCalls, proto.DbgLocals = nil, nil
	r.chunk.Size += protoSize + len(proto.Code)*instructionSize

	for _, inner := range proto.FunctionPrototypes {
		r.link(inner)
	}
}

// rewriter builds a new tree. Lines in that tree are indexes of sites.
type rewriter struct {
	Options
	chunk        *rt.Chunk
	placeholders map[lua.LValue]*ast.StringExpr
	constants    map[lua.LString]lua.LValue
	// unsigned holds the new expressions that cannot be a negative zero.
	unsigned map[ast.Expr]bool
	function *function
	names    int // counts the locals that the rewrites add
	tooLong  bool

	nodes         int
	checkpointDue bool
}

// operate returns a call of one of rt's operators, for one result.
func (r *rewriter) operate(operator *lua.LFunction, site rt.Site, args ...ast.Expr) *ast.FuncCallExpr {
	r.function.notePoll()
	return at(r, site, &ast.FuncCallExpr{Func: r.constant(operator), Args: args, AdjustRet: true})
}

// perform returns a call of one of rt's operators as a statement.
func (r *rewriter) perform(operator *lua.LFunction, site rt.Site, args ...ast.Expr) ast.Stmt {
	return &ast.FuncCallStmt{Expr: r.operate(operator, site, args...)}
}

// expand makes a call give all its results.
func expand(call *ast.FuncCallExpr) *ast.FuncCallExpr {
	call.AdjustRet = false
	return call
}
