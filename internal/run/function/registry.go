// Package function holds the loaded function libraries, and serves the FUNCTION
// subcommands that list or change them. It must not know who may send those,
// how a function is called, or where libraries are saved.
package function

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/luavm"
)

// Registry is the set of libraries. Any goroutine may use it.
type Registry struct {
	// OnLoad, if it is set before the Registry is shared, sees each library
	// once a command has put it in place.
	OnLoad func(*luavm.Library)
	// Compile makes the libraries that commands bring. It may be replaced
	// likewise, and at first has only Redis's time limit.
	Compile func(code string) (*luavm.Library, error)

	save func(codes []string) error

	changing sync.Mutex // held through a change, and never by a reader
	current  atomic.Pointer[catalog]
}

// NewRegistry returns an empty Registry. save gets the code of all libraries
// before each change takes effect, and refuses that change by failing. It may be nil.
func NewRegistry(save func(codes []string) error) *Registry {
	r := &Registry{Compile: compile, save: save}
	r.current.Store(newCatalog())
	return r
}

// Reload puts back the libraries that save was last given, and does not call it.
func (r *Registry) Reload(codes []string) error {
	r.changing.Lock()
	defer r.changing.Unlock()
	next := newCatalog()
	for i, code := range codes {
		if _, err := next.load(code, false, Recompile); err != nil {
			return fmt.Errorf("saved library %d of %d does not load: %w", i+1, len(codes), err)
		}
	}
	r.current.Store(next)
	return nil
}

// Find returns the function with a name in any case, or two nils.
func (r *Registry) Find(name []byte) (*luavm.Library, *luavm.Function) {
	var room [64]byte
	found := r.current.Load().functions[string(appendLower(room[:0], name))]
	return found.library, found.function
}

// Counts returns how many libraries and functions there are.
func (r *Registry) Counts() (libraries, functions int) {
	all := r.current.Load().libraries
	for _, library := range all {
		functions += len(library.Functions())
	}
	return len(all), functions
}

// Codes returns the code of every library, in the order of their names.
func (r *Registry) Codes() []string { return r.current.Load().codes() }

// change lets edit work on a copy of the catalog, which takes effect once it is
// saved. It returns nil, or the reply that refuses the change.
func (r *Registry) change(edit func(*catalog) error) resp.Value {
	r.changing.Lock()
	defer r.changing.Unlock()
	old := r.current.Load()
	next := &catalog{maps.Clone(old.libraries), maps.Clone(old.functions)}
	if err := edit(next); err != nil {
		return resp.NewError(err.Error())
	}
	if r.save != nil {
		if err := r.save(next.codes()); err != nil {
			return refusal.CannotStore("save the libraries", err)
		}
	}
	r.current.Store(next)
	for name, library := range next.libraries {
		if r.OnLoad != nil && library != old.libraries[name] {
			r.OnLoad(library)
		}
	}
	return nil
}

func compile(code string) (*luavm.Library, error) {
	return luavm.CompileLibrary(code, luavm.LibraryOptions{})
}

// Recompile loads code that has been accepted before. It sets no limits, which
// a busy machine could miss, and takes the dialect that has every name.
func Recompile(code string) (*luavm.Library, error) {
	return luavm.CompileLibrary(code, luavm.LibraryOptions{Timeout: -1, Dialect: luavm.Valkey8})
}

// catalog is one state of a Registry. It does not change once it is current.
// The texts of its errors are Redis's replies.
type catalog struct {
	libraries map[string]*luavm.Library
	functions map[string]entry // by name in lower case
}

type entry struct {
	library  *luavm.Library
	function *luavm.Function
}

func newCatalog() *catalog { return &catalog{map[string]*luavm.Library{}, map[string]entry{}} }

func (c *catalog) sorted() []*luavm.Library {
	libraries := make([]*luavm.Library, 0, len(c.libraries))
	for _, name := range slices.Sorted(maps.Keys(c.libraries)) {
		libraries = append(libraries, c.libraries[name])
	}
	return libraries
}

func (c *catalog) codes() []string {
	var codes []string
	for _, library := range c.sorted() {
		codes = append(codes, library.Code())
	}
	return codes
}

func (c *catalog) load(code string, replace bool, compile func(string) (*luavm.Library, error)) (name string, err error) {
	if name, err = luavm.LibraryName(code); err != nil {
		return "", err
	}
	if c.remove(name) && !replace {
		return "", fmt.Errorf("ERR Library '%s' already exists", name)
	}
	library, err := compile(code)
	if err != nil {
		return "", err
	}
	return name, c.add(library)
}

func (c *catalog) add(library *luavm.Library) error {
	for _, f := range library.Functions() {
		// Redis lets one library's names differ only in case, and calls either.
		if taken, ok := c.functions[lower(f.Name())]; !ok {
			c.functions[lower(f.Name())] = entry{library, f}
		} else if taken.library != library {
			return fmt.Errorf("ERR Function %s already exists", f.Name())
		}
	}
	c.libraries[library.Name()] = library
	return nil
}

// remove reports whether there was such a library.
func (c *catalog) remove(name string) bool {
	library := c.libraries[name]
	if library == nil {
		return false
	}
	for _, f := range library.Functions() {
		delete(c.functions, lower(f.Name()))
	}
	delete(c.libraries, name)
	return true
}

func lower(name string) string { return string(appendLower(nil, name)) }

// appendLower leaves alone all but ASCII, as Redis does.
func appendLower[T resp.Text](dst []byte, name T) []byte {
	for i := range len(name) {
		c := name[i]
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}
