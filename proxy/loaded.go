package proxy

import (
	"maps"
	"slices"
	"sync"

	"github.com/luagate/luagate/internal/run/script"
)

// loadedScripts stands between the script cache and its store, to know what came by SCRIPT LOAD.
type loadedScripts struct {
	store script.Store // may be nil

	mu     sync.Mutex // guards bodies
	bodies map[string]string
}

func (l *loadedScripts) all() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Sorted(maps.Values(l.bodies))
}

func (l *loadedScripts) AddScript(sha, body string, loaded bool) (wait func() error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if loaded {
		l.bodies[sha] = body
	}
	if l.store == nil {
		return nil
	}
	return l.store.AddScript(sha, body, loaded)
}

// RemoveScript is never asked of a loaded one.
func (l *loadedScripts) RemoveScript(sha string) {
	if l.store != nil {
		l.store.RemoveScript(sha)
	}
}

func (l *loadedScripts) RemoveScripts() (wait func() error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if clear(l.bodies); l.store == nil {
		return func() error { return nil }
	}
	return l.store.RemoveScripts()
}
