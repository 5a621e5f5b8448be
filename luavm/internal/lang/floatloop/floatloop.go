// Package floatloop runs loops that do nothing but arithmetic on local
// variables. gopher-lua allocates every number that it computes, which makes
// such a loop ten times slower than in Redis. Here the variables are plain
// floats. The package knows nothing of the VM: its caller checks that the
// variables hold numbers, and otherwise runs the loop the ordinary way.
package floatloop

import (
	"slices"

	"github.com/yuin/gopher-lua/ast"
)

// MaxInputs is the most variables from outside that a loop may use.
const MaxInputs = 12

// Loop is a compiled loop. Goroutines may share it.
type Loop struct {
	// Inputs are the variables from outside that the loop uses.
	Inputs []Input
	slots  int
	body   statement
}

// Input is a variable from outside the loop.
type Input struct {
	Name     string
	Assigned bool
	slot     int
}

// state is one execution.
type state struct {
	slots []float64
	poll  func()
}

// statement reports whether it ended in a break.
type statement func(*state) bool

// Compile compiles a while loop or a numeric for, if it has only assignments,
// branches and loops over arithmetic and comparisons.
func Compile(source ast.Stmt) (*Loop, bool) {
	c := &compiler{}
	c.loop.body = c.statement(source)
	return &c.loop, !c.unfit
}

// Run runs the loop on the values of its inputs, and changes them in place. It
// calls poll at every turn of a loop.
func (l *Loop) Run(inputs []float64, poll func()) {
	s := &state{slots: make([]float64, l.slots), poll: poll}
	for i, input := range l.Inputs {
		s.slots[input.slot] = inputs[i]
	}
	l.body(s)
	for i, input := range l.Inputs {
		inputs[i] = s.slots[input.slot]
	}
}

type compiler struct {
	loop   Loop
	locals []Input
	unfit  bool
}

func (c *compiler) newSlot() int {
	c.loop.slots++
	return c.loop.slots - 1
}

func (c *compiler) declare(name string) int {
	c.locals = append(c.locals, Input{Name: name, slot: c.newSlot()})
	return c.loop.slots - 1
}

func (c *compiler) variable(name string) *Input {
	for i := range slices.Backward(c.locals) {
		if c.locals[i].Name == name {
			return &c.locals[i]
		}
	}
	i := slices.IndexFunc(c.loop.Inputs, func(input Input) bool { return input.Name == name })
	if i < 0 && len(c.loop.Inputs) == MaxInputs {
		c.unfit = true
		return &Input{}
	} else if i < 0 {
		i = len(c.loop.Inputs)
		c.loop.Inputs = append(c.loop.Inputs, Input{Name: name, slot: c.newSlot()})
	}
	return &c.loop.Inputs[i]
}

func (c *compiler) block(sources []ast.Stmt) statement {
	outer := len(c.locals)
	var list []statement
	for _, source := range sources {
		if !c.unfit {
			list = append(list, c.statement(source))
		}
	}
	c.locals = c.locals[:outer]
	if len(list) == 1 {
		return list[0]
	}
	return func(s *state) bool {
		for _, step := range list {
			if step(s) {
				return true
			}
		}
		return false
	}
}

func (c *compiler) statement(source ast.Stmt) statement {
	switch source := source.(type) {
	case *ast.AssignStmt:
		return c.assignment(source)
	case *ast.LocalAssignStmt:
		values := c.numbers(source.Exprs)
		slots := make([]int, len(source.Names))
		for i, name := range source.Names {
			slots[i] = c.declare(name)
		}
		return c.store(slots, values)
	case *ast.DoBlockStmt:
		return c.block(source.Stmts)
	case *ast.IfStmt:
		holds, then, otherwise := c.condition(source.Condition), c.block(source.Then), c.block(source.Else)
		return func(s *state) bool {
			if holds(s) {
				return then(s)
			}
			return otherwise(s)
		}
	case *ast.WhileStmt:
		holds, body := c.condition(source.Condition), c.block(source.Stmts)
		return func(s *state) bool {
			for holds(s) && !body(s) {
				s.poll()
			}
			return false
		}
	case *ast.NumberForStmt:
		return c.numericFor(source)
	case *ast.BreakStmt:
		return func(*state) bool { return true }
	}
	c.unfit = true
	return nil
}

func (c *compiler) assignment(source *ast.AssignStmt) statement {
	slots := make([]int, len(source.Lhs))
	for i, target := range source.Lhs {
		name, ok := target.(*ast.IdentExpr)
		if !ok {
			c.unfit = true
			return nil
		}
		v := c.variable(name.Value)
		v.Assigned, slots[i] = true, v.slot
	}
	return c.store(slots, c.numbers(source.Rhs))
}

// store evaluates all values, and then assigns from right to left.
func (c *compiler) store(slots []int, values []expression) statement {
	if len(slots) != len(values) {
		c.unfit = true
		return nil
	}
	if len(slots) == 1 {
		slot, value := slots[0], values[0]
		return func(s *state) bool {
			s.slots[slot] = value(s)
			return false
		}
	}
	scratch := c.loop.slots
	c.loop.slots += len(slots)
	return func(s *state) bool {
		for i, value := range values {
			s.slots[scratch+i] = value(s)
		}
		for i, slot := range slices.Backward(slots) {
			s.slots[slot] = s.slots[scratch+i]
		}
		return false
	}
}

func (c *compiler) numericFor(source *ast.NumberForStmt) statement {
	start, end, stride := c.number(source.Init), c.number(source.Limit), constant(1)
	if source.Step != nil {
		stride = c.number(source.Step)
	}
	slot := c.declare(source.Name)
	body := c.block(source.Stmts)
	c.locals = c.locals[:len(c.locals)-1]
	return func(s *state) bool {
		limit, step := end(s), stride(s)
		// Lua steps back before it starts, which can round.
		for i := start(s) - step + step; step > 0 && i <= limit || !(step > 0) && i >= limit; i += step {
			s.slots[slot] = i
			if body(s) {
				break
			}
			s.poll()
		}
		return false
	}
}
