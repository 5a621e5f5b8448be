package analysis

import (
	"slices"

	"github.com/yuin/gopher-lua/ast"
)

// Library is what AnalyzeLibrary found. Any goroutine may use it.
//
// A library is analysed in two stages: its loading, and then calls of its
// callbacks. A function's body is walked only once something may call it, and
// once for each stage, so every variable and table belongs to one of the two.
// The library has state if a call may change one that belongs to the loading.
//
// That rests on one more fact about the sandbox: while a library loads, it can
// reach only a redis table that sends no commands, and the methods of strings.
type Library struct {
	chunk []ast.Stmt
	state []Reason
}

// AnalyzeLibrary examines the tree of a library, which it keeps but does not
// change. callbacks holds the line of each function that the library registered.
// watch may be nil.
func AnalyzeLibrary(chunk []ast.Stmt, callbacks []int, watch Watch) *Library {
	return &Library{chunk: chunk, state: byLine(walkLibrary(chunk, callbacks, watch).state)}
}

// State returns, by line, why a call may leave something behind for later
// calls. The library has no state exactly if there is no reason.
func (l *Library) State() []Reason { return slices.Clone(l.state) }

// Callback analyses the callback on a line, whose first parameter counts as
// KEYS. Any callback of a library with state roams.
func (l *Library) Callback(line int) *Report {
	report := walkLibrary(l.chunk, []int{line}, nil).report()
	report.reasons = append(report.reasons, l.state...)
	return report
}

func walkLibrary(chunk []ast.Stmt, callbacks []int, watch Watch) *walker {
	w := newWalker(watch)
	w.inLibrary, w.loading, w.defined = true, true, map[int][]*function{}
	w.block(chunk)
	w.solve()

	w.loading = false
	for _, f := range w.releasedAtLoad {
		w.release(f)
	}
	inputs := list{fixed: []*cell{cellOf(value{kind: keysTable}), cellOf(value{kind: argvTable})}, certain: 2}
	for _, line := range slices.Compact(slices.Sorted(slices.Values(callbacks))) {
		if len(w.defined[line]) == 0 {
			w.keep(1, "a callback is not a function that the library defines")
		}
		// Any function on the line may be the one. What it returns does not escape, as the call is over.
		for _, f := range w.defined[line] {
			w.flowList(inputs, f.body().parameters)
		}
	}
	w.solve()
	return w
}

// postpone returns a function of a library, without walking it.
func (w *walker) postpone(e *ast.FunctionExpr, implicit []string) *function {
	enclosing, bodies := w.scope.innermost, map[bool]*function{}
	f := &function{line: e.Line()}
	f.walk = func() *function {
		if bodies[w.loading] == nil {
			w.scope = newScope(enclosing)
			bodies[w.loading] = w.functionBody(e, implicit)
		}
		return bodies[w.loading]
	}
	if w.loading {
		w.defined[f.line] = append(w.defined[f.line], f)
	}
	return f
}

// keep notes a way in which a library may have state.
func (g *graph) keep(line int, text string) { g.state = append(g.state, Reason{line, text}) }
