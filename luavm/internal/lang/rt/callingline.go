package rt

import (
	"reflect"

	lua "github.com/yuin/gopher-lua"
)

// The fields through which gopher-lua links its call frames. Its GetStack
// allocates for each level, which is too dear for every call in a script like
//
//	for i = 1, 1000 do pcall(redis.call, 'PING') end
var (
	topFrame    = fieldOf(reflect.TypeFor[lua.LState](), "currentFrame")
	frameParent = fieldOf(topFrame.Type.Elem(), "Parent").Index[0]
	frameFn     = fieldOf(topFrame.Type.Elem(), "Fn").Index[0]
	framePc     = fieldOf(topFrame.Type.Elem(), "Pc").Index[0]
	frameWanted = fieldOf(topFrame.Type.Elem(), "NRet").Index[0]
)

func fieldOf(t reflect.Type, name string) reflect.StructField {
	field, ok := t.FieldByName(name)
	if !ok {
		panic("this version of gopher-lua has no " + t.Name() + "." + name)
	}
	return field
}

func (t *thread) topFrame() reflect.Value {
	return reflect.ValueOf(t.l).Elem().Field(topFrame.Index[0]).Elem()
}

// luaFrameOf describes one of gopher-lua's frames, if it is running Lua code.
func luaFrameOf(f reflect.Value) frame {
	fn, pc := (*lua.LFunction)(f.Field(frameFn).UnsafePointer()), f.Field(framePc).Int()
	if fn.IsG || pc == 0 {
		return frame{}
	}
	return luaFrameAt(fn, fn.Proto.DbgSourcePositions[pc-1])
}

// callerSite returns the frame right under the running Func, if it is Lua's.
func (vm *VM) callerSite() frame {
	if caller := vm.threads.running.topFrame().Field(frameParent).Elem(); caller.IsValid() {
		return luaFrameOf(caller)
	}
	return frame{}
}

// IsCallStatement reports whether Lua code called the running Func directly, and drops its results.
func (vm *VM) IsCallStatement() bool {
	site := vm.callerSite().site
	return site != nil && site.Kind == CallAsStatement
}

// CallerIsCallStatement reports whether what the caller of the running Func
// returns is dropped. That caller must be written in Lua.
func (vm *VM) CallerIsCallStatement() bool {
	return vm.threads.running.topFrame().Field(frameParent).Elem().Field(frameWanted).Int() == 0
}

// CallingLine returns the line of the nearest Lua function under the running
// Func, or 0 if the running coroutine has none. It does not allocate.
func (vm *VM) CallingLine() int {
	for t := vm.threads.running; t != nil; t = t.caller {
		for f := t.topFrame(); f.IsValid(); f = f.Field(frameParent).Elem() {
			if site := luaFrameOf(f).site; site != nil {
				return site.Line
			}
		}
	}
	return 0
}
