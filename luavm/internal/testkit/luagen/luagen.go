// Package luagen writes random Lua programs, to compare one Lua with another.
// It knows nothing of either.
//
// A program always ends, calls no Redis command, and returns a log of what it
// computed as one string. Nothing in that log depends on an address.
package luagen

import (
	"math/rand/v2"
	"strconv"
	"strings"
)

// prelude gives programs log, which records values, and spend, which bounds
// their calls. It shows a table's length and its order too. It stops
// the collector, whose timing can change that order once a key was removed.
const prelude = `collectgarbage('stop')
local lines, fuel = {}, 300
local function show(v, depth)
  if type(v) == 'number' then return v ~= v and 'nan' or string.format('%.17g', v) end
  if type(v) == 'string' then return '"' .. v .. '"' end
  if type(v) == 'boolean' or v == nil then return tostring(v) end
  if type(v) ~= 'table' or depth > 1 then return type(v) end
  local parts = {#v}
  for key, value in pairs(v) do parts[#parts + 1] = show(key, 2) .. '=' .. show(value, depth + 1) end
  return '{' .. table.concat(parts, ' ') .. '}'
end
local function log(...)
  if #lines > 400 then return ... end
  local parts = {}
  for i = 1, select('#', ...) do parts[i] = show((select(i, ...)), 0) end
  lines[#lines + 1] = table.concat(parts, ', ')
  return ...
end
local function spend() fuel = fuel - 1 if fuel < 0 then error('out of fuel', 0) end end
local meta = {}
for _, event in ipairs({'add', 'sub', 'mul', 'div', 'mod', 'pow', 'unm', 'concat', 'lt', 'eq', 'call'}) do
  meta['__' .. event] = function(a, b) log(event, type(a), type(b)) return #lines % 5 end
end
function meta.__index(_, key) log('index', key) return 3 end
function meta.__newindex(t, key, value) log('newindex', key) rawset(t, key, value) end
log(pcall(function(...)
`

const postlude = `end, 7, 'v', nil))
collectgarbage('restart')
return table.concat(lines, '\n')`

// Program returns the program for a seed. The same seed gives the same program.
func Program(seed uint64) string {
	g := &generator{random: rand.New(rand.NewPCG(seed, 0)), statementsLeft: 45, vararg: true}
	var body strings.Builder
	for _, kind := range []kind{numberKind, numberKind, stringKind, tableKind} {
		value := g.literal(kind)
		body.WriteString("local " + g.declare(kind) + " = " + value + "\n")
	}
	for g.statementsLeft > 0 {
		body.WriteString(g.guarded() + "\n")
	}
	for _, v := range g.variables {
		body.WriteString("log(" + v.name + ")\n")
	}
	return prelude + body.String() + postlude
}

// kind is the type that an expression is meant to have. Now and then it has
// another, which makes for errors.
type kind int

const (
	numberKind kind = iota
	stringKind
	tableKind
	functionKind
	anyKind
)

type variable struct {
	name string
	kind kind
}

type generator struct {
	random         *rand.Rand
	variables      []variable
	names          int
	statementsLeft int
	nesting        int // of expressions and blocks
	loops          int // within the current function
	vararg         bool
}

func (g *generator) oneIn(n int) bool { return g.random.IntN(n) == 0 }

func (g *generator) pick(choices ...string) string { return choices[g.random.IntN(len(choices))] }

func (g *generator) anyKind() kind { return kind(g.random.IntN(int(anyKind) + 1)) }

func (g *generator) newName() string {
	g.names++
	return "v" + strconv.Itoa(g.names)
}

// declare adds a variable, which sometimes hides one of the same kind.
func (g *generator) declare(k kind) string {
	name := g.variable(k)
	if name == "" || !g.oneIn(6) {
		name = g.newName()
	}
	g.variables = append(g.variables, variable{name, k})
	return name
}

// variable returns a variable in scope, or "".
func (g *generator) variable(k kind) string {
	var names []string
	for _, v := range g.variables {
		if v.kind == k {
			names = append(names, v.name)
		}
	}
	if len(names) == 0 {
		return ""
	}
	return g.pick(names...)
}

// expand fills in a template, in which each $ and letter stands for a random
// part. A space sometimes becomes a line break, to test the lines of errors.
func (g *generator) expand(template string) string {
	loops, vararg := g.loops, g.vararg
	defer func() { g.nesting, g.loops, g.vararg = g.nesting-1, loops, vararg }()
	g.nesting++
	if strings.Contains(template, "function()") {
		g.loops, g.vararg = 0, false
	}
	var out strings.Builder
	for i := 0; i < len(template); i++ {
		switch c := template[i]; {
		case c == '$':
			i++
			out.WriteString(g.part(template[i]))
		case c == ' ' && g.oneIn(12):
			out.WriteByte('\n')
		default:
			out.WriteByte(c)
		}
	}
	return out.String()
}

// part returns what a letter of a template stands for. A capital is a variable.
func (g *generator) part(letter byte) string {
	const kinds, variables = "nstfa", "NSTF"
	if k := strings.IndexByte(kinds, letter); k >= 0 {
		return g.expression(kind(k))
	}
	if k := strings.IndexByte(variables, letter); k >= 0 {
		if name := g.variable(kind(k)); name != "" {
			return name
		}
		return "log"
	}
	switch letter {
	case 'c':
		return g.condition()
	case 'k':
		return g.key()
	case 'l':
		return g.list()
	case 'b':
		return g.block()
	case 'x':
		return g.plainArithmetic()
	default:
		return g.function()
	}
}
