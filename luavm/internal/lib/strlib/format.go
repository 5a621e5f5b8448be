package strlib

import (
	"strings"

	"github.com/luagate/luagate/luavm/internal/lang/number"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// formatter is string.format. That never calls into Lua, so one buffer serves all its calls.
type formatter struct{ scratch [rt.ScratchSize]byte }

func (f *formatter) format(vm *rt.VM) int {
	template, out := vm.CheckString(1), f.scratch[:0]
	for arg := 2; ; {
		text, rest, found := strings.Cut(template, "%")
		out = vm.Append(out, text)
		if !found {
			return vm.Return(vm.Finish(out))
		}
		if strings.HasPrefix(rest, "%") {
			out, template = vm.Append(out, "%"), rest[1:]
			continue
		}
		vm.ArgCheck(arg <= vm.Top(), arg, "no value")
		d, rest, err := parseDirective(rest)
		raise(vm, err)
		out, template = appendArgument(vm, out, d, arg), rest
		arg++
	}
}

func appendArgument(vm *rt.VM, out []byte, d directive, arg int) []byte {
	switch d.verb {
	case 'c':
		return d.appendChar(out, byte(number.Int32(vm.CheckNumber(arg))))
	case 'd', 'i':
		return d.appendSigned(out, number.Int64(vm.CheckNumber(arg)))
	case 'o', 'u', 'x', 'X':
		return d.appendUnsigned(out, number.Uint64(vm.CheckNumber(arg)))
	case 'e', 'E', 'f', 'g', 'G':
		return d.appendFloat(out, vm.CheckNumber(arg))
	case 'q':
		return vm.AppendQuoted(out, vm.CheckString(arg), &quoteEscapes)
	case 's':
		const widerThanAnyField = 100
		s := vm.CheckString(arg)
		if d.precision == noPrecision && len(s) >= widerThanAnyField {
			return vm.Append(out, s) // Lua spares printf such a string, so it keeps its NULs
		}
		return d.appendString(out, s)
	}
	vm.Errorf("invalid option '%%%s' to 'format'", rt.CString(string([]byte{d.verb})))
	return nil
}

var quoteEscapes = [256]string{'"': `\"`, '\\': `\\`, '\n': "\\\n", '\r': `\r`, 0: `\000`}

// raise throws err, unless it is nil, as the running function's own error.
func raise(vm *rt.VM, err error) {
	if err != nil {
		vm.Errorf("%v", err)
	}
}
