package rt

import (
	"math/bits"

	lua "github.com/yuin/gopher-lua"
)

// itemsPerFlush is how many list items Lua gathers before it stores them. That
// decides whether an item or a field with the same index wins.
const itemsPerFlush = 50

// Shape describes a table constructor. Its constants are part of it, and its
// other keys and values come as arguments, in the order of the source.
type Shape struct {
	opaque
	// Entries has none for a call or `...` at the end: all arguments that are
	// left over are items.
	Entries []ShapeEntry
	// Items and Fields count the entries without and with a key.
	Items, Fields int
}

// ShapeEntry is an item, or a field if it has a Key. Without a Value it takes
// the next argument, which is a whole field if FieldOperator made it.
type ShapeEntry struct{ Key, Value lua.LValue }

type field struct {
	opaque
	key, value lua.LValue
}

// FieldOperator pairs a computed key with its value. It refuses a bad key
// before the rest of the constructor is evaluated.
var FieldOperator = Binary{Plain: fieldOperator(1, 2), Flipped: fieldOperator(2, 1)}

func fieldOperator(key, value int) *lua.LFunction {
	return NewOperator(func(vm *VM) int {
		vm.checkKey(vm.Arg(key))
		return vm.Return(&field{key: vm.Arg(key), value: Unshare(vm.Arg(value))})
	})
}

// TableOperator takes a Shape and its arguments, and returns the table.
var TableOperator = NewOperator(func(vm *VM) int {
	position := 1
	return vm.Return(vm.construct(vm.Arg(1).(*Shape), vm.Top()-1, func() lua.LValue {
		position++
		return Unshare(vm.Arg(position))
	}))
})

func (vm *VM) construct(shape *Shape, args int, nextArg func() lua.LValue) *Table {
	t := vm.NewTable(roundSize(shape.Items), roundSize(shape.Fields))
	var batch [itemsPerFlush]lua.LValue
	stored, gathered := 0, 0
	flush := func() {
		vm.growArray(t, stored+gathered)
		for i, item := range batch[:gathered] {
			store(&t.array[stored+i], item)
		}
		stored, gathered = stored+gathered, 0
	}
	for _, entry := range shape.Entries {
		key, value := entry.Key, entry.Value
		if value == nil {
			value, args = nextArg(), args-1
		}
		if computed, ok := value.(*field); ok {
			key, value = computed.key, computed.value
		}
		if key != nil {
			vm.Set(t, key, value)
			continue
		}
		batch[gathered] = value
		if gathered++; gathered == itemsPerFlush {
			flush()
		}
	}
	vm.growArray(t, stored+gathered+args)
	flush()
	for i := range args {
		store(&t.array[stored+i], nextArg())
	}
	return t
}

func (vm *VM) growArray(t *Table, items int) {
	if items > len(t.array) {
		vm.resize(t, items, len(t.nodes))
	}
}

// roundSize rounds up to four significant bits, as Lua does to fit the size of
// a constructor into an instruction.
func roundSize(n int) int {
	shift := max(bits.Len(uint(n))-4, 0)
	return (n + 1<<shift - 1) >> shift << shift
}

// valueList gathers more values than gopher-lua has registers for.
type valueList struct {
	opaque
	values []lua.LValue
}

// GatherOperator starts a long list of values. Its result is a function that
// appends its arguments and returns itself: gather(a, b)(c, d)(e, f).
var GatherOperator = NewOperator(func(vm *VM) int {
	list := &valueList{}
	var self *lua.LFunction
	add := func(vm *VM) int {
		vm.Charge(slotSize * vm.Top())
		for i := 1; i <= vm.Top(); i++ {
			list.values = append(list.values, vm.Arg(i))
		}
		return vm.Return(self)
	}
	self = vm.NewClosure(add, list)
	return add(vm)
})

func gathered(v lua.LValue) []lua.LValue {
	return v.(*lua.LFunction).Upvalues[0].Value().(*valueList).values
}

// SpreadOperator returns the values that GatherOperator gathered.
var SpreadOperator = NewOperator(func(vm *VM) int { return vm.Return(gathered(vm.Arg(1))...) })
