package cjson

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// decoder keeps each unfinished table and its pending key on Lua's stack. There
// they count against the memory limit, and bound the depth just as in Redis.
type decoder struct {
	scanner
	vm              *rt.VM
	depth, maxDepth int32
}

func (c *instance) decode(vm *rt.VM) int {
	checkOneArgument(vm)
	input := vm.CheckString(1)
	if len(input) >= 2 && (input[0] == 0 || input[1] == 0) {
		vm.Errorf("JSON parser does not support UTF-16 or UTF-32")
	}
	input, _, _ = strings.Cut(input, "\x00")
	d := decoder{scanner: scanner{input: input, laxNumbers: c.decodeInvalid == on}, vm: vm, maxDepth: c.decodeDepth}
	d.next()
	value := d.value()
	d.expect(endOfInput, "the end")
	return vm.Return(value)
}

// expect passes over a token that must be of some kind.
func (d *decoder) expect(kind tokenKind, description string) {
	if d.kind != kind {
		d.unexpected(description)
	}
	d.next()
}

func (d *decoder) unexpected(wanted string) {
	d.vm.Errorf("Expected %s but found %s at character %d", wanted, tokenNames[d.kind], d.start+1)
}

// value reads from the current token on, and stops at the token after the value.
func (d *decoder) value() lua.LValue {
	d.vm.Poll()
	var value lua.LValue
	switch d.kind {
	case stringToken:
		if !d.escaped {
			d.text = strings.Clone(d.text)
		}
		value = d.vm.NewString(d.text)
	case numberToken:
		value = rt.Number(d.number)
	case booleanToken:
		value = lua.LBool(d.truth)
	case nullToken:
		value = rt.Null
	case objectBegin:
		value = d.object()
	case arrayBegin:
		value = d.array()
	default:
		d.unexpected("value")
	}
	d.next()
	return value
}

// enter passes over an opening bracket. The table starts empty and grows, as in
// Redis, because its size along the way decides the order of its keys.
func (d *decoder) enter(slots int) *rt.Table {
	if d.depth++; d.depth > d.maxDepth || !d.vm.HasRoom(slots+1) {
		d.vm.Errorf("Found too many nested data structures (%d) at character %d", d.depth, d.offset)
	}
	t := d.vm.NewTable(0, 0)
	d.vm.Push(t)
	d.next()
	return t
}

func (d *decoder) leave() {
	d.depth--
	d.pop()
}

func (d *decoder) pop() { d.vm.SetTop(d.vm.Top() - 1) }

func (d *decoder) array() *rt.Table {
	t := d.enter(arraySlots)
	for i := 1; d.kind != arrayEnd; i++ {
		if i > 1 {
			d.expect(comma, "comma or array end")
		}
		d.vm.SetItem(t, i, d.value())
	}
	d.leave()
	return t
}

func (d *decoder) object() *rt.Table {
	t := d.enter(objectSlots)
	for first := true; d.kind != objectEnd; first = false {
		if !first {
			d.expect(comma, "comma or object end")
		}
		if d.kind != stringToken {
			d.unexpected("object key string")
		}
		key := d.vm.NewKey(d.text)
		d.next()
		d.vm.Push(key)
		d.expect(colon, "colon")
		d.vm.Set(t, key, d.value())
		d.pop()
	}
	d.leave()
	return t
}
