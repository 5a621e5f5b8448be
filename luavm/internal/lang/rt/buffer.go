package rt

import (
	"unsafe"

	lua "github.com/yuin/gopher-lua"
)

// ScratchSize is the most that a buffer may hold for its owner to use it again after Finish.
const ScratchSize = 4 << 10

// Grow returns buf with room for n more bytes, or ends the run if they do not fit.
func (vm *VM) Grow(buf []byte, n int) []byte {
	if n <= cap(buf)-len(buf) {
		return buf
	}
	vm.Poll()
	need := len(buf) + n
	vm.Reserve(need)
	// Each step leaves the old buffer as garbage, so there must be few of them.
	// The last one takes all the room that the limit leaves, and little more.
	size := int64(2 * cap(buf))
	if room := vm.memory.nextCensus - vm.memory.held - vm.memory.used; size > room/2 {
		size = max(room, int64(cap(buf)+cap(buf)/4))
	}
	return append(make([]byte, 0, max(size, int64(need))), buf...)
}

// Append appends s to buf, or ends the run if it does not fit.
func (vm *VM) Append(buf []byte, s string) []byte { return append(vm.Grow(buf, len(s)), s...) }

// AppendQuoted appends s in double quotes, with each byte that has an escape replaced by it.
func (vm *VM) AppendQuoted(buf []byte, s string, escapes *[256]string) []byte {
	buf = append(vm.Grow(buf, len(s)+len(`""`)), '"')
	plain := 0 // where the bytes begin that are still to be copied
	for i := range len(s) {
		if escape := escapes[s[i]]; escape != "" {
			buf = vm.Append(vm.Append(buf, s[plain:i]), escape)
			plain = i + 1
		}
	}
	return vm.Append(vm.Append(buf, s[plain:]), `"`)
}

// Finish returns what buf holds as a Lua string. A buffer longer than
// ScratchSize becomes the string, to spare a copy, and must not be written again.
func (vm *VM) Finish(buf []byte) lua.LValue {
	if len(buf) <= ScratchSize {
		return vm.NewString(string(buf))
	}
	vm.Reserve(len(buf))
	return vm.NewString(unsafe.String(&buf[0], len(buf)))
}
