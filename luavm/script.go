package luavm

import (
	"crypto/sha1"
	"encoding/hex"
	"fmt"

	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/internal/lua/analysis"
	"github.com/luagate/luagate/luavm/internal/lang/rewrite"
	"github.com/luagate/luagate/luavm/internal/lang/syntax"
)

// scriptName is what Redis calls every script in its errors.
const scriptName = "user_script"

// carrier is for analysis.Of. The alias keeps the embedded field unexported.
type carrier = analysis.Carrier

// ScriptOptions are the options of Compile.
type ScriptOptions struct {
	// MemoryLimit bounds the bytes that compiling takes. Zero means no limit.
	MemoryLimit int64
	// Control, unless it is nil, can end the compiling.
	Control *Control
}

// Script is a compiled script. It is immutable, and goroutines may share it.
type Script struct {
	origin
	carrier
	source string // body, less its shebang
	body   string
	flags  Flags
	code   rewrite.Code
}

// Compile compiles the body of an EVAL. The text of an error is Redis's whole
// reply, from its code on, unless the error is that of Control.Abort.
func Compile(body string, options ScriptOptions) (_ *Script, err error) {
	flags, source, err := parseShebang(body)
	if err != nil {
		return nil, err
	}
	c := newCompilation(body, options.MemoryLimit, options.Control)
	defer c.finish(&err)
	parseAgain := func() []ast.Stmt {
		tree, _ := syntax.Parse(source, scriptName) // it has compiled
		return tree
	}
	var analysed carrier
	code, err := c.compile(source, scriptName, func(tree []ast.Stmt) { analysed = analysis.Carry(tree, c.need, parseAgain) })
	if err != nil {
		return nil, compileError(err)
	}
	return &Script{
		origin: origin{SHA([]byte(body)), code.Chunk}, carrier: analysed,
		source: source, body: body, flags: flags, code: code,
	}, nil
}

func compileError(err error) error {
	return fmt.Errorf("ERR Error compiling script (new function): %w", err)
}

// SHA returns the digest that names a script, in lower-case hex.
func SHA(body []byte) string {
	digest := sha1.Sum(body)
	return hex.EncodeToString(digest[:])
}

// SHA returns the digest of the script's body.
func (s *Script) SHA() string { return s.name }

// Body returns the script's text, with its shebang.
func (s *Script) Body() string { return s.body }

// Flags returns what the script's shebang declares.
func (s *Script) Flags() Flags { return s.flags }

// Size returns roughly how many bytes the script holds, for a cache to count.
func (s *Script) Size() int { return s.code.Chunk.Size }
