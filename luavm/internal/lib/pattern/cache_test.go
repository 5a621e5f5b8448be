package pattern

import (
	"strconv"
	"strings"
	"testing"
)

func TestCacheKeepsABoundedNumberOfShortPatterns(t *testing.T) {
	var c Cache
	first := c.Get("a+")
	if c.Get("b+"); c.Get("a+") != first {
		t.Error("a short pattern was compiled twice")
	}
	for i := range 10 * maxShortEntries {
		if c.Get(strconv.Itoa(i)); len(c.short) > maxShortEntries {
			t.Fatalf("the cache holds %d patterns", len(c.short))
		}
	}
}

func TestCacheAsksBeforeEachCompilationOfALongPattern(t *testing.T) {
	asked := 0
	c := Cache{Reserve: func(int) { asked++ }}
	long := strings.Repeat("a", maxShortSource+1)
	c.Get(long)
	c.Get(long)
	c.Trim()
	c.Get(long)
	if asked != 2 || len(c.short) != 0 {
		t.Errorf("asked %d times and kept %d patterns, want 2 and 0", asked, len(c.short))
	}
}
