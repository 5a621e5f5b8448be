package script

import (
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/luagate/luagate/luavm"
)

func body(i int) []byte { return fmt.Appendf(nil, "return %d", 100+i) }

// cacheFor returns a cache with room for n scripts of that form.
func cacheFor(t *testing.T, n int64) *Cache {
	program, err := compileWithoutLimits(string(body(0)))
	if err != nil {
		t.Fatal(err)
	}
	return NewCache(n * program.size)
}

func (c *Cache) has(i int) bool { return c.Find([]byte(luavm.SHA(body(i)))) != nil }

func TestEvalScriptsLeaveLeastRecentlyUsedFirstAndLoadedOnesStay(t *testing.T) {
	c := cacheFor(t, 3)
	_, err := c.Load(body(0))
	for _, i := range []int{1, 2, 1, 3} {
		_, evalErr := c.Eval(body(i))
		err = errors.Join(err, evalErr)
	}
	if err != nil || !c.has(0) || !c.has(1) || c.has(2) || !c.has(3) {
		t.Errorf("has %v %v %v %v, error %v", c.has(0), c.has(1), c.has(2), c.has(3), err)
	}
}

func TestCacheFullOfLoadedScriptsRefusesLoadAndStillRunsEval(t *testing.T) {
	c := cacheFor(t, 1)
	if _, err := c.Load(body(0)); err != nil {
		t.Fatal(err)
	}
	if _, err := c.Load(body(1)); !errors.Is(err, errCacheFull) {
		t.Errorf("got %v", err)
	}
	if program, err := c.Eval(body(1)); program == nil || err != nil || !c.has(0) {
		t.Errorf("got %v, %v", program, err)
	}
}

func TestScriptThatManySendAtOnceIsCompiledOnce(t *testing.T) {
	c := cacheFor(t, 1)
	var programs [16]*Program
	var senders sync.WaitGroup
	for i := range programs {
		senders.Go(func() { programs[i], _ = c.Eval(body(0)) })
	}
	senders.Wait()
	for _, program := range programs {
		if program == nil || program != programs[0] {
			t.Fatalf("got %v", programs)
		}
	}
}
