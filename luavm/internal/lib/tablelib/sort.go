package tablelib

import (
	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// sorter is a quicksort with the median of three as its pivot. It makes the
// same comparisons in the same order as Lua 5.1, since that decides where ties
// end up. It works in the table itself, which the comparator may look at.
type sorter struct {
	vm         *rt.VM
	t          *rt.Table
	comparator *lua.LFunction // nil for <
}

func sort(vm *rt.VM) int {
	s := sorter{vm: vm, t: vm.CheckTable(1)}
	if !vm.Absent(2) {
		s.comparator = vm.CheckFunction(2)
	}
	s.sort(1, s.t.Len())
	return 0
}

func (s sorter) sort(low, high int) {
	for low < high {
		s.orderEndsAndMiddle(low, high)
		if high-low <= 2 {
			return
		}
		// Recursing into the smaller part only bounds the depth.
		if split := s.partition(low, high); split-low < high-split {
			s.sort(low, split-1)
			low = split + 1
		} else {
			s.sort(split+1, high)
			high = split - 1
		}
	}
}

func (s sorter) orderEndsAndMiddle(low, high int) {
	s.swapIfLess(high, low)
	if middle := (low + high) / 2; middle != low && !s.swapIfLess(middle, low) {
		s.swapIfLess(high, middle)
	}
}

// partition returns the pivot's final index.
func (s sorter) partition(low, high int) int {
	middle := (low + high) / 2
	pivot := s.t.Item(middle)
	s.swap(middle, high-1)
	up, down := low, high-1
	for {
		for up++; s.less(s.t.Item(up), pivot); up++ {
			s.checkBound(up <= high)
		}
		for down--; s.less(pivot, s.t.Item(down)); down-- {
			s.checkBound(down >= low)
		}
		if down < up {
			s.swap(high-1, up)
			return up
		}
		s.swap(up, down)
	}
}

func (s sorter) checkBound(within bool) {
	if !within {
		s.vm.Errorf("invalid order function for sorting")
	}
}

func (s sorter) less(a, b lua.LValue) bool {
	if s.comparator != nil {
		return rt.Truthy(s.vm.Call(s.comparator, a, b))
	}
	s.vm.Poll()
	return s.vm.Less(a, b)
}

func (s sorter) swapIfLess(i, j int) bool {
	less := s.less(s.t.Item(i), s.t.Item(j))
	if less {
		s.swap(i, j)
	}
	return less
}

func (s sorter) swap(i, j int) {
	a, b := s.t.Item(i), s.t.Item(j)
	s.vm.SetItem(s.t, i, b)
	s.vm.SetItem(s.t, j, a)
}
