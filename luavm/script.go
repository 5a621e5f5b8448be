package luavm

import (
	"crypto/sha1"
	"encoding/hex"
	"fmt"

	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/rewrite"
	"github.com/luagate/luagate/luavm/internal/lang/syntax"
)

// scriptName is what Redis calls every script in its errors.
const scriptName = "user_script"

// Script is a compiled script. It is immutable, and goroutines may share it.
type Script struct {
	origin
	body  string
	flags Flags
	code  rewrite.Code
}

// Compile compiles the body of an EVAL. The text of an error is Redis's whole
// reply, from its code on.
func Compile(body string) (*Script, error) {
	flags, source, err := parseShebang(body)
	if err != nil {
		return nil, err
	}
	code, err := rewrite.Compile(source, "@"+scriptName, rewrite.Options{Libraries: libraryNames, Once: true})
	if err != nil {
		return nil, compileError(err)
	}
	return &Script{origin: origin{SHA([]byte(body)), code.Chunk}, body: body, flags: flags, code: code}, nil
}

// Syntax returns a new tree of a script as it was written. Its errors are Compile's.
func Syntax(body string) ([]ast.Stmt, error) {
	_, source, err := parseShebang(body)
	if err != nil {
		return nil, err
	}
	tree, err := syntax.Parse(source, scriptName)
	if err != nil {
		return nil, compileError(err)
	}
	return tree, nil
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
