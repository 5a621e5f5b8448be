package rewrite

import (
	"slices"
	"strconv"

	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// gopher-lua has 200 registers where Lua has 250, and the rewrites need some of
// their own. These thresholds share them out.
const (
	maxLocalRegisters = 120 // further locals go into a table
	crowdedRegisters  = 150 // from here on, expressions are built to save registers
)

// variable is a local of the source.
type variable struct {
	name  string
	owner *function
	used  bool
	// place is where a spilled variable lives, and nil for one in a register.
	place *spillPlace
}

// spillPlace is table[group][item].
type spillPlace struct {
	table       string
	group, item int
}

// function is the state of rewriting one function.
type function struct {
	outer         *function
	variables     []*variable
	block         block
	registers     int // an estimate of those in use
	peakRegisters int // the most in use at any call of Lua

	literals int
	labels   int
	names    map[string]struct{}

	loops       int
	closures    int  // function expressions so far
	breaks      int  // break statements so far
	usesVarargs bool // `...` occurs
	callsLua    bool // some call may be to a Lua function

	// polled says that every pass through the innermost loop reaches an operator.
	polled bool
	// conditions counts the branches between that loop and the current node.
	conditions int
}

// block is the state that ends with a block.
type block struct {
	spillTable  string
	spillGroups int
}

func (f *function) notePoll() { f.polled = f.polled || f.conditions == 0 }

// conditionally rewrites a part that may not be reached.
func conditionally[Result any](r *rewriter, rewrite func() Result) Result {
	r.function.conditions++
	defer func() { r.function.conditions-- }()
	return rewrite()
}

func (r *rewriter) lookUp(name string) *variable {
	for f := r.function; f != nil; f = f.outer {
		for _, v := range slices.Backward(f.variables) {
			if v.name == name {
				return v
			}
		}
	}
	return nil
}

// inRegister reports whether e is a local that instructions can read in place.
func (r *rewriter) inRegister(e ast.Expr) bool {
	name, ok := decided(e).(*ast.IdentExpr)
	if !ok {
		return false
	}
	v := r.lookUp(name.Value)
	return v != nil && v.owner == r.function && v.place == nil
}

func (r *rewriter) declare(names ...string) {
	for _, name := range names {
		r.function.variables = append(r.function.variables, &variable{name: name, owner: r.function})
	}
	r.function.registers += len(names)
}

// scoped runs rewrite as a block of its own.
func (r *rewriter) scoped(rewrite func()) {
	f := r.function
	variables, registers, outer := len(f.variables), f.registers, f.block
	f.block = block{}
	rewrite()
	f.variables, f.registers, f.block = f.variables[:variables], registers, outer
}

// newLocal returns a name that no script can write, and counts its register.
func (r *rewriter) newLocal() string {
	r.names++
	r.function.registers++
	return "(" + strconv.Itoa(r.names) + ")"
}

func read(name string) ast.Expr { return &ast.IdentExpr{Value: name} }

func declaration(name string, values ...ast.Expr) *ast.LocalAssignStmt {
	return &ast.LocalAssignStmt{Names: []string{name}, Exprs: values}
}

// spillLocals keeps the variables of a local statement in a table when
// registers run short. Each entry into the block makes a new table, so that
// closures still get variables of their own:
//
//	local v1, v2, ..., v200 = 7 return v1
func (r *rewriter) spillLocals(names []string, values []ast.Expr, line int) []ast.Stmt {
	var out []ast.Stmt
	b := &r.function.block
	if b.spillTable == "" {
		b.spillTable = r.newLocal()
		out = append(out, declaration(b.spillTable, r.constructor(&ast.TableExpr{})))
	}
	b.spillGroups++
	table, group := b.spillTable, b.spillGroups

	list := &ast.TableExpr{}
	for _, value := range values {
		list.Fields = append(list.Fields, &ast.Field{Value: value})
	}
	out = append(out, r.perform(rt.AssignOperator, rt.Site{Line: line}, read(table), integer(group), r.constructor(list)))
	for i, name := range names {
		v := &variable{name: name, owner: r.function, place: &spillPlace{table, group, i + 1}}
		r.function.variables = append(r.function.variables, v)
	}
	return out
}

// spilled returns the table and the key under which a spilled variable lives.
func (r *rewriter) spilled(place *spillPlace, site rt.Site) (table, key ast.Expr) {
	return r.operate(rt.IndexOperator.Plain, site, read(place.table), integer(place.group)), integer(place.item)
}
