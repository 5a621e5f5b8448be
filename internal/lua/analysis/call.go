package analysis

// call is one place where something is called: a call expression, the iterator
// of a generic for, or the function that pcall is given.
type call struct {
	site Site
	// order ranks the call in the source.
	order   int
	args    list
	results list
	// underPcall marks the call that pcall makes.
	underPcall bool
	// reachesRedis means that the call is among the graph's redisCalls.
	reachesRedis bool
}

// connect makes the call of every function that callee can hold.
func (g *graph) connect(callee *cell, c *call) {
	g.watch(callee, func(v value) { g.apply(v, c) })
}

func (g *graph) apply(callee value, c *call) {
	line := c.site.Line
	first := c.results.at(0)
	computed := opaqueValue("the result of a function", line)
	switch callee.kind {
	case closure:
		body := callee.function.body()
		g.flowList(c.args, body.parameters)
		g.flowList(body.results, c.results)
	case redisCall, redisPcall:
		c.site.Protected = c.site.Protected || callee.kind == redisPcall
		if !c.reachesRedis {
			c.reachesRedis = true
			g.redisCalls = append(g.redisCalls, c)
		}
		g.add(first, opaqueValue("a reply", line))
	case luaPcall:
		g.applyPcall(c)
	case luaAssert:
		g.flowList(c.args, c.results)
	case luaUnpack:
		g.elements(c.args.at(0), c.results, line)
	case luaPairs:
		g.add(first, value{kind: luaNext})
		g.flow(c.args.at(0), c.results.at(1))
		g.add(c.results.at(2), computed)
	case luaNext:
		g.add(first, opaqueValue("an index of a table", line))
		g.elements(c.args.at(0), list{rest: c.results.at(1)}, line)
	case picker:
		g.elements(c.args.at(0), list{rest: first}, line)
	case remover:
		g.elements(c.args.at(0), list{rest: first}, line)
		g.watch(c.args.at(0), func(table value) {
			if table.kind == lastingTable {
				g.escapeValue(table, exitWritten, line)
			}
		})
	case inspector:
		g.add(first, computed)
	case gmatch, lastingIterator:
		g.applyGmatch(callee, c)
	default:
		g.applyUnknown(c)
	}
}

func (g *graph) applyPcall(c *call) {
	if c.underPcall {
		// In pcall(...), the dots could supply pcall again without end.
		g.applyUnknown(c)
		return
	}
	inner := &call{site: c.site, order: c.order, args: c.args.from(1), results: c.results.from(1), underPcall: true}
	inner.site.Use, inner.site.Protected = Used, false
	g.connect(c.args.at(0), inner)
	// Redis's pcall can follow an error table with that table's err field.
	g.fill(inner.results, opaqueValue("an error that pcall caught", c.site.Line))
}

func (g *graph) applyUnknown(c *call) {
	g.escapeList(c.args, exitArgument, c.site.Line)
	g.fill(c.results, opaqueValue("the result of a function", c.site.Line))
}
