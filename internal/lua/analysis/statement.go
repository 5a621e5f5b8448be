package analysis

import "github.com/yuin/gopher-lua/ast"

// maxDepth bounds the walker's recursion. Only chains such as a+b+c+... reach it.
const maxDepth = 1000

// walker turns a syntax tree into a graph.
type walker struct {
	graph
	scope scope
	// function is the one being walked, or nil at the top level.
	function *function
	inLoop   bool
	depth    int
	calls    int
	// defined holds, by line, the functions that a library's loading may make.
	defined map[int][]*function
}

func newWalker(watch Watch) *walker {
	return &walker{graph: graph{steps: baseSteps, progress: watch}, scope: newScope(nil)}
}

// enter reports whether the node may be walked. If so, leave must follow.
func (w *walker) enter(node ast.PositionHolder) bool {
	if w.depth == maxDepth {
		w.giveUp(node.Line(), "the code is nested too deeply to analyse; split it with local variables")
		return false
	}
	w.depth++
	w.spend(0)
	w.steps += stepsPerNode
	return true
}

func (w *walker) leave() { w.depth-- }

func (w *walker) unsupported(node ast.PositionHolder) {
	w.giveUp(node.Line(), "the analysis knows only the syntax of Lua 5.1")
}

func (w *walker) block(stmts []ast.Stmt) {
	defer w.scope.close(w.scope.open())
	w.statements(stmts)
}

func (w *walker) statements(stmts []ast.Stmt) {
	for _, stmt := range stmts {
		if w.enter(stmt) {
			w.statement(stmt)
			w.leave()
		}
	}
}

func (w *walker) statement(stmt ast.Stmt) {
	switch s := stmt.(type) {
	case *ast.LocalAssignStmt:
		w.local(s)
	case *ast.AssignStmt:
		targets := list{fixed: make([]*cell, len(s.Lhs))}
		for i, target := range s.Lhs {
			targets.fixed[i] = w.target(target)
		}
		w.flowList(w.expressions(s.Rhs, len(s.Lhs)), targets)
	case *ast.FuncDefStmt:
		w.functionStatement(s)
	case *ast.FuncCallStmt:
		if c, ok := s.Expr.(*ast.FuncCallExpr); ok {
			w.call(c, Discarded, list{})
		} else {
			w.unsupported(s)
		}
	case *ast.ReturnStmt:
		w.returnStatement(s)
	case *ast.DoBlockStmt:
		w.block(s.Stmts)
	case *ast.IfStmt:
		w.branches(s)
	case *ast.WhileStmt:
		w.loop(func() {
			w.expression(s.Condition)
			w.statements(s.Stmts)
		})
	case *ast.RepeatStmt:
		w.loop(func() {
			w.statements(s.Stmts)
			w.expression(s.Condition) // sees the body's locals
		})
	case *ast.NumberForStmt:
		w.numericFor(s)
	case *ast.GenericForStmt:
		w.genericFor(s)
	case *ast.BreakStmt:
	default:
		w.unsupported(s)
	}
}

func (w *walker) local(s *ast.LocalAssignStmt) {
	if isLocalFunction(s) {
		variable := w.declare(s.Names)
		w.flowList(w.expressions(s.Exprs, 1), variable)
		return
	}
	values := w.expressions(s.Exprs, len(s.Names))
	w.flowList(values, w.declare(s.Names))
}

// isLocalFunction tells "local function f", whose body sees f, from
// "local f = function", whose body does not. Only the first has a last line.
func isLocalFunction(s *ast.LocalAssignStmt) bool {
	if len(s.Names) != 1 || len(s.Exprs) != 1 {
		return false
	}
	_, isFunction := s.Exprs[0].(*ast.FunctionExpr)
	return isFunction && s.LastLine() != 0
}

