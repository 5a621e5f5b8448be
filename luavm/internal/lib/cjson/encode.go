package cjson

import (
	"fmt"
	"math"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/number"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Redis keeps each level of nesting on Lua's stack, so the stack's size bounds
// the depth whatever the settings say. These are the slots that a level holds
// while its contents are encoded, and those that must be free to enter one.
const (
	arraySlots  = 1
	objectSlots = 2
	entrySlots  = 3
)

// maxScalarLength covers any number or word with the punctuation around it.
const maxScalarLength = 32

var escapes = func() (table [256]string) {
	for c := range table {
		if c < ' ' || c == 0x7f {
			table[c] = fmt.Sprintf(`\u%04x`, c)
		}
	}
	for letter, c := range unescaped {
		if c != 0 {
			table[c] = `\` + string(rune(letter))
		}
	}
	return table
}()

type encoder struct {
	*settings
	vm    *rt.VM
	out   []byte
	depth int32
	slots int
}

func (c *instance) encode(vm *rt.VM) int {
	checkOneArgument(vm)
	e := encoder{settings: &c.settings, vm: vm, out: c.scratch}
	e.value(vm.Arg(1))
	return vm.Return(vm.Finish(e.out))
}

func (e *encoder) value(v lua.LValue) {
	e.out = e.vm.Grow(e.out, maxScalarLength)
	switch v := v.(type) {
	case lua.LString:
		e.out = e.vm.AppendQuoted(e.out, string(v), &escapes)
	case lua.LNumber:
		e.number(float64(v))
	case lua.LBool:
		e.out = append(e.out, v.String()...)
	case *rt.Table:
		e.table(v)
	default:
		if !rt.IsNil(v) && v != rt.Null {
			e.refuse(v, "type not supported")
		}
		e.out = append(e.out, "null"...)
	}
}

func (e *encoder) refuse(v lua.LValue, reason string) {
	e.vm.Errorf("Cannot serialise %s: %s", rt.TypeName(v), reason)
}

func (e *encoder) number(f float64) {
	switch {
	case number.IsFinite(f) || e.encodeInvalid == on:
		if math.IsNaN(f) {
			f = math.Abs(f)
		}
		e.out = number.AppendDigits(e.out, f, int(e.precision))
	case e.encodeInvalid == asNull:
		e.out = append(e.out, "null"...)
	default:
		e.refuse(lua.LNumber(f), "must not be NaN or Inf")
	}
}

func (e *encoder) table(t *rt.Table) {
	e.vm.Poll()
	if e.depth++; e.depth > e.encodeDepth || !e.vm.HasRoom(e.slots+entrySlots) {
		e.vm.Errorf("Cannot serialise, excessive nesting (%d)", e.depth)
	}
	if length := e.arrayLength(t); length > 0 {
		e.array(t, length)
	} else {
		e.object(t)
	}
	e.depth--
}

// arrayLength returns the highest index of a table that is to be an array, and
// otherwise less than 1. It counts in 32 bits because Redis does.
func (e *encoder) arrayLength(t *rt.Table) int {
	var highest, items int32
	for key := range t.All {
		index, ok := key.(lua.LNumber)
		if f := float64(index); !ok || f < 1 || f != math.Floor(f) {
			return 0
		} else if f > float64(highest) {
			highest = number.Int32(f)
		}
		items++
	}
	if e.sparseRatio > 0 && highest > items*e.sparseRatio && highest > e.sparseSafe {
		if e.convertSparse == off {
			e.refuse(t, "excessively sparse array")
		}
		return 0
	}
	return int(highest)
}

func (e *encoder) array(t *rt.Table, length int) {
	e.slots += arraySlots
	e.out = append(e.out, '[')
	for i := 1; i <= length; i++ {
		if i > 1 {
			e.out = append(e.out, ',')
		}
		e.value(t.Item(i))
	}
	e.out = append(e.out, ']')
	e.slots -= arraySlots
}

func (e *encoder) object(t *rt.Table) {
	e.slots += objectSlots
	e.out = append(e.out, '{')
	separator := ""
	for key, value := range t.All {
		e.out = append(e.out, separator...)
		e.key(key)
		e.value(value)
		separator = ","
	}
	e.out = append(e.out, '}')
	e.slots -= objectSlots
}

func (e *encoder) key(key lua.LValue) {
	switch key.(type) {
	case lua.LString:
		e.value(key)
	case lua.LNumber:
		e.out = append(e.out, '"')
		e.value(key)
		e.out = append(e.out, '"')
	default:
		e.refuse(key, "table key must be a number or string")
	}
	e.out = append(e.out, ':')
}
