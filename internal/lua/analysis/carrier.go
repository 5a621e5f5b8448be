package analysis

import (
	"sync"

	"github.com/yuin/gopher-lua/ast"
)

// Carrier lets a public type that embeds it offer its analysis without exporting it.
type Carrier struct {
	tree   func() []ast.Stmt
	report func() *Report
}

// Carry returns the Carrier of a script. It keeps no tree, but asks parse for one.
func Carry(parse func() []ast.Stmt) Carrier {
	return Carrier{parse, sync.OnceValue(func() *Report { return Analyze(parse()) })}
}

// Carry returns the Carrier of the callback on a line.
func (l *Library) Carry(line int) Carrier {
	return Carrier{func() []ast.Stmt { return l.chunk }, sync.OnceValue(func() *Report { return l.Callback(line) })}
}

func (c Carrier) carried() Carrier { return c }

// Holder is a value that embeds a Carrier: a luavm.Script or a luavm.Function.
type Holder interface{ carried() Carrier }

// Of returns the analysis of a script or function. The first call makes it.
func Of(code Holder) *Report { return code.carried().report() }

// TreeOf returns the tree of a script, or of a function's library, as it was
// written. The caller must not change it.
func TreeOf(code Holder) []ast.Stmt { return code.carried().tree() }
