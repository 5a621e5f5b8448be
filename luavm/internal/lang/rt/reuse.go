package rt

import (
	"math/bits"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// spares holds the parts that small tables have outgrown, one of each power of
// two. A table must pass through every size, as that decides the order of its
// keys, so the next one to grow will need them.
type spares[T any] [6][]T

func (s *spares[T]) place(size int) *[]T {
	if i := bits.TrailingZeros(uint(size)); i < len(s) && size == 1<<i {
		return &s[i]
	}
	return nil
}

// take returns size zero values.
func (s *spares[T]) take(size int) (part []T) {
	if place := s.place(size); place != nil && *place != nil {
		part, *place = *place, nil
		return part
	}
	return make([]T, size)
}

// give takes a part that nothing refers to any more.
func (s *spares[T]) give(part []T) {
	if place := s.place(cap(part)); place != nil && len(part) == cap(part) {
		clear(part)
		*place = part
	}
}

// recentKeys holds short strings by their hash.
type recentKeys [256]lua.LValue

// NewKey is NewString for the name of a field in decoded data, and makes its
// own copy. The same few names come again and again, so they share one.
func (vm *VM) NewKey(name string) lua.LValue {
	const maxLength = 32
	if len(name) > maxLength {
		return vm.NewString(strings.Clone(name))
	}
	vm.Charge(stringSize + len(name))
	recent := &vm.recentKeys[hashString(name)%uint32(len(vm.recentKeys))]
	if known, ok := (*recent).(lua.LString); !ok || string(known) != name {
		*recent = lua.LString(strings.Clone(name))
	}
	return *recent
}
