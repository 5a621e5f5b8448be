package luavm

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/luavm/internal/lang/number"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// shownValue is a hook.Value.
type shownValue struct {
	vm    *rt.VM
	value lua.LValue
}

func (v shownValue) Append(dst []byte, limit int) []byte {
	s := shower{vm: v.vm, text: dst, limit: limit}
	s.show(v.value, 0)
	return s.text
}

type shower struct {
	vm    *rt.VM
	text  []byte
	limit int
}

func (s *shower) write(text string) { s.text = append(s.text, text...) }

func (s *shower) show(value lua.LValue, depth int) {
	const maxDepth, digits = 10, 6
	if depth == maxDepth {
		s.write("<max recursion level reached! Nested table?>")
		return
	}
	switch v := value.(type) {
	case lua.LString:
		s.text = hook.AppendQuoted(s.text, string(v[:min(len(v), s.limit)]))
	case lua.LNumber:
		s.text = number.AppendDigits(s.text, float64(v), digits)
	case lua.LBool, *lua.LNilType:
		s.write(v.String())
	case *rt.Table:
		s.showTable(v, depth+1)
	default:
		kind, address, _ := strings.Cut(s.vm.Describe(v), ": ")
		if v == rt.Null {
			kind = "light-userdata"
		}
		s.write(`"` + kind + "@" + address + `"`)
	}
}

func (s *shower) showTable(t *rt.Table, depth int) {
	s.vm.Poll()
	s.write("{")
	withKeys, separator := !isSequence(t), ""
	for key, value := range t.All {
		if len(s.text) > s.limit {
			break
		}
		s.write(separator)
		if separator = "; "; withKeys {
			s.write("[")
			s.show(key, depth)
			s.write("]=")
		}
		s.show(value, depth)
	}
	s.write("}")
}

// isSequence reports whether pairs gives the keys 1, 2, 3 and so on, in that order.
func isSequence(t *rt.Table) bool {
	next := lua.LNumber(1)
	for key := range t.All {
		if key != next {
			return false
		}
		next++
	}
	return true
}
