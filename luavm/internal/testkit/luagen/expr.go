package luagen

import (
	"strconv"
	"strings"
)

const maxNesting = 7

// templates are the expressions of each kind. Strings are cut short wherever
// they grow, so that loops cannot make them huge. Powers are exact, since the
// last digit of any other depends on the C library.
var templates = [...][]string{
	numberKind: {
		"$n + $n", "$n - $n", "$n * $n", "($n + $n) * $n", "$n / 4", "$n / $n", "$n % 7", "$n % $n",
		"math.floor($n % 999) ^ 2", "2 ^ math.floor($n % 9)",
		"(- $n)", "#$T", "#$S", "(($c) and $n or $n)", "(tonumber($s) or $n)", "math.floor($n)", "math.max($n, $n)",
		"select('#', $l)", "('0x10' + $n)", "($n * '1e1')", "(tonumber($T[$k]) or 1)", "(log($n))", "$N + #{$l}",
		"$N * (function() $N = $n return 2 end)()", "$N + (function() $N = $n return 2 end)()",
		"(setmetatable({}, meta) + $n)", "($n % setmetatable({}, meta))", "(- setmetatable({}, meta))",
		"setmetatable({}, meta).x", "(setmetatable({}, meta)($l))", "($S:byte() or 0)", "($S:find('a', 1, true) or 0)",
	},
	stringKind: {
		"($s .. $s):sub(1, 20)", "($s .. $n .. $s):sub(-20)", "tostring($n)", "type($a)", "$S:upper()", "$S:rep(2):sub(2, 12)",
		"($S:gsub('%d', '_'))", "(($c) and $s or $s)", "string.format('%5.2f', $n % 100)", "($S:match('%a+') or $s)",
		"table.concat({$s, $n}, '-'):sub(1, 20)", "(log($s))", "('' .. setmetatable({}, meta) .. $s) .. ''", "$S:reverse()",
	},
	tableKind: {
		"{}", "{$l}", "{$a, $a, $a}", "{x = $a, y = $a}", "{$a, [$k] = $a, id = $a, $l}", "{[$k] = $a, [$k] = $a, [$k] = $a}",
		"{$l, name = log($a)}", "{unpack($T, 1, 3)}", "(($c) and $t or $t)", "{pcall($f, $l)}", "{$n, $n, $n, $n, $n}",
		"setmetatable({$a}, {__index = {x = $a, $a}})",
	},
	functionKind: {"$g", "$g", "$F", "(($c) and $F or $g)"},
	anyKind: {
		"$n", "$s", "$t", "$c", "nil", "$T[$k]", "$T.x", "$F($l)", "($F($l))", "($a and $a)", "($a or $a)", "$a and $a or $a",
		"($a or $a) and $a", "not $a", "select(2, $a, $l)", "next($T)", "rawget($T, $k)", "pcall($f, $l)", "log($l)",
	},
}

var literals = [...][]string{
	numberKind:   {"0", "1", "2", "3", "5", "10", "255", "-1", "-7", "0.5", "0.1", "2.75", "1e15", "123456789012", "0x1F", "010"},
	stringKind:   {"''", "'a'", "'key'", "'12'", "' 3 '", "'1e2'", "'a1b2'", `"tab\t"`, "[[long]]", `'\200\0z'`},
	tableKind:    {"{}", "{1, 2, 3}", "{x = 1}", "{1, nil, 3}", "{'a', 'b', id = 4, name = 'n'}"},
	functionKind: {"log", "type", "function(...) return ... end"},
	anyKind:      {"nil", "true", "false", "4", "'s'"},
}

func (g *generator) literal(k kind) string { return g.pick(literals[k]...) }

func (g *generator) expression(k kind) string {
	if g.oneIn(70) {
		// A wrong type, but never one whose address could get into a string.
		return "(" + g.pick("nil", "true", "'x'", "({}).missing") + ")" + g.pick("", "", "[1]", " .. ''")
	}
	if k == anyKind && g.vararg && g.oneIn(10) {
		return g.pick("...", "(...)")
	}
	if g.nesting < maxNesting && g.random.IntN(maxNesting+2) > g.nesting {
		return g.expand(g.pick(templates[k]...))
	}
	if name := g.variable(k); name != "" && !g.oneIn(3) {
		return name
	}
	return g.literal(k)
}

func (g *generator) condition() string {
	if g.nesting >= maxNesting {
		return g.pick("true", "false", "nil", g.expand("$N"), g.expand("$N > 2"))
	}
	return g.expand(g.pick(
		"$n < $n", "$n >= $n", "$n == $n", "$s <= $s", "$s > $s", "($a) ~= ($a)", "not ($c)", "($c and $c)", "($c or $c)",
		"$c and $c", "$c or $c", "true", "false", "nil", "$T[$k]", "$N % 2 == 0", "$T == $T",
		"setmetatable({}, meta) <= setmetatable({}, meta)", "setmetatable({}, meta) == setmetatable({}, meta)",
	))
}

func (g *generator) key() string {
	switch g.random.IntN(6) {
	case 0:
		return g.pick("'x'", "'y'", "'id'", "'name'", "'state'", "'tries'", "true", "2.5", "-1", "1000", "0")
	case 1:
		return g.expand(g.pick("$S", "#$T + 1", "#$T", "$N"))
	}
	return strconv.Itoa(1 + g.random.IntN(9))
}

func (g *generator) list() string {
	values := make([]string, 1+g.random.IntN(3))
	for i := range values {
		values[i] = g.expression(anyKind)
	}
	return strings.Join(values, ", ")
}

// plainArithmetic uses nothing but numbers and variables, as tight loops do.
func (g *generator) plainArithmetic() string {
	if g.nesting > maxNesting || g.oneIn(2) {
		return g.expand(g.pick("$N", "$N", g.literal(numberKind)))
	}
	return g.expand(g.pick("$x + $x", "$x - $x", "$x * $x", "($x) / 3", "($x) % 7", "($x) % ($x)", "(- $N)", "$N * 2 ^ -1"))
}

// function returns a function expression. It spends fuel, as it may be recursive.
func (g *generator) function() string {
	loops, vararg, variables := g.loops, g.vararg, len(g.variables)
	defer func() { g.loops, g.vararg, g.variables = loops, vararg, g.variables[:variables] }()
	g.loops, g.vararg = 0, g.oneIn(3)

	var parameters []string
	for range g.random.IntN(3) {
		parameters = append(parameters, g.newName())
		g.variables = append(g.variables, variable{parameters[len(parameters)-1], anyKind})
	}
	if g.vararg {
		parameters = append(parameters, "...")
	}
	body := g.statements()
	if g.vararg && g.oneIn(4) {
		body += " log(arg)"
	}
	result := g.expand(g.pick("return $l", "return $a", "return $F($l)", "return", "", "return $n"))
	return "function(" + strings.Join(parameters, ", ") + ") spend() " + body + " " + result + " end"
}
