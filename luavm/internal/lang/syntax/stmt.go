package syntax

import "github.com/yuin/gopher-lua/ast"

// loopState is the locals that a for loop keeps for itself.
var loopState = []string{"(for 1)", "(for 2)", "(for 3)"}

func (p *parser) atEndOfBlock() bool {
	switch p.token.kind {
	case "else", "elseif", "end", "until", endOfSource:
		return true
	}
	return false
}

func (p *parser) statements() []ast.Stmt {
	outer := p.descend()
	var list []ast.Stmt
	for last := false; !last && !p.atEndOfBlock(); p.accept(";") {
		last = p.token.kind == "return" || p.token.kind == "break"
		line := p.line
		statement := p.statement(line)
		statement.SetLine(line)
		p.note(statement, Ended)
		list = append(list, statement)
	}
	p.ascend(outer)
	return list
}

func (p *parser) block() (list []ast.Stmt) {
	p.scoped(func() { list = p.statements() })
	return list
}

// loopBody parses a block in which break is allowed and the given locals are in scope.
func (p *parser) loopBody(locals ...string) (list []ast.Stmt) {
	p.function.loops++
	p.scoped(func() {
		p.declare(locals...)
		list = p.statements()
	})
	p.function.loops--
	return list
}

func (p *parser) statement(line int) ast.Stmt {
	switch {
	case p.accept("if"):
		return p.ifStatement(line)
	case p.accept("while"):
		loop := &ast.WhileStmt{Condition: p.value()}
		p.expect("do")
		loop.Stmts = p.loopBody()
		p.expectClosing("end", "while", line)
		return spanning(p, line, loop)
	case p.accept("do"):
		block := &ast.DoBlockStmt{Stmts: p.block()}
		p.expectClosing("end", "do", line)
		return spanning(p, line, block)
	case p.accept("for"):
		loop := p.forStatement()
		p.expectClosing("end", "for", line)
		return loop
	case p.accept("repeat"):
		return p.repeatStatement(line)
	case p.accept("function"):
		return p.functionStatement(line)
	case p.accept("local"):
		return p.localStatement(line)
	case p.accept("return"):
		statement := &ast.ReturnStmt{}
		if !p.atEndOfBlock() && p.token.kind != ";" {
			statement.Exprs = p.values()
		}
		return spanning(p, line, statement)
	case p.accept("break"):
		if p.function.loops == 0 {
			p.reject("no loop to break")
		}
		return spanning(p, line, &ast.BreakStmt{})
	}
	return p.callOrAssignment(line)
}

func (p *parser) ifStatement(line int) ast.Stmt {
	defer p.endChain(p.startChain())
	first := p.branch(line)
	last := first
	for p.accept("elseif") {
		next := p.branch(p.lastLine)
		last.Else, last = []ast.Stmt{next}, next
		p.lengthenChain()
	}
	if p.accept("else") {
		p.note(last, Opened)
		last.Else = p.block()
	}
	p.expectClosing("end", "if", line)
	return spanning(p, line, first)
}

func (p *parser) branch(line int) *ast.IfStmt {
	branch := &ast.IfStmt{Condition: p.value()}
	p.expect("then")
	branch.Then = p.block()
	return spanning(p, line, branch)
}

func (p *parser) repeatStatement(line int) ast.Stmt {
	loop := &ast.RepeatStmt{}
	p.function.loops++
	p.scoped(func() {
		loop.Stmts = p.statements()
		p.expectClosing("until", "repeat", line)
		loop.Condition = p.value()
	})
	p.function.loops--
	return spanning(p, line, loop)
}

func (p *parser) forStatement() ast.Stmt {
	name := p.name()
	if k := p.token.kind; k != "=" && k != "," && k != "in" {
		p.reject("'=' or 'in' expected")
	}
	p.checkLocals(len(loopState) + 1)
	if p.accept("=") {
		return p.numericFor(name)
	}
	loop := &ast.GenericForStmt{Names: []string{name}}
	for p.accept(",") {
		loop.Names = append(loop.Names, p.localName(len(loopState)+len(loop.Names)))
	}
	p.expect("in")
	loop.SetLastLine(p.line)
	loop.Exprs = p.values()
	p.expect("do")
	p.note(loop, Opened)
	loop.Stmts = p.forBody(loop.Names...)
	return loop
}

func (p *parser) numericFor(name string) ast.Stmt {
	loop := &ast.NumberForStmt{Name: name, Init: p.value()}
	p.expect(",")
	loop.Limit = p.value()
	if p.accept(",") {
		loop.Step = p.value()
	}
	p.expect("do")
	loop.SetLastLine(p.lastLine)
	loop.Stmts = p.forBody(name)
	return loop
}

func (p *parser) forBody(names ...string) (body []ast.Stmt) {
	p.scoped(func() {
		p.declare(loopState...)
		body = p.loopBody(names...)
	})
	return body
}

func (p *parser) functionStatement(line int) ast.Stmt {
	defer p.endChain(p.startChain())
	name := &ast.FuncName{Func: p.variable()}
	for p.token.kind == "." {
		name.Func = p.field(name.Func)
		p.lengthenChain()
	}
	if p.token.kind == ":" {
		name = &ast.FuncName{Receiver: p.load(name.Func)}
		p.advance()
		name.Method = p.name()
	}
	statement := &ast.FuncDefStmt{Name: name, Func: p.functionBody(line, name.Func == nil)}
	statement.SetLastLine(line)
	return statement
}

func (p *parser) localStatement(line int) ast.Stmt {
	if p.accept("function") {
		name := p.localName(0)
		p.declare(name)
		function := p.functionBody(p.line, false)
		return spanning(p, line, &ast.LocalAssignStmt{Names: []string{name}, Exprs: []ast.Expr{function}})
	}
	statement := &ast.LocalAssignStmt{}
	for more := true; more; more = p.accept(",") {
		statement.Names = append(statement.Names, p.localName(len(statement.Names)))
	}
	if p.accept("=") {
		statement.Exprs = p.values()
	}
	p.declare(statement.Names...)
	return statement
}

func (p *parser) callOrAssignment(line int) ast.Stmt {
	target := p.suffixed()
	if call, ok := target.(*ast.FuncCallExpr); ok && !call.AdjustRet {
		return spanning(p, line, &ast.FuncCallStmt{Expr: call})
	}
	statement := &ast.AssignStmt{}
	for {
		// Only a variable outside parentheses has not been loaded.
		if target.LastLine() != 0 {
			p.reject("syntax error")
		}
		statement.Lhs = append(statement.Lhs, target)
		if !p.accept(",") {
			break
		}
		target = p.suffixed()
		p.checkLimit(p.function, len(statement.Lhs), maxLevels-p.levels, "variables in assignment")
	}
	p.expect("=")
	statement.Rhs = p.values()
	return spanning(p, line, statement)
}
