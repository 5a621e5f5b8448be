package cmsgpack

import (
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// unpacker keeps each unfinished table and its pending key on Lua's stack. There
// they count against the memory limit, and bound the depth just as in Redis.
type unpacker struct {
	vm   *rt.VM
	rest string
}

func unpackAll(vm *rt.VM) int {
	u := unpacker{vm, vm.CheckString(1)}
	return u.pushValues(math.MaxInt)
}

// unpackSome returns the offset at which to go on, or -1 at the end, and up to limit values.
func unpackSome(vm *rt.VM, limit, offset int) int {
	vm.SetTop(min(vm.Top(), 1))
	if limit == 0 && offset == 0 {
		return unpackAll(vm)
	}
	input := vm.CheckString(1)
	switch {
	case offset < 0 || limit < 0:
		// Redis gives the input's length as the limit.
		vm.Errorf("Invalid request to unpack with offset of %d and limit of %d.", offset, len(input))
	case offset > len(input):
		vm.Errorf("Start offset %d greater than input length %d.", offset, len(input))
	}
	u := unpacker{vm, input[offset:]}
	count := u.pushValues(limit)
	next := -1
	if u.rest != "" {
		next = len(input) - len(u.rest)
	}
	vm.CheckRoom(1, "in function mp_unpack_full")
	vm.Insert(rt.Int(next), 2)
	return count + 1
}

func (u *unpacker) pushValues(limit int) (count int) {
	for ; u.rest != "" && count < limit; count++ {
		u.vm.Push(u.value())
	}
	return count
}

func (u *unpacker) take(n uint64) string {
	if n > uint64(len(u.rest)) {
		u.vm.Errorf("Missing bytes in input.")
	}
	taken := u.rest[:n]
	u.rest = u.rest[n:]
	return taken
}

// unsigned reads a number of so many bytes, the highest first.
func (u *unpacker) unsigned(width uint64) (n uint64) {
	for _, b := range []byte(u.take(width)) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (u *unpacker) value() lua.LValue { return u.read(false) }

func (u *unpacker) read(isKey bool) lua.LValue {
	u.vm.Poll()
	tag := u.unsigned(1)
	u.vm.CheckRoom(1, "too many return values at once; use unpack_one or unpack_limit instead.")
	switch {
	case tag < fixMap || tag >= fixNegative:
		return rt.Int(int(int8(tag)))
	case tag < fixArray:
		return u.mapOf(tag - fixMap)
	case tag < fixString:
		return u.arrayOf(tag - fixArray)
	case tag < nilTag && isKey:
		return u.vm.NewKey(u.take(tag - fixString))
	case tag < nilTag:
		return u.stringOf(tag - fixString)
	case tag >= map16Tag:
		return u.mapOf(u.unsigned(2 << (tag - map16Tag)))
	case tag >= array16Tag:
		return u.arrayOf(u.unsigned(2 << (tag - array16Tag)))
	case tag >= string8Tag:
		return u.stringOf(u.unsigned(1 << (tag - string8Tag)))
	}
	return u.scalar(tag)
}

func (u *unpacker) scalar(tag uint64) lua.LValue {
	switch {
	case tag == nilTag:
		return lua.LNil
	case tag == falseTag || tag == trueTag:
		return lua.LBool(tag == trueTag)
	case tag == float32Tag:
		return rt.Number(float64(math.Float32frombits(uint32(u.unsigned(4)))))
	case tag == float64Tag:
		return rt.Number(math.Float64frombits(u.unsigned(8)))
	case tag >= uint8Tag && tag < int8Tag:
		// From 2^63 up the number turns negative, as in Redis.
		return rt.Number(float64(int64(u.unsigned(1 << (tag - uint8Tag)))))
	case tag >= int8Tag && tag <= int64Tag:
		width := uint64(1) << (tag - int8Tag)
		spare := 64 - 8*width
		return rt.Number(float64(int64(u.unsigned(width)<<spare) >> spare))
	}
	u.vm.Errorf("Bad data format in input.")
	return nil
}

func (u *unpacker) stringOf(length uint64) lua.LValue {
	return u.vm.NewString(strings.Clone(u.take(length)))
}

// arrayOf and mapOf let a table grow from empty, as Redis does. That gives its
// keys their order, and means that a false length costs nothing.
func (u *unpacker) arrayOf(length uint64) *rt.Table {
	t := u.vm.NewTable(0, 0)
	u.vm.Push(t)
	u.vm.CheckRoom(1, "in function mp_decode_to_lua_array")
	u.vm.Push(lua.LNil) // Redis keeps the index here
	for i := range int(length) {
		u.vm.SetItem(t, i+1, u.value())
	}
	u.pop(2)
	return t
}

func (u *unpacker) mapOf(length uint64) *rt.Table {
	t := u.vm.NewTable(0, 0)
	u.vm.Push(t)
	for range length {
		key := u.read(true)
		u.vm.Push(key)
		u.vm.Set(t, key, u.value())
		u.pop(1)
	}
	u.pop(1)
	return t
}

func (u *unpacker) pop(n int) { u.vm.SetTop(u.vm.Top() - n) }
