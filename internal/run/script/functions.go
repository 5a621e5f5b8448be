package script

import (
	"sync"

	"github.com/luagate/luagate/internal/lua/analysis"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/luavm"
)

// functionPrograms remembers the Program of each function that has been called.
type functionPrograms struct {
	mu       sync.RWMutex // guards programs
	programs map[*luavm.Function]*Program
}

func (e *Engine) findFunction(name []byte) *Program {
	library, fn := e.Functions.Find(name)
	if fn == nil {
		return nil
	}
	known := &e.functions
	known.mu.RLock()
	program := known.programs[fn]
	known.mu.RUnlock()
	if program != nil {
		return program
	}
	program = &Program{
		code: fn, sha: library.SHA(), body: library.Code(), name: shorten(library.Name(), longestName), function: fn.Name(), flags: fn.Flags(),
		report: analysis.Of(fn), profile: txn.NewProfile(library.Code()), stateful: library.Stateful(),
	}
	known.mu.Lock()
	defer known.mu.Unlock()
	// More programs than functions means that some are of libraries that have gone.
	if _, functions := e.Functions.Counts(); known.programs == nil || len(known.programs) >= functions {
		known.programs = map[*luavm.Function]*Program{}
	}
	known.programs[fn] = program
	return program
}
