// Package syntax parses Lua 5.1 into gopher-lua's tree, with the errors and the
// limits of Lua's own compiler. It knows nothing of how the tree is run.
//
// The tree has the form that gopher-lua's parser gives it. Line is where a node
// starts. LastLine is the line that a run-time error in the node names, which
// is where Lua's one-pass compiler stood when it emitted the instruction. A
// LocalAssignStmt has a LastLine only if it is a `local function`. A field of a
// constructor has no position, so the Line of its key is where the field ends.
package syntax

import (
	"fmt"

	"github.com/yuin/gopher-lua/ast"
)

// maxLevels is Lua's limit on nested blocks and expressions.
const maxLevels = 200

// maxHeight bounds the chains that Lua parses in a loop, such as a+b+c, a.b.c
// and elseif. They make the tree deep, and whatever walks it recurses.
const maxHeight = 10000

// Error is a syntax error.
type Error struct {
	Chunk   string
	Line    int
	Message string
}

func (e *Error) Error() string { return fmt.Sprintf("%s:%d: %s", e.Chunk, e.Line, e.Message) }

// Parse returns the statements of a chunk, or an *Error that begins with chunkName.
func Parse(source, chunkName string) ([]ast.Stmt, error) { return ParsePolling(source, chunkName, nil) }

// ParsePolling is Parse, but calls poll now and then, which may end it with a panic.
func ParsePolling(source, chunkName string, poll func()) ([]ast.Stmt, error) {
	return parse(lexer{chunkName: chunkName, source: source, line: 1, poll: poll}, nil)
}

// Scan gives visit each token's kind, as error messages spell it, until that
// returns false or a token is malformed. It polls as ParsePolling does.
func Scan(source string, poll func(), visit func(kind string) bool) {
	defer catch(new(error))
	l := lexer{source: source, poll: poll}
	for t := l.scan(); t.kind != endOfSource && visit(string(t.kind)); {
		t = l.scan()
	}
}

func catch(err *error) {
	switch thrown := recover().(type) {
	case nil:
	case *Error:
		*err = thrown
	default:
		panic(thrown)
	}
}

func parse(l lexer, layout Layout) (chunk []ast.Stmt, err error) {
	defer catch(&err)
	p := &parser{lexer: l, function: &function{vararg: true}, layout: layout}
	p.advance()
	statements := p.statements()
	p.require(endOfSource)
	return statements, nil
}

type parser struct {
	lexer
	token    token
	ahead    token // has no kind unless lookAhead read it
	lastLine int   // of the token before the current one
	function *function
	levels   int
	height   int // of the tallest chain in the part being parsed
	layout   Layout
}

func (p *parser) advance() {
	p.lastLine = p.line
	if p.ahead.kind != "" {
		p.token, p.ahead = p.ahead, token{}
	} else {
		p.token = p.scan()
	}
}

func (p *parser) lookAhead() kind {
	p.ahead = p.scan()
	return p.ahead.kind
}

// reject fails at the current token.
func (p *parser) reject(message string) { p.fail(message, p.token.quoted()) }

func (p *parser) accept(k kind) bool {
	if p.token.kind != k {
		return false
	}
	p.advance()
	return true
}

func (p *parser) require(k kind) {
	if p.token.kind != k {
		p.reject(fmt.Sprintf("'%s' expected", k))
	}
}

func (p *parser) expect(k kind) {
	p.require(k)
	p.advance()
}

// expectClosing expects the token that ends what opener began on a line.
func (p *parser) expectClosing(closer, opener kind, line int) {
	if p.token.kind != closer && line != p.line {
		p.reject(fmt.Sprintf("'%s' expected (to close '%s' at line %d)", closer, opener, line))
	}
	p.expect(closer)
}

func (p *parser) name() string {
	name := p.token.value
	p.expect(nameToken)
	return name
}

// descend enters a level of nesting, and returns what ascend needs to leave it.
func (p *parser) descend() (outerHeight int) {
	if p.levels++; p.levels > maxLevels {
		p.fail("chunk has too many syntax levels", "")
	}
	return p.startChain()
}

func (p *parser) ascend(outerHeight int) {
	p.levels--
	p.endChain(outerHeight)
}

func (p *parser) startChain() (outerHeight int) {
	outerHeight, p.height = p.height, 0
	return outerHeight
}

func (p *parser) lengthenChain() {
	if p.height++; p.height > maxHeight {
		p.fail("chunk has too many syntax levels", "")
	}
}

func (p *parser) endChain(outerHeight int) { p.height = max(p.height, outerHeight) }

// spanning gives a node its first line, and as its last the one just passed.
func spanning[Node ast.PositionHolder](p *parser, line int, node Node) Node {
	node.SetLine(line)
	node.SetLastLine(p.lastLine)
	return node
}
