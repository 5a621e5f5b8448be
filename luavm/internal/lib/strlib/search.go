package strlib

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
	"github.com/luagate/luagate/luavm/internal/lib/pattern"
)

// searcher serves the functions that take patterns. They share one matcher, so
// each must be done with a match before it calls into Lua. None holds a compiled
// pattern across such a call either, as the memory limit would not know of it.
type searcher struct {
	vm       *rt.VM
	patterns pattern.Cache
	matcher  pattern.Matcher
}

func newSearcher(vm *rt.VM) *searcher {
	s := &searcher{vm: vm}
	s.patterns.Reserve, s.matcher.Poll = vm.Reserve, vm.Poll
	vm.OnBegin(s.patterns.Trim)
	return s
}

// next looks for a match at or after an offset, and leaves it in the matcher.
func (s *searcher) next(source, subject string, from int) bool {
	found, err := s.matcher.Find(s.patterns.Get(source), subject, from)
	raise(s.vm, err)
	return found
}

// capture returns a capture of the last match in subject, counted from 0.
func (s *searcher) capture(subject string, i int) lua.LValue {
	capture, err := s.matcher.Capture(i)
	raise(s.vm, err)
	if capture.Position > 0 {
		return rt.Int(capture.Position)
	}
	return substring(s.vm, subject, capture.Text)
}

func (s *searcher) pushCaptures(subject string, count int) int {
	for i := range count {
		s.vm.Push(s.capture(subject, i))
	}
	return count
}

// pushMatch pushes the captures, or the whole match if there are none.
func (s *searcher) pushMatch(subject string) int {
	return s.pushCaptures(subject, max(s.matcher.Captures(), 1))
}

// searchArguments reads those that find and match have in common.
func searchArguments(vm *rt.VM) (subject, source string, from int) {
	subject, source = vm.CheckString(1), vm.CheckString(2)
	start := position(subject, vm.OptInteger(3, 1))
	return subject, source, int(min(max(start-1, 0), int64(len(subject))))
}

func (s *searcher) find(vm *rt.VM) int {
	subject, source, from := searchArguments(vm)
	if rt.Truthy(vm.Arg(4)) || pattern.IsPlain(source) {
		at := index(vm, subject[from:], source)
		if at < 0 {
			return vm.Return(lua.LNil)
		}
		return vm.Return(rt.Int(from+at+1), rt.Int(from+at+len(source)))
	}
	defer s.matcher.Release()
	if !s.next(source, subject, from) {
		return vm.Return(lua.LNil)
	}
	start, end := s.matcher.Bounds()
	return vm.Return(rt.Int(start+1), rt.Int(end)) + s.pushCaptures(subject, s.matcher.Captures())
}

// index is strings.Index, but can be stopped: a long text that nearly matches
// in many places takes quadratic time.
func index(vm *rt.VM, subject, text string) int {
	const headLength = 256
	head := text[:min(len(text), headLength)]
	for from := 0; ; from++ {
		skipped := strings.Index(subject[from:], head)
		if skipped < 0 {
			return -1
		}
		if from += skipped; strings.HasPrefix(subject[from:], text) {
			return from
		}
		vm.Poll()
	}
}

func (s *searcher) match(vm *rt.VM) int {
	subject, source, from := searchArguments(vm)
	defer s.matcher.Release()
	if !s.next(source, subject, from) {
		return vm.Return(lua.LNil)
	}
	return s.pushMatch(subject)
}

func (s *searcher) gmatch(vm *rt.VM) int {
	subject, source, from := vm.CheckString(1), pattern.Unanchored(vm.CheckString(2)), 0
	iterator := func(*rt.VM) int {
		defer s.matcher.Release()
		if !s.next(source, subject, from) {
			return 0
		}
		start, end := s.matcher.Bounds()
		from = max(end, start+1)
		return s.pushMatch(subject)
	}
	return vm.Return(vm.NewKeepingIterator(iterator, lua.LString(subject), vm.NewString(source)))
}
