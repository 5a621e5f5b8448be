package luavm

import (
	"errors"
	"runtime"
	"sync"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// instances holds the machines that have loaded one library.
type instances interface {
	// take returns a machine for one run, or nil if the caller has to load one.
	take(s server) *machine
	// release must follow each take. The machine is nil if the load failed.
	release(m *machine, halt *rt.Failure)
}

func newInstances(l *Library) instances {
	if !l.stateful {
		return &pool{loadedSize: int64(l.size)}
	}
	sole := new(soleInstance)
	runtime.AddCleanup(l, (*soleInstance).close, sole)
	return sole
}

// pool holds machines that no run leaves a trace in.
type pool struct {
	idle       sync.Pool
	loadedSize int64
}

func (p *pool) take(s server) *machine {
	if m, _ := p.idle.Get().(*machine); m != nil && m.server == s {
		return m
	}
	return nil
}

func (p *pool) release(m *machine, halt *rt.Failure) {
	if m == nil {
		return
	}
	m.vm.End()
	if m.vm.MemoryUsed()-p.loadedSize < maxPooledUse && (halt == nil || errors.Is(halt.Halt, rt.ErrStopped)) {
		p.idle.Put(m)
	}
}

// soleInstance is the one machine of a library with state.
type soleInstance struct {
	mu      sync.Mutex // held from take to release
	machine *machine
	// alive is the size of the state when it was last measured.
	alive int64
}

// take ignores the server, as the state matters more.
func (s *soleInstance) take(server) *machine {
	s.mu.Lock()
	return s.machine
}

func (s *soleInstance) release(m *machine, halt *rt.Failure) {
	defer s.mu.Unlock()
	if s.machine = m; m == nil {
		return
	}
	if halt != nil && errors.Is(halt.Halt, rt.ErrInternal) {
		m.vm.End()
		s.machine, s.alive = nil, 0
		return
	}
	m.vm.Pause()
	// Only a census frees the coroutines that calls have dropped.
	if m.vm.MemoryUsed() > 2*s.alive+maxPooledUse {
		m.vm.Begin(rt.Run{})
		m.vm.Main(m.vm.NewFunction(func(vm *rt.VM) int { // with no limits it cannot fail
			vm.Collect()
			return 0
		}))
		m.vm.Pause()
		s.alive = m.vm.MemoryUsed()
	}
}

// close ends the goroutines of suspended coroutines, once nothing can call the library.
func (s *soleInstance) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.machine != nil {
		s.machine.vm.End()
	}
}
