package luavm

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/lua/dialect"

	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/internal/lua/analysis"
	"github.com/luagate/luagate/luavm/internal/lang/rewrite"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

const (
	// libraryChunk is what Redis calls every library in its errors.
	libraryChunk = "user_function"
	loadTimeout  = 500 * time.Millisecond
)

// Library is a loaded function library. Goroutines may share it.
type Library struct {
	name, text, sha string
	code            rewrite.Code
	dialect         *dialect.Dialect // that it loads in
	size            int
	functions       []*Function
	messages        []Message
	stateful        bool
	instances       instances
}

// Message is what a library passed to redis.log while it loaded.
type Message struct {
	Level LogLevel
	Text  string
}

// LibraryOptions bound the loading of a library, in which its top level runs.
type LibraryOptions struct {
	// MemoryLimit bounds the bytes that compiling takes, and those that the top
	// level keeps alive. Zero means no limit.
	MemoryLimit int64
	// Timeout bounds the top level's time. Zero means Redis's 500 ms. A negative one
	// means no limit, which suits code that has loaded before: loading always takes
	// the same steps, but a busy machine can be slow to take them.
	Timeout time.Duration
	// Control, unless it is nil, can end the compiling and the loading. The timeout kills it.
	Control *Control
	// Dialect gives the top level its names and errors. Each call has its own, in Input.
	Dialect Dialect
}

// CompileLibrary compiles and loads the code of a FUNCTION LOAD. The text of an
// error is Redis's whole reply, unless the error is that of Control.Abort.
func CompileLibrary(text string, options LibraryOptions) (_ *Library, err error) {
	server, err := options.Dialect.server("")
	if err != nil {
		return nil, err
	}
	name, source, err := parseMetadata(text)
	if err != nil {
		return nil, err
	}
	c := newCompilation(text, options.MemoryLimit, options.Control)
	defer c.finish(&err)
	var tree []ast.Stmt
	code, err := c.compile(source, libraryChunk, func(parsed []ast.Stmt) { tree = parsed })
	if err != nil {
		return nil, fmt.Errorf("ERR Error compiling function: %w", err)
	}

	m := newSandbox(server)
	inTime := func() bool { return true }
	if timeout := cmp.Or(options.Timeout, loadTimeout); timeout > 0 {
		inTime = time.AfterFunc(timeout, c.control.Kill).Stop
	}
	loaded, failure := m.load(code, server.dialect, c.control.govern(0, options.MemoryLimit))
	if !inTime() && c.control.aborted() == nil {
		return nil, errors.New("ERR Error registering functions: ERR FUNCTION LOAD timeout")
	}
	c.poll()
	switch {
	case failure != nil:
		return nil, errors.New("ERR Error registering functions: " + loadError(failure, options.MemoryLimit))
	case len(loaded.functions) == 0:
		return nil, errors.New("ERR No functions registered")
	}
	l := &Library{
		name: name, text: text, sha: SHA([]byte(text)), code: code, dialect: server.dialect, size: int(m.vm.MemoryUsed()),
		functions: loaded.functions, messages: loaded.messages,
	}
	analysed := analysis.AnalyzeLibrary(tree, loaded.lines, c.need)
	for i, f := range l.functions {
		f.library, f.chunk, f.carrier = l, code.Chunk, analysed.Carry(loaded.lines[i])
	}
	l.stateful = len(analysed.State()) > 0
	l.instances = newInstances(l)
	return l, nil
}

func loadError(failure *rt.Failure, memoryLimit int64) string {
	if failure.Halt != nil {
		return haltMessage(failure, memoryLimit)
	}
	// With no error and no pcall, a library cannot choose what is thrown.
	if t, isTable := failure.Value.(*rt.Table); isTable {
		return t.Field("err").String()
	}
	return "ERR " + rt.CString(failure.Value.String())
}

// LibraryName returns the name in a library's first line. Its errors are CompileLibrary's.
func LibraryName(code string) (string, error) {
	name, _, err := parseMetadata(code)
	return name, err
}

func isValidName(name string) bool {
	return name != "" && strings.Trim(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_") == ""
}

// invalidName is what Redis says of a function's name too.
const invalidName = "Library names can only contain letters, numbers, or underscores(_) and must be at least one character long"

// parseMetadata reads a first line such as "#!lua name=queue". The source
// keeps that line's break, so that lines keep their numbers.
func parseMetadata(code string) (name, source string, err error) {
	if !strings.HasPrefix(code, "#!") {
		return "", "", errors.New("ERR Missing library metadata")
	}
	line, _, isLine := strings.Cut(rt.CString(code), "\n")
	words, balanced := splitWords(line)
	if !isLine || !balanced {
		return "", "", errors.New("ERR Invalid library metadata")
	}
	for i, option := range words[1:] {
		key, value, hasValue := strings.Cut(option, "=")
		if !hasValue || lowerASCII(key) != "name" {
			return "", "", fmt.Errorf("ERR Invalid metadata value given: %s", option)
		} else if i > 0 {
			return "", "", errors.New("ERR Invalid metadata value, name argument was given multiple times")
		}
		name = value
	}
	switch engine := strings.TrimPrefix(words[0], "#!"); {
	case len(words) == 1:
		return "", "", errors.New("ERR Library name was not given")
	case !isValidName(name):
		return "", "", errors.New("ERR " + invalidName)
	case lowerASCII(engine) != "lua":
		return "", "", fmt.Errorf("ERR Engine '%s' not found", engine)
	}
	return name, code[len(line):], nil
}

// Name returns the name in the library's first line.
func (l *Library) Name() string { return l.name }

// Code returns the library's text, with its first line.
func (l *Library) Code() string { return l.text }

// SHA returns the digest of Code.
func (l *Library) SHA() string { return l.sha }

// Size returns roughly how many bytes the library holds once it is loaded.
func (l *Library) Size() int { return l.size }

// Functions returns the functions in the order of their registration. The caller must not change the slice.
func (l *Library) Functions() []*Function { return l.functions }

// Messages returns the first lines that the library logged while it loaded.
func (l *Library) Messages() []Message { return l.messages }

// Stateful reports whether a call may leave something behind for later ones.
// The calls of such a library take turns.
func (l *Library) Stateful() bool { return l.stateful }
