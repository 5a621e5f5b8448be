package analysis

import "fmt"

// exit is a way for a value to leave the analysis's sight. It completes a
// sentence that begins with the value's name.
type exit string

const (
	exitWritten  exit = "is written to"
	exitStored   exit = "is stored in a table"
	exitIndex    exit = "is used as an index"
	exitOperand  exit = "is an operand, which a metamethod could receive"
	exitArgument exit = "is passed to a function that the analysis cannot follow"
	exitResult   exit = "is returned to a caller that the analysis cannot follow"
	exitArgTable exit = "is stored in the arg table of a function with ..."
	exitSearched exit = "is read without a literal field name"
)

// escape gives up on every value of c: from here on anything may be done with it.
func (g *graph) escape(c *cell, how exit, line int) {
	g.watch(c, func(v value) { g.escapeValue(v, how, line) })
}

func (g *graph) escapeList(l list, how exit, line int) {
	for c := range l.cells {
		g.escape(c, how, line)
	}
}

func (g *graph) escapeValue(v value, how exit, line int) {
	const advice = "; call it directly or through a local variable"
	switch v.kind {
	case keysTable:
		g.tampering = append(g.tampering,
			Reason{line, "KEYS " + string(how) + ", so it may come to hold keys that were not declared"})
	case redisTable:
		g.object(line, "the redis table "+string(how)+"; name redis.call and redis.pcall directly")
	case redisCall:
		g.object(line, "redis.call "+string(how)+advice)
	case redisPcall:
		g.object(line, "redis.pcall "+string(how)+advice)
	case closure:
		g.release(v.function)
	case lastingTable:
		g.keep(line, fmt.Sprintf("the table of line %d outlives a call, and %s", v.line, how))
	case gmatch, lastingIterator:
		g.keep(line, "gmatch or an iterator of it outlives a call, and "+string(how))
	}
}

// release assumes that unknown code calls the function.
func (g *graph) release(f *function) {
	body := f.body()
	if body.escaped {
		return
	}
	body.escaped = true
	if g.loading {
		g.releasedAtLoad = append(g.releasedAtLoad, f)
	}
	g.fill(body.parameters, opaqueValue("a parameter of a function that is stored or passed on", f.line))
	g.escapeList(body.results, exitResult, f.line)
}
