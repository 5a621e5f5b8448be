package syntax

import "github.com/yuin/gopher-lua/ast"

// binding is how tightly a binary operator holds each of its operands.
type binding struct{ left, right int }

var bindings = map[kind]binding{
	"or": {1, 1}, "and": {2, 2},
	"<": {3, 3}, ">": {3, 3}, "<=": {3, 3}, ">=": {3, 3}, "==": {3, 3}, "~=": {3, 3},
	"..": {5, 4},
	"+":  {6, 6}, "-": {6, 6},
	"*": {7, 7}, "/": {7, 7}, "%": {7, 7},
	"^": {10, 9},
}

const (
	unaryBinding  = 8
	itemsPerFlush = 50
)

// load notes the line at which Lua reads a variable. That is not where the
// variable ends, but where the compiler learns what to do with it. A variable
// has no LastLine until then.
func (p *parser) load(e ast.Expr) ast.Expr {
	p.note(e, Loaded)
	if e.LastLine() == 0 {
		e.SetLastLine(p.lastLine)
	}
	return e
}

// value parses an expression that is used at once.
func (p *parser) value() ast.Expr { return p.load(p.expression(0)) }

// expressions parses a list. The caller must load the last of them.
func (p *parser) expressions() []ast.Expr {
	list := []ast.Expr{p.expression(0)}
	for p.accept(",") {
		p.load(list[len(list)-1])
		p.holdRegisters(1)
		list = append(list, p.expression(0))
	}
	return list
}

func (p *parser) values() []ast.Expr {
	list := p.expressions()
	p.load(list[len(list)-1])
	p.holdRegisters(1)
	p.function.temporaries -= len(list)
	return list
}

// expression parses for as long as operators bind more tightly than floor.
func (p *parser) expression(floor int) ast.Expr {
	outer := p.descend()
	line := p.line
	left := p.unary()
	for bindings[p.token.kind].left > floor {
		operator := p.token.kind
		p.advance()
		p.load(left)
		held := 0
		if operator == ".." {
			held = 1
		}
		p.holdRegisters(held)
		right := p.load(p.expression(bindings[operator].right))
		p.function.temporaries -= held
		left = spanning(p, line, binary(string(operator), left, right))
		p.lengthenChain()
	}
	p.ascend(outer)
	return left
}

func binary(operator string, left, right ast.Expr) ast.Expr {
	switch operator {
	case "and", "or":
		return &ast.LogicalOpExpr{Operator: operator, Lhs: left, Rhs: right}
	case "..":
		return &ast.StringConcatOpExpr{Lhs: left, Rhs: right}
	case "+", "-", "*", "/", "%", "^":
		return &ast.ArithmeticOpExpr{Operator: operator, Lhs: left, Rhs: right}
	}
	return &ast.RelationalOpExpr{Operator: operator, Lhs: left, Rhs: right}
}

func (p *parser) unary() ast.Expr {
	line := p.line
	switch {
	case p.accept("not"):
		return spanning(p, line, &ast.UnaryNotOpExpr{Expr: p.load(p.expression(unaryBinding))})
	case p.accept("-"):
		return spanning(p, line, &ast.UnaryMinusOpExpr{Expr: p.load(p.expression(unaryBinding))})
	case p.accept("#"):
		return spanning(p, line, &ast.UnaryLenOpExpr{Expr: p.load(p.expression(unaryBinding))})
	}
	return p.simple()
}

func (p *parser) simple() ast.Expr {
	line := p.line
	var e ast.Expr
	switch p.token.kind {
	case numberToken:
		e = &ast.NumberExpr{Value: p.token.value}
	case stringToken:
		e = &ast.StringExpr{Value: p.token.value}
	case "nil":
		e = &ast.NilExpr{}
	case "true":
		e = &ast.TrueExpr{}
	case "false":
		e = &ast.FalseExpr{}
	case "...":
		if !p.function.vararg {
			p.reject("cannot use '...' outside a vararg function")
		}
		e = &ast.Comma3Expr{}
		p.note(e, Opened)
	case "{":
		return p.constructor()
	case "function":
		p.advance()
		return p.functionBody(p.line, false)
	default:
		return p.suffixed()
	}
	p.advance()
	return spanning(p, line, e)
}

func (p *parser) primary() ast.Expr {
	line := p.line
	if p.token.kind == nameToken {
		return p.variable()
	}
	if !p.accept("(") {
		p.reject("unexpected symbol")
	}
	e := p.expression(0)
	p.expectClosing(")", "(", line)
	switch e := e.(type) {
	case *ast.FuncCallExpr:
		e.AdjustRet = true
	case *ast.Comma3Expr:
		e.AdjustRet = true
	}
	return p.load(e)
}

