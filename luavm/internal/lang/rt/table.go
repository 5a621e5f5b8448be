package rt

import (
	"math"

	lua "github.com/yuin/gopher-lua"
)

// Table is a Lua table with the layout of Lua 5.1: an array part, and a hash
// part of chained nodes. Scripts see that layout through pairs and through the
// length of a table with holes. Whatever must hash a key or allocate is a
// method of the VM. None of this file consults metamethods.
type Table struct {
	array []lua.LValue // a Go nil is an empty slot
	nodes []node       // none, or a power of two
	meta  *Table

	freeBelow int32 // no node from here up is unused
	id        uint32
	mark      uint32 // the last census that reached the table
	readOnly  bool
}

// Type makes a Table a lua.LValue.
func (t *Table) Type() lua.LValueType { return lua.LTTable }

func (t *Table) String() string { return "table" }

// NewTable returns a table with room for exactly so many items and fields, as
// lua_createtable does. The sizes affect the order of pairs: where Redis's C
// code calls lua_newtable, pass zeros.
func (vm *VM) NewTable(items, fields int) *Table {
	vm.Charge(tableSize + items*slotSize + powerOfTwo(fields)*nodeSize)
	t := &Table{id: vm.newID()}
	if items > 0 {
		t.array = make([]lua.LValue, items)
	}
	vm.newNodes(t, fields)
	return t
}

// NewList returns the table that setting 1 to n of an empty table gives, but
// with its values still nil. The caller must set all n.
func (vm *VM) NewList(n int) *Table { return vm.NewTable(powerOfTwo(n), 0) }

// Metatable returns the table's metatable, or nil.
func (t *Table) Metatable() *Table { return t.meta }

// SetMetatable sets the metatable of t, or removes it if meta is nil.
func (vm *VM) SetMetatable(t, meta *Table) {
	vm.checkWritable(t)
	t.meta = meta
}

// Item returns t[i].
func (t *Table) Item(i int) lua.LValue {
	if uint(i-1) < uint(len(t.array)) {
		return orNil(t.array[i-1])
	}
	return t.valueAt(t.findNumber(float64(i)))
}

// Field returns t[name].
func (t *Table) Field(name string) lua.LValue { return t.valueAt(t.findString(name)) }

// Get returns t[key].
func (vm *VM) Get(t *Table, key lua.LValue) lua.LValue {
	if slot := vm.slot(t, key); slot != nil {
		return orNil(*slot)
	}
	return lua.LNil
}

// SetItem sets t[i].
func (vm *VM) SetItem(t *Table, i int, value lua.LValue) {
	if uint(i-1) < uint(len(t.array)) && !t.readOnly {
		store(&t.array[i-1], value)
		return
	}
	vm.Set(t, Int(i), value)
}

// SetField sets t[name].
func (vm *VM) SetField(t *Table, name string, value lua.LValue) { vm.Set(t, lua.LString(name), value) }

// Set sets t[key]. It raises an error if t is read-only, or key is nil or NaN.
func (vm *VM) Set(t *Table, key, value lua.LValue) { store(vm.writableSlot(t, key), value) }

// Len returns #t: the border that Lua's search finds.
func (t *Table) Len() int {
	present, absent := 0, len(t.array)
	if absent == 0 || t.array[absent-1] != nil {
		if len(t.nodes) == 0 {
			return absent
		}
		present, absent = absent, absent+1
		for !IsNil(t.Item(absent)) {
			if present, absent = absent, absent*2; absent > math.MaxInt32-2 {
				return t.LeadingItems()
			}
		}
	}
	for absent-present > 1 {
		if middle := (present + absent) / 2; t.lacksItem(middle) {
			absent = middle
		} else {
			present = middle
		}
	}
	return present
}

func (t *Table) lacksItem(i int) bool {
	if i <= len(t.array) {
		return t.array[i-1] == nil
	}
	return IsNil(t.Item(i))
}

// LeadingItems returns how many items come before the first nil.
func (t *Table) LeadingItems() int {
	n := 0
	for !IsNil(t.Item(n + 1)) {
		n++
	}
	return n
}

// Next returns the entry after key, or the first for a nil key. At the end it
// returns two nils.
func (vm *VM) Next(t *Table, key lua.LValue) (nextKey, value lua.LValue) {
	position := 0
	if !IsNil(key) {
		if i, ok := arrayIndex(key); ok && i <= len(t.array) {
			position = i
		} else if at := vm.find(t, key); at != noNode {
			position = len(t.array) + int(at) + 1
		} else {
			vm.runtimeError("invalid key to 'next'")
		}
	}
	nextKey, value, _ = t.entryFrom(position)
	return nextKey, value
}

// All yields the entries in the order of pairs: for k, v := range t.All.
func (t *Table) All(yield func(key, value lua.LValue) bool) {
	key, value, position := t.entryFrom(0)
	for !IsNil(key) && yield(key, value) {
		key, value, position = t.entryFrom(position)
	}
}

// entryFrom returns the first entry at or after a position, and the position
// after that. Positions run through the array part and then the nodes.
func (t *Table) entryFrom(position int) (key, value lua.LValue, next int) {
	for ; position < len(t.array); position++ {
		if value := t.array[position]; value != nil {
			return Int(position + 1), value, position + 1
		}
	}
	for i := position - len(t.array); i < len(t.nodes); i++ {
		if n := &t.nodes[i]; n.value != nil {
			return n.key, n.value, len(t.array) + i + 1
		}
	}
	return lua.LNil, lua.LNil, position
}

// slot returns where t keeps the value for key, or nil if it has no place for it.
func (vm *VM) slot(t *Table, key lua.LValue) *lua.LValue {
	if i, ok := arrayIndex(key); ok && i <= len(t.array) {
		return &t.array[i-1]
	}
	if at := vm.find(t, key); at != noNode {
		return &t.nodes[at].value
	}
	return nil
}

// writableSlot is slot, but makes a place if need be. Like Lua it does so even
// if the value turns out to be nil, which can reorder the table.
func (vm *VM) writableSlot(t *Table, key lua.LValue) *lua.LValue {
	vm.checkWritable(t)
	if slot := vm.slot(t, key); slot != nil {
		return slot
	}
	vm.checkKey(key)
	return vm.insert(t, key, vm.hash(key))
}

func (vm *VM) checkKey(key lua.LValue) {
	switch key := key.(type) {
	case *lua.LNilType:
		vm.runtimeError("table index is nil")
	case lua.LNumber:
		if math.IsNaN(float64(key)) {
			vm.runtimeError("table index is NaN")
		}
	}
}

func (vm *VM) checkWritable(t *Table) {
	if t.readOnly {
		vm.runtimeError("Attempt to modify a readonly table")
	}
}

func (t *Table) valueAt(at int32) lua.LValue {
	if at == noNode {
		return lua.LNil
	}
	return orNil(t.nodes[at].value)
}

// arrayIndex returns key as an integer if it could lie in an array part.
func arrayIndex(key lua.LValue) (int, bool) {
	f, ok := key.(lua.LNumber)
	i := int(f)
	return i, ok && lua.LNumber(i) == f && i >= 1 && i <= maxArraySize
}

func orNil(v lua.LValue) lua.LValue {
	if v == nil {
		return lua.LNil
	}
	return v
}

func store(slot *lua.LValue, value lua.LValue) {
	if IsNil(value) {
		value = nil
	}
	*slot = value
}
