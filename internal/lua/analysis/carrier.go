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

// Carry analyses a script and returns its Carrier. That does not keep the tree,
// but asks parse for another. watch may be nil.
func Carry(chunk []ast.Stmt, watch Watch, parse func() []ast.Stmt) Carrier {
	report := analyze(chunk, watch)
	return Carrier{parse, func() *Report { return report }}
}

// Carry returns the Carrier of the callback on a line.
func (l *Library) Carry(line int) Carrier {
	return Carrier{func() []ast.Stmt { return l.chunk }, sync.OnceValue(func() *Report { return l.Callback(line) })}
}

func (c Carrier) carried() Carrier { return c }

// Holder is a value that embeds a Carrier: a luavm.Script or a luavm.Function.
type Holder interface{ carried() Carrier }

// Of returns the analysis of a script or function. The first call makes a function's.
func Of(code Holder) *Report { return code.carried().report() }

// TreeOf returns the tree of a script, or of a function's library, as it was
// written. The caller must not change it.
func TreeOf(code Holder) []ast.Stmt { return code.carried().tree() }
