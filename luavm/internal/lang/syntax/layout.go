package syntax

import "github.com/yuin/gopher-lua/ast"

// Layout has the lines that a debugger needs, and for which the tree has no room.
type Layout map[place]int

type place struct {
	node   ast.PositionHolder
	moment Moment
}

// Moment is a point in the parsing of a node at which Lua may emit an instruction.
type Moment uint8

const (
	// Loaded is when the compiler learns what to do with an expression's value.
	Loaded Moment = iota
	// Opened is just before `...` or the brace of a constructor, or after
	// the `else` of an if or the `do` of a generic for.
	Opened
	// Ended is after a statement or a constructor.
	Ended
)

// ParseWithLayout is Parse for a debugger.
func ParseWithLayout(source, chunkName string) ([]ast.Stmt, Layout, error) {
	layout := Layout{}
	tree, err := parse(lexer{chunkName: chunkName, source: source, line: 1}, layout)
	return tree, layout, err
}

// Line returns the line that Lua gives to an instruction emitted at a moment.
func (l Layout) Line(node ast.PositionHolder, moment Moment) int { return l[place{node, moment}] }

func (p *parser) note(node ast.PositionHolder, moment Moment) {
	if p.layout != nil {
		p.layout[place{node, moment}] = p.lastLine
	}
}
