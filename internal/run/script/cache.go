package script

import (
	"container/list"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"fmt"
	"sync"
)

// Store keeps scripts beyond the life of the process. The Cache calls it in the
// order of its own changes, with its mutex held, so no method may wait for a disk.
type Store interface {
	// AddScript saves a script, or marks it as loaded. wait returns once that is on disk.
	AddScript(sha, body string, loaded bool) (wait func() error)
	RemoveScript(sha string)
	// RemoveScripts removes them all. wait returns once that is on disk.
	RemoveScripts() (wait func() error)
}

type digest [sha1.Size]byte

// Cache holds compiled scripts, up to a size. Those that came by EVAL leave
// least recently used first. Those that came by SCRIPT LOAD stay.
type Cache struct {
	store    Store // may be nil
	compiler func(body string) (*Program, error)

	mu         sync.Mutex // guards the rest
	limit      int64
	entries    map[digest]*cached
	evictable  list.List // of *cached, the most recently used in front
	size       int64
	loadedSize int64
	compiling  map[digest]*compilation
}

type cached struct {
	digest  digest
	program *Program
	element *list.Element // nil if it came by SCRIPT LOAD
}

// compilation lets many clients that send a new script at once compile it once.
type compilation struct {
	done    chan struct{}
	program *Program
	err     error
}

// NewCache returns an empty cache that holds about limit bytes.
func NewCache(limit int64) *Cache {
	return &Cache{limit: limit, compiler: compileWithoutLimits, entries: map[digest]*cached{}, compiling: map[digest]*compilation{}}
}

// SetLimit drops what no longer fits, but for the scripts that came by SCRIPT LOAD.
func (c *Cache) SetLimit(limit int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.limit = limit
	c.makeRoom(0)
}

// UseStore saves all later changes. Call it before the cache is shared.
func (c *Cache) UseStore(store Store) { c.store = store }

func parseDigest(sha []byte) (d digest, ok bool) {
	if len(sha) != hex.EncodedLen(len(d)) {
		return d, false
	}
	_, err := hex.Decode(d[:], sha)
	return d, err == nil
}

// Find returns the script with a SHA in either case, or nil.
func (c *Cache) Find(sha []byte) *Program {
	d, ok := parseDigest(sha)
	if !ok {
		return nil
	}
	return c.find(d)
}

func (c *Cache) find(d digest) *Program {
	c.mu.Lock()
	defer c.mu.Unlock()
	entry := c.entries[d]
	if entry == nil {
		return nil
	}
	if entry.element != nil {
		c.evictable.MoveToFront(entry.element)
	}
	return entry.program
}

// Eval returns the script of an EVAL, and caches it if there is room. The text
// of an error is Redis's reply.
func (c *Cache) Eval(body []byte) (*Program, error) {
	d := digest(sha1.Sum(body))
	if program := c.find(d); program != nil {
		return program, nil
	}
	program, _, err := c.compile(d, body, func(program *Program) (func() error, error) { return c.add(d, program, false) })
	if errors.Is(err, errCacheFull) {
		err = nil
	}
	return program, err
}

// Load serves SCRIPT LOAD. It returns once the script is in the Store.
func (c *Cache) Load(body []byte) (*Program, error) {
	d := digest(sha1.Sum(body))
	program, wait, err := c.compile(d, body, func(program *Program) (func() error, error) { return c.add(d, program, true) })
	if err == nil && wait != nil {
		if err := wait(); err != nil {
			return nil, fmt.Errorf("MISCONF luagate cannot save the script: %w", err)
		}
	}
	return program, err
}

// peek is Eval without any trace in the cache.
func (c *Cache) peek(body []byte) *Program {
	program, _, _ := c.compile(sha1.Sum(body), body, func(*Program) (func() error, error) { return nil, nil })
	return program
}

// compile finds or makes a program, and passes it to keep with the mutex held.
func (c *Cache) compile(d digest, body []byte, keep func(*Program) (func() error, error)) (*Program, func() error, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var program *Program
	if entry := c.entries[d]; entry != nil {
		program = entry.program
	} else {
		job, running := c.compiling[d]
		if !running {
			job = &compilation{done: make(chan struct{})}
			c.compiling[d] = job
		}
		c.mu.Unlock()
		if !running {
			job.program, job.err = c.compiler(string(body))
			close(job.done)
		}
		<-job.done
		c.mu.Lock()
		if !running {
			delete(c.compiling, d)
		}
		if program = job.program; job.err != nil {
			return nil, nil, job.err
		}
	}
	wait, err := keep(program)
	return program, wait, err
}

var errCacheFull = errors.New("OOM the script cache is full of loaded scripts: raise --script-cache, or run SCRIPT FLUSH")

func (c *Cache) add(d digest, program *Program, loaded bool) (wait func() error, err error) {
	entry := c.entries[d]
	isLoaded := entry != nil && entry.element == nil
	if entry != nil && !loaded {
		return nil, nil
	}
	if !isLoaded && c.loadedSize+program.size > c.limit {
		return nil, errCacheFull
	}
	if entry == nil {
		c.makeRoom(program.size)
		entry = &cached{digest: d, program: program}
		entry.element = c.evictable.PushFront(entry)
		c.entries[d] = entry
		c.size += program.size
	}
	if loaded && !isLoaded {
		c.evictable.Remove(entry.element)
		entry.element = nil
		c.loadedSize += program.size
	}
	if c.store == nil {
		return nil, nil
	}
	return c.store.AddScript(program.sha, program.body, loaded), nil
}

func (c *Cache) makeRoom(size int64) {
	for c.size+size > c.limit && c.evictable.Len() > 0 {
		oldest := c.evictable.Remove(c.evictable.Back()).(*cached)
		delete(c.entries, oldest.digest)
		c.size -= oldest.program.size
		if c.store != nil {
			c.store.RemoveScript(oldest.program.sha)
		}
	}
}

// Restore puts back a script that the Store has kept. A loaded one stays even
// if the limit has been lowered since. Another that no longer fits is removed.
func (c *Cache) Restore(sha, body string, loaded bool) error {
	program, err := compileWithoutLimits(body)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	limit := c.limit
	if loaded {
		c.limit = max(limit, c.loadedSize+program.size)
	}
	if _, err := c.add(sha1.Sum([]byte(body)), program, loaded); err != nil {
		c.store.RemoveScript(sha)
	}
	c.limit = limit
	return nil
}

// Flush empties the cache. It returns once the Store is empty too.
func (c *Cache) Flush() error {
	c.mu.Lock()
	clear(c.entries)
	c.evictable.Init()
	c.size, c.loadedSize = 0, 0
	if c.store == nil {
		c.mu.Unlock()
		return nil
	}
	wait := c.store.RemoveScripts()
	c.mu.Unlock()
	return wait()
}

// Usage returns the number of scripts, and roughly the bytes that they hold.
func (c *Cache) Usage() (scripts int, bytes int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.entries), c.size
}
