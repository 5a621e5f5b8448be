package rt

import lua "github.com/yuin/gopher-lua"

// maxMetaChain bounds a chain of __index or __newindex tables.
const maxMetaChain = 100

// MetatableOf returns the metatable of any value, or nil.
func (vm *VM) MetatableOf(v lua.LValue) *Table {
	switch v := v.(type) {
	case *Table:
		return v.meta
	case lua.LString:
		return vm.stringMeta
	}
	return nil
}

// SetStringMetatable sets the metatable that all strings share.
func (vm *VM) SetStringMetatable(meta *Table) { vm.stringMeta = meta }

// Metafield returns a field of v's metatable, or nil.
func (vm *VM) Metafield(v lua.LValue, event string) lua.LValue {
	if meta := vm.MetatableOf(v); meta != nil {
		return meta.Field(event)
	}
	return lua.LNil
}

// Index returns object[key], with metamethods.
func (vm *VM) Index(object, key lua.LValue) lua.LValue {
	for link := range maxMetaChain {
		t, isTable := object.(*Table)
		if isTable {
			if slot := vm.slot(t, key); slot != nil && *slot != nil {
				return *slot
			}
		}
		switch handler := vm.Metafield(object, "__index").(type) {
		case *lua.LNilType:
			if !isTable {
				vm.operandError("index", object, -link) // only the first link has a name
			}
			return lua.LNil
		case *lua.LFunction:
			return vm.Call(handler, object, key)
		default:
			object = handler
		}
	}
	vm.runtimeError("loop in gettable")
	return nil
}

// Assign performs object[key] = value, with metamethods.
func (vm *VM) Assign(object, key, value lua.LValue) {
	for link := range maxMetaChain {
		var slot *lua.LValue
		if t, isTable := object.(*Table); isTable {
			if slot = vm.writableSlot(t, key); *slot != nil || t.meta == nil {
				store(slot, value)
				return
			}
		}
		switch handler := vm.Metafield(object, "__newindex").(type) {
		case *lua.LNilType:
			if slot == nil {
				vm.operandError("index", object, -link)
			}
			store(slot, value)
			return
		case *lua.LFunction:
			vm.Call(handler, object, key, value)
			return
		default:
			object = handler
		}
	}
	vm.runtimeError("loop in settable")
}

// Less returns a < b, with metamethods.
func (vm *VM) Less(a, b lua.LValue) bool {
	switch a := a.(type) {
	case lua.LNumber:
		if b, ok := b.(lua.LNumber); ok {
			return a < b
		}
	case lua.LString:
		if b, ok := b.(lua.LString); ok {
			return a < b
		}
	}
	less, ok := vm.compare("__lt", a, b)
	if !ok {
		vm.runtimeError(compareError(TypeName(a), TypeName(b)))
	}
	return less
}

// lessOrEqual returns a <= b for values of one type other than number and string.
func (vm *VM) lessOrEqual(a, b lua.LValue) bool {
	if result, ok := vm.compare("__le", a, b); ok {
		return result
	}
	return !vm.Less(b, a)
}

// compare calls a metamethod of comparison, if both values have the same one.
func (vm *VM) compare(event string, a, b lua.LValue) (result, ok bool) {
	handler := vm.Metafield(a, event)
	if IsNil(handler) || handler != vm.Metafield(b, event) {
		return false, false
	}
	return Truthy(vm.Call(handler, a, b)), true
}

// binaryHandler returns the metamethod of a, or else that of b, or nil.
func (vm *VM) binaryHandler(event string, a, b lua.LValue) lua.LValue {
	if handler := vm.Metafield(a, event); !IsNil(handler) {
		return handler
	}
	return vm.Metafield(b, event)
}
