package check

import (
	"reflect"
	"slices"
	"strings"

	"github.com/yuin/gopher-lua/ast"
)

// use is a name on a line.
type use struct {
	line int
	name string
}

// uses is what a source does with names that it has not declared.
type uses struct {
	reads, writes []use // of globals
	calls         []use // of fields of redis
	// tested has the fields that it reads without calling them, and the names that it gives to rawget.
	tested []string
	// protected has the functions that it gives to pcall or xpcall.
	protected []*ast.FunctionExpr
	// The first lines with redis.replicate_commands() and redis.setresp(3), or 0.
	replicates, speaksRESP3 int

	locals []local // in scope
}

type local struct {
	name     string
	function *ast.FunctionExpr // that it starts as, or nil
}

func usesOf(chunk []ast.Stmt) *uses {
	u := new(uses)
	u.block(chunk)
	return u
}

// isProtected reports whether a line is in a function whose errors are caught.
func (u *uses) isProtected(line int) bool {
	return slices.ContainsFunc(u.protected, func(f *ast.FunctionExpr) bool { return f.Line() <= line && line <= f.LastLine() })
}

// testsFor reports whether the source looks for a name in a way that cannot fail.
func (u *uses) testsFor(name string) bool {
	return slices.Contains(u.tested, name) ||
		slices.ContainsFunc(slices.Concat(u.reads, u.calls), func(r use) bool { return r.name == name && u.isProtected(r.line) })
}

func (u *uses) testsVersion() bool {
	return slices.ContainsFunc(u.tested, func(name string) bool { return strings.Contains(name, "_VERSION") || name == "SERVER_NAME" })
}

func (u *uses) find(name string) (local, bool) {
	for _, l := range slices.Backward(u.locals) {
		if l.name == name {
			return l, true
		}
	}
	return local{}, false
}

// globalName returns "" unless e is a global.
func (u *uses) globalName(e ast.Expr) string {
	if ident, ok := e.(*ast.IdentExpr); ok {
		if _, isLocal := u.find(ident.Value); !isLocal {
			return ident.Value
		}
	}
	return ""
}

// block walks statements in a scope of their own, which begins with names.
func (u *uses) block(stmts []ast.Stmt, names ...string) {
	outer := len(u.locals)
	for _, name := range names {
		u.locals = append(u.locals, local{name: name})
	}
	for _, stmt := range stmts {
		u.node(stmt)
	}
	u.locals = u.locals[:outer]
}

func (u *uses) exprs(exprs ...ast.Expr) {
	for _, e := range exprs {
		if e != nil {
			u.node(e)
		}
	}
}

func (u *uses) node(node ast.PositionHolder) {
	switch n := node.(type) {
	case *ast.IdentExpr:
		if name := u.globalName(n); name != "" {
			u.reads = append(u.reads, use{n.Line(), name})
		}
	case *ast.AttrGetExpr:
		if key, ok := n.Key.(*ast.StringExpr); ok && u.isRedis(n.Object) {
			u.tested = append(u.tested, key.Value)
		}
		u.exprs(n.Object, n.Key)
	case *ast.FuncCallExpr:
		u.call(n)
	case *ast.FunctionExpr:
		names := n.ParList.Names
		if n.ParList.HasVargs {
			names = append(slices.Clone(names), "arg")
		}
		u.block(n.Stmts, names...)
	case *ast.TableExpr:
		for _, field := range n.Fields {
			u.exprs(field.Key, field.Value)
		}
	case *ast.LocalAssignStmt:
		u.declare(n)
	case *ast.AssignStmt:
		for _, target := range n.Lhs {
			u.assign(target)
		}
		u.exprs(n.Rhs...)
	case *ast.FuncDefStmt:
		if n.Name.Func != nil {
			u.assign(n.Name.Func)
		}
		u.exprs(n.Name.Receiver)
		u.block([]ast.Stmt{&ast.ReturnStmt{Exprs: []ast.Expr{n.Func}}}, "self")
	case *ast.NumberForStmt:
		u.exprs(n.Init, n.Limit, n.Step)
		u.block(n.Stmts, n.Name)
	case *ast.GenericForStmt:
		u.exprs(n.Exprs...)
		u.block(n.Stmts, n.Names...)
	case *ast.RepeatStmt: // its condition sees its locals
		u.block(append(slices.Clone(n.Stmts), &ast.ReturnStmt{Exprs: []ast.Expr{n.Condition}}))
	default:
		u.children(node)
	}
}

// children stands in for the walker that gopher-lua's tree lacks.
func (u *uses) children(node ast.PositionHolder) {
	for field, value := range reflect.ValueOf(node).Elem().Fields() {
		if field.Anonymous || !field.IsExported() {
			continue
		}
		switch child := value.Interface().(type) {
		case ast.Expr:
			u.exprs(child)
		case []ast.Expr:
			u.exprs(child...)
		case []ast.Stmt:
			u.block(child)
		}
	}
}

func (u *uses) declare(n *ast.LocalAssignStmt) {
	var function *ast.FunctionExpr
	if len(n.Names) == 1 && len(n.Exprs) == 1 {
		function, _ = n.Exprs[0].(*ast.FunctionExpr)
	}
	if function == nil {
		u.exprs(n.Exprs...)
	}
	for _, name := range n.Names {
		u.locals = append(u.locals, local{name, function})
	}
	if function != nil { // it can call itself
		u.node(function)
	}
}

func (u *uses) assign(target ast.Expr) {
	if name := u.globalName(target); name != "" {
		u.writes = append(u.writes, use{target.Line(), name})
	} else {
		u.node(target)
	}
}

func (u *uses) isRedis(e ast.Expr) bool {
	return u.globalName(e) == "redis" || u.globalName(e) == "server"
}

func (u *uses) call(n *ast.FuncCallExpr) {
	if field, ok := n.Func.(*ast.AttrGetExpr); ok {
		u.callField(field, n.Args)
	} else {
		u.exprs(n.Func, n.Receiver)
	}
	u.exprs(n.Args...)
	switch callee := u.globalName(n.Func); {
	case callee == "rawget" && len(n.Args) == 2:
		if name, ok := n.Args[1].(*ast.StringExpr); ok {
			u.tested = append(u.tested, name.Value)
		}
	case (callee == "pcall" || callee == "xpcall") && len(n.Args) > 0:
		function, _ := n.Args[0].(*ast.FunctionExpr)
		if ident, ok := n.Args[0].(*ast.IdentExpr); ok {
			found, _ := u.find(ident.Value)
			function = found.function
		}
		if function != nil {
			u.protected = append(u.protected, function)
		}
	}
}

func (u *uses) callField(field *ast.AttrGetExpr, args []ast.Expr) {
	u.exprs(field.Object, field.Key)
	key, ok := field.Key.(*ast.StringExpr)
	if !ok {
		return
	}
	if u.isRedis(field.Object) {
		u.calls = append(u.calls, use{field.Line(), key.Value})
	}
	if key.Value == "replicate_commands" && u.replicates == 0 {
		u.replicates = field.Line()
	}
	if key.Value == "setresp" && u.speaksRESP3 == 0 && len(args) == 1 {
		if version, ok := args[0].(*ast.NumberExpr); !ok || version.Value != "2" {
			u.speaksRESP3 = field.Line()
		}
	}
}
