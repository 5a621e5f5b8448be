package pattern

import "strings"

const (
	maxShortSource  = 256
	maxShortEntries = 128
)

// Cache holds compiled patterns: a bounded number of short ones, and the last
// long one. Its zero value is ready for use, by one goroutine.
type Cache struct {
	// Reserve, if set, is told how many bytes a long pattern is about to take. It may panic to refuse them.
	Reserve func(bytes int)

	short map[string]*Pattern
	last  struct {
		source  string
		pattern *Pattern
	}
}

// Get returns Compile(source).
func (c *Cache) Get(source string) *Pattern {
	if c.last.pattern == nil || c.last.source != source {
		c.last.pattern = nil
		c.last.source, c.last.pattern = source, c.lookUp(source)
	}
	return c.last.pattern
}

// Trim lets go of a long pattern.
func (c *Cache) Trim() { c.last.source, c.last.pattern = "", nil }

func (c *Cache) lookUp(source string) *Pattern {
	if len(source) > maxShortSource {
		if c.Reserve != nil {
			c.Reserve(len(source) * bytesPerSourceByte)
		}
		return Compile(source)
	}
	p := c.short[source]
	if p == nil {
		if c.short == nil || len(c.short) == maxShortEntries {
			c.short = map[string]*Pattern{}
		}
		p = Compile(source)
		c.short[strings.Clone(source)] = p
	}
	return p
}
