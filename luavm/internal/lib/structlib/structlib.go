// Package structlib is the struct library that Redis bundles, with the sizes and
// byte order of x86-64 on every machine. It knows nothing of the other libraries.
package structlib

import (
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/number"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Open returns the table that scripts know as struct.
func Open(vm *rt.VM) *rt.Table {
	return vm.NewLibrary([]rt.Entry{
		{Name: "pack", Func: pack},
		{Name: "unpack", Func: unpack},
		{Name: "size", Func: size},
	})
}

func size(vm *rt.VM) int {
	l, total := newLayout(vm), 0
	l.lenient = true
	for f := range l.fields {
		vm.ArgCheck(f.kind != terminatedString, 1, "option 's' has no fixed size")
		vm.ArgCheck(f != field{fixedString, 0}, 1, "option 'c0' has no fixed size")
		total += l.gap(f, total) + f.size
	}
	return vm.Return(rt.Int(total))
}

func pack(vm *rt.VM) int {
	l, arg := newLayout(vm), 2
	vm.Push(lua.LNil) // in Redis a missing value is "got nil", not "got no value"
	var out []byte
	for f := range l.fields {
		out = vm.Grow(out, 2*maxIntegerSize)
		out = append(out, make([]byte, l.gap(f, len(out)))...)
		switch f.kind {
		case padding:
			out = append(out, make([]byte, f.size)...)
			continue
		case fixedString, terminatedString:
			out = appendString(vm, out, f, arg)
		default:
			n := toBits(f, vm.CheckNumber(arg))
			for i := range f.size {
				out = append(out, byte(n>>l.shift(i, f.size))) // zeros beyond 8 bytes, whatever the sign
			}
		}
		arg++
	}
	return vm.Return(vm.Finish(out))
}

func appendString(vm *rt.VM, out []byte, f field, arg int) []byte {
	s := vm.CheckString(arg)
	if f.size > 0 {
		vm.ArgCheck(len(s) >= f.size, arg+1, "string too short") // Redis blames the next argument
		s = s[:f.size]
	}
	out = vm.Append(out, s)
	if f.kind == terminatedString {
		out = append(out, 0)
	}
	return out
}

func toBits(f field, value float64) uint64 {
	switch {
	case f.kind != float:
		return number.Uint64(value)
	case f.size == 4:
		return uint64(math.Float32bits(float32(value)))
	}
	return math.Float64bits(value)
}

func fromBits(f field, n uint64) float64 {
	switch {
	case f.kind == unsigned:
		return float64(n)
	case f.kind == signed:
		// Beyond 8 bytes the place of the sign wraps round, as x86's shifts do.
		if signBits := ^uint64(0) << ((8*f.size - 1) & 63); n&signBits != 0 {
			n |= signBits
		}
		return float64(int64(n))
	case f.size == 4:
		return float64(math.Float32frombits(uint32(n)))
	}
	return math.Float64frombits(n)
}

// unpacker is one call of struct.unpack.
type unpacker struct {
	layout
	data    string
	offset  uint64 // may lie past the end, until a field is read
	results int
}

func unpack(vm *rt.VM) int {
	u := unpacker{layout: newLayout(vm), data: vm.CheckString(2)}
	start := vm.OptInteger(3, 1)
	vm.ArgCheck(start != 0, 3, "offset must be 1 or greater")
	u.offset = uint64(start) - 1 // a negative one is far past the end
	for f := range u.fields {
		u.offset += uint64(u.gap(f, int(u.offset)))
		bytes := u.take(uint64(f.size))
		vm.CheckRoom(2, "too many results")
		if f.kind != padding {
			vm.Push(u.value(f, bytes))
			u.results++
		}
	}
	return u.results + vm.Return(rt.Number(float64(int64(u.offset+1))))
}

func (u *unpacker) take(n uint64) string {
	length := uint64(len(u.data))
	u.vm.ArgCheck(n <= length && u.offset <= length-n, 2, "data string too short")
	u.offset += n
	return u.data[u.offset-n : u.offset]
}

// value converts the bytes of a field, or reads them if the field has no size of its own.
func (u *unpacker) value(f field, bytes string) lua.LValue {
	switch {
	case f.kind == terminatedString:
		var found bool
		if bytes, _, found = strings.Cut(u.data[u.offset:], "\x00"); !found {
			u.vm.Errorf("unfinished string in data")
		}
		u.offset += uint64(len(bytes)) + 1
	case f.kind != fixedString:
		var n uint64
		for i := range f.size {
			n |= uint64(bytes[i]) << u.shift(i, f.size)
		}
		return rt.Number(fromBits(f, n))
	case f.size == 0:
		bytes = u.take(u.popLength())
	}
	return u.vm.NewString(strings.Clone(bytes))
}

// popLength takes back the last result, which c0 uses as its length.
func (u *unpacker) popLength() uint64 {
	length, ok := rt.ToNumber(u.vm.Arg(-1))
	if u.results == 0 || !ok {
		u.vm.Errorf("format 'c0' needs a previous size")
	}
	u.vm.SetTop(u.vm.Top() - 1)
	u.results--
	return number.Uint64(length)
}
