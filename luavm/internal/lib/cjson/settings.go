package cjson

import (
	"fmt"
	"math"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

const maxPrecision = 14

// mode is the value of a setting that a script sets with a boolean or a word.
type mode = string

const (
	off    mode = "off"
	on     mode = "on"
	asNull mode = "null"
)

type settings struct {
	// An array is too sparse if it is longer than sparseSafe, and longer than
	// sparseRatio times its items. It is then an object or an error.
	convertSparse           mode
	sparseRatio, sparseSafe int32

	encodeDepth, decodeDepth     int32
	precision                    int32
	encodeInvalid, decodeInvalid mode // what to do with numbers that JSON lacks
	keepBuffer                   mode // changes no result
}

var defaults = settings{
	convertSparse: off,
	sparseRatio:   2,
	sparseSafe:    10,
	encodeDepth:   1000,
	decodeDepth:   1000,
	precision:     maxPrecision,
	encodeInvalid: off,
	decodeInvalid: on,
	keepBuffer:    on,
}

// option changes one setting, unless its argument is absent, and returns the setting.
type option func(vm *rt.VM, arg int) lua.LValue

// configure returns a function with one argument and one result for each option.
func configure(options ...option) rt.Func {
	return func(vm *rt.VM) int {
		vm.ArgCheck(vm.Top() <= len(options), len(options)+1, "found too many arguments")
		vm.NoteUnrepeatable() // a server keeps the settings for later runs
		vm.SetTop(len(options))
		for i, apply := range options {
			vm.Push(apply(vm, i+1))
		}
		return len(options)
	}
}

func atLeast(low int32, setting *int32) option { return within(low, math.MaxInt32, setting) }

func within(low, high int32, setting *int32) option {
	return func(vm *rt.VM, arg int) lua.LValue {
		n := int32(vm.OptInt(arg, int(*setting)))
		if n < low || n > high {
			// Redis blames the first argument, whichever is at fault.
			vm.ArgError(1, fmt.Sprintf("expected integer between %d and %d", low, high))
		}
		*setting = n
		return rt.Int(int(n))
	}
}

func toggle(setting *mode) option { return oneOf(setting, off, on) }

func oneOf(setting *mode, modes ...mode) option {
	return func(vm *rt.VM, arg int) lua.LValue {
		switch vm.Arg(arg) {
		case lua.LTrue:
			*setting = on
		case lua.LFalse:
			*setting = off
		default:
			*setting = modes[vm.CheckOption(arg, *setting, modes...)]
		}
		if *setting == on || *setting == off {
			return lua.LBool(*setting == on)
		}
		return lua.LString(*setting)
	}
}
