package luavm

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/number"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Value is a Lua value in a debugger's hands, until the script goes on.
type Value struct {
	vm    *rt.VM
	value lua.LValue
}

// Append appends the value as Redis's debugger shows it. It gives up soon after
// dst has passed limit bytes, since tables that share their parts can take for ever.
func (v Value) Append(dst []byte, limit int) []byte {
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
		s.text = AppendQuoted(s.text, string(v[:min(len(v), s.limit)]))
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

// AppendQuoted appends a string as Redis's debugger shows it: in double quotes,
// and with escapes for all but printable ASCII.
func AppendQuoted(dst []byte, text string) []byte {
	const special, letters, hex = "\\\"\n\r\t\a\b", `\"nrtab`, "0123456789abcdef"
	dst = append(dst, '"')
	for _, c := range []byte(text) {
		switch i := strings.IndexByte(special, c); {
		case i >= 0:
			dst = append(dst, '\\', letters[i])
		case c < ' ' || c > '~':
			dst = append(dst, '\\', 'x', hex[c>>4], hex[c&0xf])
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}
