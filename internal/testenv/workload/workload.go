// Package workload makes seeded streams of writes of every kind, for tests
// that compare servers afterwards. It talks to no server and reads no clock.
package workload

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	// Databases is how many databases the writes use, from 0 upwards.
	Databases = 3
	// LongestBriefTTL bounds the TTLs that run out during a test. All others
	// are past already, or last an hour or more.
	LongestBriefTTL = 6 * time.Millisecond

	// Only keys with briefPrefix get brief TTLs, and no command mixes them with others.
	briefPrefix  = "brief:"
	steadyPrefix = "steady:"
)

// Generator makes commands. It is for one goroutine.
type Generator struct {
	// SteadyOnly leaves out the keys that get brief TTLs.
	SteadyOnly bool

	random *rand.Rand
	// Commands come in runs on a few keys, so that they build on each other.
	left   int
	theme  theme
	prefix string
}

// New returns a generator whose commands follow from the seed.
func New(seed uint64) *Generator { return &Generator{random: rand.New(rand.NewPCG(seed, 0))} }

// Next returns a write or a SELECT. Some writes fail, and some change nothing.
// Those that block do so with a timeout of a millisecond.
func (g *Generator) Next() []string {
	if g.left == 0 {
		g.left, g.theme, g.prefix = 20+g.random.IntN(60), pick(g, themes), steadyPrefix
		if !g.SteadyOnly && g.oneIn(2) {
			g.prefix = briefPrefix
		}
		return g.expand("SELECT $db")
	}
	g.left--
	switch {
	case g.oneIn(1500):
		return g.expand(pick(g, databaseWrites))
	case g.oneIn(12), g.prefix == briefPrefix && g.oneIn(8):
		return g.expand(pick(g, keyWrites))
	}
	return g.expand(pick(g, g.theme.writes))
}

// Steady returns a result of testenv.Dataset without the keys that get brief
// TTLs. A server that applies writes late may rightly differ on those.
func Steady(dataset map[string]string) map[string]string {
	steady := maps.Clone(dataset)
	maps.DeleteFunc(steady, func(key, _ string) bool { return strings.Contains(key, "/"+briefPrefix) })
	return steady
}

func pick[T any](g *Generator, choices []T) T { return choices[g.random.IntN(len(choices))] }

func (g *Generator) oneIn(n int) bool { return g.random.IntN(n) == 0 }

func (g *Generator) between(least, most int) string {
	return strconv.Itoa(least + g.random.IntN(most-least+1))
}

var alternatives = regexp.MustCompile(`\[[^]]*]`)

// expand picks one of each [this|that|], then fills in each word like $key.
func (g *Generator) expand(template string) []string {
	words := strings.Fields(alternatives.ReplaceAllStringFunc(template, func(group string) string {
		return pick(g, strings.Split(group[1:len(group)-1], "|"))
	}))
	for i, word := range words {
		if fill := placeholders[word]; fill != nil {
			words[i] = fill(g)
		}
	}
	return words
}

var placeholders = map[string]func(*Generator) string{
	"$key":      (*Generator).key,
	"$ms":       (*Generator).milliseconds,
	"$seconds":  func(g *Generator) string { return g.between(3600, 7200) },
	"$unix":     func(g *Generator) string { return pick(g, []string{"1", "4000000000", "4000000001", "4000000002"}) },
	"$unixms":   func(g *Generator) string { return pick(g, []string{"1", "4000000000123", "4000000001456"}) },
	"$db":       func(g *Generator) string { return g.between(0, Databases-1) },
	"$count":    func(g *Generator) string { return g.between(1, 4) },
	"$index":    func(g *Generator) string { return g.between(-3, 3) },
	"$float":    func(g *Generator) string { return fmt.Sprintf("%.3f", 20*g.random.Float64()-10) },
	"$id":       func(g *Generator) string { return "1-" + g.between(0, 9) },
	"$group":    func(g *Generator) string { return pick(g, []string{"workers", "workers", "workers", "streams"}) },
	"$consumer": func(g *Generator) string { return "c" + g.between(1, 6) },
	"$item":     func(g *Generator) string { return pick(g, items) },
	"$dump":     func(g *Generator) string { return pick(g, dumps) },
	"$list":     func(g *Generator) string { return g.prefix + "list" + g.between(0, 1) },
	"$pattern":  func(g *Generator) string { return g.prefix + "string*" },
}

// items holds numbers, words that look like options, and bytes that look like RESP.
var items = []string{"0", "1", "2", "7", "-3", "a", "b", "c", "nx", "", "\r\n*1\r\n$4\r\nEXEC\r\n", "\x00\xff"}

func (g *Generator) key() string {
	kind := g.theme.kind
	// Other commands could corrupt a HyperLogLog, on which Redis's own are undefined.
	if other := pick(g, themes).kind; g.oneIn(40) && kind != hyperLogLog && other != hyperLogLog {
		kind = other
	}
	return g.prefix + kind + g.between(0, 1)
}

func (g *Generator) milliseconds() string {
	if g.prefix == briefPrefix {
		return g.between(1, int(LongestBriefTTL.Milliseconds()))
	}
	return g.between(3_600_000, 7_200_000)
}
