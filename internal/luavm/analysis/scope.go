package analysis

// variable is one declaration of a local.
type variable struct {
	cell *cell
	// argOf is set on the local "arg" that Lua 5.1 declares in a function with
	// "...", until the script first names it.
	argOf *function
}

// scope finds the innermost local of a name in constant time.
type scope struct {
	visible map[string]*variable
	// shadowed holds, for each declaration in turn, what its name meant before.
	shadowed []binding
}

type binding struct {
	name     string
	variable *variable
}

func (s *scope) declare(name string, c *cell) *variable {
	s.shadowed = append(s.shadowed, binding{name, s.visible[name]})
	v := &variable{cell: c}
	s.visible[name] = v
	return v
}

// open begins a block, and returns the mark that close needs.
func (s *scope) open() int { return len(s.shadowed) }

func (s *scope) close(mark int) {
	for i := len(s.shadowed) - 1; i >= mark; i-- {
		s.visible[s.shadowed[i].name] = s.shadowed[i].variable
	}
	s.shadowed = s.shadowed[:mark]
}