func (w *walker) declare(names []string) list {
	w.steps += stepsPerNode * len(names)
	variables := list{fixed: make([]*cell, len(names))}
	for i, name := range names {
		variables.fixed[i] = w.bind(name, &cell{}).cell
	}
	return variables
}

func (w *walker) bind(name string, c *cell) *variable {
	v := &variable{name: name, cell: c, lasting: w.loading}
	w.scope.declare(v)
	return v
}

// target returns the cell that receives what is assigned to expr.
func (w *walker) target(expr ast.Expr) *cell {
	switch e := expr.(type) {
	case *ast.IdentExpr:
		if v := w.scope.find(e.Value); v != nil {
			if v.lasting && !w.loading {
				w.keep(e.Line(), "the local "+e.Value+" outlives a call, and is assigned to")
			}
			return v.cell
		}
		w.object(e.Line(), "the global "+e.Value+" is assigned to; declare a local instead")
	case *ast.AttrGetExpr:
		slot := w.slotOf(e.Object, e.Key)
		w.escape(w.expression(e.Key), exitIndex, e.Line())
		return slot
	default:
		w.unsupported(e)
	}
	return nil
}

// slotOf returns the cell that receives what is assigned to table[key]. It does not walk key.
func (w *walker) slotOf(table, key ast.Expr) *cell {
	if w.loading {
		return w.lastingSlot(w.expression(table), key)
	}
	w.escape(w.expression(table), exitWritten, table.Line())
	slot := &cell{}
	w.escape(slot, exitStored, table.Line())
	return slot
}

func (w *walker) functionStatement(s *ast.FuncDefStmt) {
	if s.Name.Func != nil {
		target := w.target(s.Name.Func)
		w.flow(w.closure(s.Func), target)
		return
	}
	slot := w.slotOf(s.Name.Receiver, &ast.StringExpr{Value: s.Name.Method})
	w.flow(w.closure(s.Func, "self"), slot)
}

func (w *walker) returnStatement(s *ast.ReturnStmt) {
	if w.function != nil {
		w.flowList(w.expressions(s.Exprs, tailWidth), w.function.results)
		return
	}
	// What the top level returns does not escape, as the script is over.
	if len(s.Exprs) == 1 {
		if c, ok := s.Exprs[0].(*ast.FuncCallExpr); ok {
			w.call(c, Returned, list{})
			return
		}
	}
	w.expressions(s.Exprs, 0)
}

// branches follows a chain of elseif without recursion, as it can be long.
func (w *walker) branches(s *ast.IfStmt) {
	for {
		w.expression(s.Condition)
		w.block(s.Then)
		if len(s.Else) != 1 {
			break
		}
		next, ok := s.Else[0].(*ast.IfStmt)
		if !ok {
			break
		}
		s = next
	}
	w.block(s.Else)
}

// loop walks, in a block of its own, the part of a loop that repeats.
func (w *walker) loop(repeated func()) {
	defer w.scope.close(w.scope.open())
	outer := w.inLoop
	w.inLoop = true
	repeated()
	w.inLoop = outer
}

func (w *walker) numericFor(s *ast.NumberForStmt) {
	w.expression(s.Init)
	w.expression(s.Limit)
	if s.Step != nil {
		w.expression(s.Step)
	}
	w.loop(func() {
		w.bind(s.Name, cellOf(opaqueValue("the counter of a loop", s.Line())))
		w.statements(s.Stmts)
	})
}

// genericFor treats the loop as what it is: calls of iterator(state, control).
func (w *walker) genericFor(s *ast.GenericForStmt) {
	values := w.expressions(s.Exprs, 3)
	iterator, state, control := values.at(0), values.at(1), &cell{}
	w.flow(values.at(2), control)
	w.loop(func() {
		step := w.newCall(s.Line(), Used, w.declare(s.Names))
		step.args = list{fixed: []*cell{state, control}, certain: 2}
		w.flow(step.results.at(0), control)
		w.connect(iterator, step)
		w.statements(s.Stmts)
	})
}
