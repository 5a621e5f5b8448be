package analysis

// variable is one declaration of a local.
type variable struct {
	name string
	cell *cell
	// argOf is set on the local "arg" that Lua 5.1 declares in a function with
	// "...", until the script first names it.
	argOf *function
	// lasting means that it is declared while a library loads.
	lasting bool
	// previous was declared just before it, and shadowed is what its name meant then.
	previous, shadowed *variable
}

// scope finds the innermost local of a name.
type scope struct {
	visible   map[string]*variable
	innermost *variable
	// enclosing is the innermost local around a function whose walk was
	// postponed. It and those before it are not in visible.
	enclosing *variable
}

func newScope(enclosing *variable) scope {
	return scope{visible: map[string]*variable{}, innermost: enclosing, enclosing: enclosing}
}

// find returns nil for a global.
func (s *scope) find(name string) *variable {
	if v := s.visible[name]; v != nil {
		return v
	}
	v := s.enclosing
	for v != nil && v.name != name {
		v = v.previous
	}
	return v
}

func (s *scope) declare(v *variable) {
	v.previous, v.shadowed = s.innermost, s.visible[v.name]
	s.innermost, s.visible[v.name] = v, v
}

// open begins a block, and returns the mark that close needs.
func (s *scope) open() *variable { return s.innermost }

func (s *scope) close(mark *variable) {
	for ; s.innermost != mark; s.innermost = s.innermost.previous {
		s.visible[s.innermost.name] = s.innermost.shadowed
	}
}
