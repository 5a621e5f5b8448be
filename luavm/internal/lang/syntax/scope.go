package syntax

import (
	"fmt"
	"slices"
)

// Lua's limits for one function.
const (
	maxLocals    = 200
	maxUpvalues  = 60
	maxRegisters = 250
)

// function holds what the parser must know of a function to enforce its limits.
type function struct {
	outer    *function
	line     int // 0 for the main function
	vararg   bool
	loops    int
	locals   []string
	upvalues []string
	// temporaries estimates the registers that Lua's compiler would hold beyond
	// the locals. It is exact for lists, which alone reach the limit in practice.
	temporaries int
}

func (p *parser) checkLimit(f *function, count, limit int, what string) {
	if count <= limit {
		return
	}
	owner := "main function"
	if f.line != 0 {
		owner = fmt.Sprintf("function at line %d", f.line)
	}
	p.fail(fmt.Sprintf("%s has more than %d %s", owner, limit, what), "")
}

// localName reads the name of a new local that has so many others before it
// in its statement.
func (p *parser) localName(before int) string {
	name := p.name()
	p.checkLocals(before + 1)
	return name
}

func (p *parser) checkLocals(more int) {
	p.checkLimit(p.function, len(p.function.locals)+more, maxLocals, "local variables")
}

func (p *parser) declare(names ...string) { p.function.locals = append(p.function.locals, names...) }

// scoped runs parse, and then forgets the locals that it declared.
func (p *parser) scoped(parse func()) {
	outer := len(p.function.locals)
	parse()
	p.function.locals = p.function.locals[:outer]
}

// resolve reports whether f can see a local of this name, and counts it as an
// upvalue of each function in between.
func (p *parser) resolve(f *function, name string) bool {
	if f == nil {
		return false
	}
	if slices.Contains(f.locals, name) || slices.Contains(f.upvalues, name) {
		return true
	}
	if !p.resolve(f.outer, name) {
		return false
	}
	f.upvalues = append(f.upvalues, name)
	p.checkLimit(f, len(f.upvalues), maxUpvalues, "upvalues")
	return true
}

func (p *parser) holdRegisters(n int) {
	f := p.function
	if f.temporaries += n; len(f.locals)+f.temporaries >= maxRegisters {
		p.reject("function or expression too complex")
	}
}
