package luagen

import "strings"

var simpleStatements = []string{
	"$N = $n", "$N = $n", "$S = $s", "$T = $t", "$N, $N = $N, $N", "$N, $S, $N = $n, $s, $n", "$N, $N = $n, $n, $a",
	"$T[$k] = $a", "$T[$k] = $a", "$T[$k] = nil", "$T.x = $a", "$T[#$T + 1] = $a", "$T[$k], $T[$k] = $l",
	"$N, $T[$N] = $n, $a", "$T[$N], $N = $a, $n", "$T.x, $T = $a, $t", "$T[$N] = (function() $N = $n return 1 end)()",
	"$N = ($c) and $N or $n", "$N = ($n or $n) and $N", "$N = (log($n, $a))", "$S = ($S:gsub('a', 'b'))",
	"log($l)", "log($l)", "log($T)", "log($s .. $n)", "$F($l)", "log($F($l))",
	"table.insert($T, $a)", "table.insert($T, 1, $n)", "log(table.remove($T))", "log(table.remove($T, 1))",
	"log(pcall($g, $l))", "log(xpcall($g, log))", "log(pcall(error, $a))", "setmetatable({}, meta)[$k] = $a",
	"log(pcall(function() $b error($s, 2) end))", "log(pcall(function() $b error({code = $n}) end))",
	"log(pcall(table.sort, {$n, $n, $n, $n, $n}, function(a, b) log(a, b) return a % 3 < b % 3 end))",
	"do local co = coroutine.wrap(function(...) log(...) log(coroutine.yield($l)) return $l end) log(co($l)) log(co()) end",
	"do local co = coroutine.create($g) log(coroutine.resume(co, $l)) log(coroutine.status(co)) end",
	"if $c then $b end", "if $c then $b else $b end", "if $c then $b elseif $c then $b else $b end", "do $b end",
}

// guarded returns a statement that lets the program go on after an error, or else a declaration.
func (g *generator) guarded() string {
	if g.oneIn(4) {
		return g.declaration()
	}
	return "log(pcall(function(...) " + g.block() + " end, ...));"
}

func (g *generator) block() string {
	variables := len(g.variables)
	defer func() { g.variables = g.variables[:variables] }()
	return g.statements()
}

func (g *generator) statements() string {
	nesting := g.nesting
	defer func() { g.nesting = nesting }()
	g.nesting = nesting * 2 / 3

	var list []string
	for n := 1 + g.random.IntN(4); n > 0 && g.statementsLeft > 0; n-- {
		list = append(list, g.statement()+";")
	}
	return strings.Join(list, g.pick(" ", "\n"))
}

func (g *generator) statement() string {
	g.statementsLeft--
	switch {
	case g.oneIn(5):
		return g.declaration()
	case g.oneIn(4):
		return g.loop()
	case g.oneIn(12):
		return g.arithmeticLoop()
	case g.loops > 0 && g.oneIn(5):
		return g.expand(g.pick("if $c then break end", "if $c then $b break end", "do $b break end"))
	case g.oneIn(10):
		if name := g.variable(anyKind); name != "" {
			return name + g.expand(g.pick(" = $a", " = ($a)", " = $a and $a or "+name, ", $N = $a, $n"))
		}
	}
	return g.expand(g.pick(simpleStatements...))
}

func (g *generator) declaration() string {
	g.statementsLeft--
	switch k := g.anyKind(); {
	case g.oneIn(5):
		name := g.declare(functionKind)
		return "local function " + name + strings.TrimPrefix(g.function(), "function")
	case g.oneIn(4):
		values := g.list()
		return "local " + g.declare(anyKind) + ", " + g.declare(anyKind) + " = " + values
	default:
		value := g.expression(k)
		return "local " + g.declare(k) + " = " + value
	}
}

// loop returns a loop of a few turns.
func (g *generator) loop() string {
	variables := len(g.variables)
	defer func() { g.variables = g.variables[:variables] }()
	counter, tail := g.newName(), "end"
	var head string
	switch g.random.IntN(4) {
	case 0:
		bounds := g.expand(g.pick("1, 3", "3, 1, -1", "1, '2'", "0, 1, 0.5", "1, #$T % 4", "2, 1", "1, ($c) and 2 or 3"))
		head = "for " + g.declare(numberKind) + " = " + bounds + " do"
	case 1:
		// The table is a copy, since a walk must not meet new keys.
		values := g.expand(g.pick("ipairs({$l})", "pairs({$a, x = $a, y = $a})", "next, {$l}", "$S:sub(1, 3):gmatch('.')"))
		head = "for " + g.declare(anyKind) + ", " + g.declare(anyKind) + " in " + values + " do"
	case 2:
		step := "(function() " + counter + " = " + counter + " + 1 return " + counter + " < 4 end)()"
		head = "local " + counter + " = 0 while " + g.expand(g.pick("", "($c) and ", "(false or $c) and ")) + step + " do"
	default:
		step := "(function() " + counter + " = " + counter + " + 1 return " + counter + " > 2 end)()"
		head, tail = "local "+counter+" = 0 repeat", "until "+step
	}
	g.loops++
	defer func() { g.loops-- }()
	return "do " + head + " " + g.statements() + " " + tail + " end"
}

func (g *generator) arithmeticLoop() string {
	return g.expand(g.pick(
		"for i = 1, 4 do $N = $x + i end",
		"for i = 5, 1, -2 do local d = $x $N, $N = d, $x - i end",
		"for i = 1, 3 do for j = i, 3 do if $x < $x or j == 2 then $N = $x elseif not (i ~= j) then break else $N = j end end end",
		"do local n = 0 while n < 3 and $x ~= 1 do n = n + 1 $N = $x end log(n) end",
		"for i = 1, 3 do i = i * 2 $N = i + $x if $x >= 10 then break end end",
	))
}
