package analysis

import "github.com/yuin/gopher-lua/ast"

// contents follows what is in the tables that one constructor makes while a
// library loads. They have no metatable until they escape, and that is state.
type contents struct {
	named map[string]*cell
	// unnamed holds what is stored under a computed key, which may be any name.
	unnamed cell
	all     cell
}

func (c *contents) field(name string) *cell {
	if c.named[name] == nil {
		c.named[name] = &cell{}
	}
	return c.named[name]
}

// store puts values under a key, which is nil for an item of a constructor.
func (g *graph) store(table *contents, key ast.Expr, values *cell) {
	g.flow(values, &table.all)
	switch key := key.(type) {
	case nil, *ast.NumberExpr:
	case *ast.StringExpr:
		g.flow(values, table.field(key.Value))
	default:
		g.flow(values, &table.unnamed)
	}
}

func (w *walker) lastingConstructor(e *ast.TableExpr) *cell {
	table := &contents{named: map[string]*cell{}}
	for _, field := range e.Fields {
		if field.Key != nil {
			w.escape(w.expression(field.Key), exitIndex, field.Key.Line())
		}
		for values := range w.expressions([]ast.Expr{field.Value}, 1).cells {
			w.store(table, field.Key, values)
		}
	}
	return cellOf(value{kind: lastingTable, line: e.Line(), contents: table})
}

// lastingSlot returns the cell that receives what the loading assigns to a
// field of tables. Any other value there is read-only, or has escaped.
func (g *graph) lastingSlot(tables *cell, key ast.Expr) *cell {
	slot := &cell{}
	g.watch(tables, func(table value) {
		if table.kind == lastingTable {
			g.store(table.contents, key, slot)
		}
	})
	return slot
}

// applyGmatch follows the only function with state that the loading can get
// from outside the library:
//
//	local nextWord = ('a b'):gmatch('%a')
func (g *graph) applyGmatch(callee value, c *call) {
	g.applyUnknown(c)
	switch {
	case callee.kind == gmatch && g.loading:
		g.add(c.results.at(0), value{kind: lastingIterator})
	case callee.kind == lastingIterator && !g.loading:
		g.keep(c.site.Line, "an iterator that gmatch made while the library loaded is called")
	}
}