func (p *parser) variable() ast.Expr {
	line := p.line
	e := &ast.IdentExpr{Value: p.name()}
	e.SetLine(line)
	p.resolve(p.function, e.Value)
	return e
}

// suffixed parses a primary expression with the indexes and calls that follow it.
func (p *parser) suffixed() ast.Expr {
	defer p.endChain(p.startChain())
	line := p.line
	e := p.primary()
	for {
		switch p.token.kind {
		case ".":
			e = p.field(e)
		case "[":
			e = &ast.AttrGetExpr{Object: p.load(e), Key: p.bracketedKey()}
		case ":":
			p.advance()
			method := p.name()
			e = p.call(&ast.FuncCallExpr{Receiver: p.load(e), Method: method}, 2)
		case "(", "{", stringToken:
			e = p.call(&ast.FuncCallExpr{Func: p.load(e)}, 1)
		default:
			return e
		}
		e.SetLine(line)
		p.lengthenChain()
	}
}

func (p *parser) field(object ast.Expr) ast.Expr {
	p.load(object)
	p.advance()
	e := &ast.AttrGetExpr{Object: object, Key: p.nameAsString()}
	e.SetLine(object.Line())
	return e
}

func (p *parser) nameAsString() ast.Expr {
	line := p.line
	return spanning(p, line, &ast.StringExpr{Value: p.name()})
}

func (p *parser) bracketedKey() ast.Expr {
	p.advance()
	key := p.value()
	p.expect("]")
	return key
}

// call parses the arguments of a call whose function takes so many registers.
func (p *parser) call(call *ast.FuncCallExpr, registers int) ast.Expr {
	base, line := p.function.temporaries, p.line
	p.holdRegisters(registers)
	switch p.token.kind {
	case "(":
		if line != p.lastLine {
			p.reject("ambiguous syntax (function call x new statement)")
		}
		p.advance()
		if p.token.kind != ")" {
			call.Args = p.expressions()
		}
		p.expectClosing(")", "(", line)
	case "{", stringToken:
		call.Args = []ast.Expr{p.simple()}
	default:
		p.reject("function arguments expected")
	}
	if len(call.Args) > 0 {
		p.load(call.Args[len(call.Args)-1])
		p.holdRegisters(1)
	}
	p.function.temporaries = base
	call.SetLastLine(line)
	return call
}

func (p *parser) constructor() ast.Expr {
	table := &ast.TableExpr{}
	table.SetLine(p.line)
	table.SetLastLine(p.line)
	p.note(table, Opened)
	p.holdRegisters(1)
	base := p.function.temporaries
	p.advance()
	var item ast.Expr // the last list item, until it is loaded
	for p.token.kind != "}" {
		if item != nil {
			p.load(item)
			p.holdRegisters(1)
			p.function.temporaries = base + (p.function.temporaries-base)%itemsPerFlush
			item = nil
		}
		field := p.tableField()
		table.Fields = append(table.Fields, field)
		if field.Key == nil {
			item = field.Value
		} else {
			field.Key.SetLine(p.lastLine)
		}
		if !p.accept(",") && !p.accept(";") {
			break
		}
	}
	p.expectClosing("}", "{", table.Line())
	p.note(table, Ended)
	if item != nil {
		p.load(item)
	}
	p.function.temporaries = base - 1
	return table
}

func (p *parser) tableField() *ast.Field {
	var key ast.Expr
	switch {
	case p.token.kind == "[":
		key = p.bracketedKey()
	case p.token.kind == nameToken && p.lookAhead() == "=":
		key = p.nameAsString()
	default:
		return &ast.Field{Value: p.expression(0)}
	}
	p.expect("=")
	return &ast.Field{Key: key, Value: p.value()}
}

// functionBody parses from the parameters to `end`.
func (p *parser) functionBody(line int, method bool) *ast.FunctionExpr {
	p.function = &function{outer: p.function, line: line}
	p.expect("(")
	if method {
		p.declare("self")
	}
	parameters := p.parameters()
	p.expect(")")
	body := p.statements()
	p.expectClosing("end", "function", line)
	p.function = p.function.outer
	return spanning(p, line, &ast.FunctionExpr{ParList: parameters, Stmts: body})
}

func (p *parser) parameters() *ast.ParList {
	list := &ast.ParList{}
	for more := p.token.kind != ")"; more; more = p.accept(",") {
		if p.accept("...") {
			p.checkLocals(1)
			p.declare("arg")
			list.HasVargs, p.function.vararg = true, true
			break
		}
		if p.token.kind != nameToken {
			p.reject("<name> or '...' expected")
		}
		name := p.localName(0)
		p.declare(name)
		list.Names = append(list.Names, name)
	}
	return list
}
