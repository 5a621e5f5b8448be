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

// ShapeEntry is one item or field. A Go nil stands for the next argument.
type ShapeEntry struct {
	Keyed      bool
	Key, Value lua.LValue
}

// TableOperator takes a Shape and its arguments, and returns the table.
var TableOperator = operator(func(vm *VM) int {
	position := 1
	return vm.Return(vm.construct(vm.Arg(1).(*Shape), vm.Top()-1, func() lua.LValue {
		position++
		return Unshare(vm.Arg(position))
	}))
})

func (vm *VM) construct(shape *Shape, args int, nextArg func() lua.LValue) *Table {
	t := vm.NewTable(roundSize(shape.Items), roundSize(shape.Fields))
	take := func(constant lua.LValue) lua.LValue {
		if constant != nil {
			return constant
		}
		args--
		return nextArg()
	}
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
		if entry.Keyed {
			key := take(entry.Key)
			vm.Set(t, key, take(entry.Value))
			continue
		}
		batch[gathered] = take(entry.Value)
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
var GatherOperator = operator(func(vm *VM) int {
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
var SpreadOperator = operator(func(vm *VM) int { return vm.Return(gathered(vm.Arg(1))...) })
