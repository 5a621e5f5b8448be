package rewrite

import (
	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/floatloop"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// preferFloats runs a loop of plain arithmetic in package floatloop whenever
// its variables hold numbers. This one is for speed, and changes no result:
//
//	local s = 0 for i = 1, 2000 do s = s + i % 7 end
func (r *rewriter) preferFloats(source, ordinary ast.Stmt) ast.Stmt {
	loop, ok := floatloop.Compile(source)
	if !ok || r.crowded() {
		return ordinary
	}
	var args []ast.Expr
	results := &ast.LocalAssignStmt{Names: []string{r.newLocal()}}
	choice := &ast.IfStmt{Condition: read(results.Names[0]), Else: []ast.Stmt{ordinary}}
	for _, input := range loop.Inputs {
		if v := r.lookUp(input.Name); v == nil || v.place != nil {
			return ordinary
		}
		args = append(args, read(input.Name))
		if input.Assigned {
			result := r.newLocal()
			results.Names = append(results.Names, result)
			choice.Then = append(choice.Then, r.store(target{name: input.Name}, read(result)))
		}
	}
	r.countName(results.Names[0])
	results.Exprs = []ast.Expr{expand(r.operate(floatOperator(loop), rt.Site{Line: source.Line()}, args...))}
	return &ast.DoBlockStmt{Stmts: []ast.Stmt{results, choice}}
}

// floatOperator takes a loop's inputs. It returns nothing unless all are
// numbers, and otherwise true and the new values of those that are assigned.
func floatOperator(loop *floatloop.Loop) *lua.LFunction {
	return rt.NewOperator(func(vm *rt.VM) int {
		var values [floatloop.MaxInputs]float64
		for i := range loop.Inputs {
			f, ok := vm.Arg(i + 1).(lua.LNumber)
			if !ok {
				return 0
			}
			values[i] = float64(f)
		}
		loop.Run(values[:], vm.Poll)
		results := vm.Return(lua.LTrue)
		for i, input := range loop.Inputs {
			if input.Assigned {
				results += vm.Return(rt.Number(values[i]))
			}
		}
		return results
	})
}
