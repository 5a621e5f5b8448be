package glob

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestMatchesTheKeysThatRedisDoes(t *testing.T) {
	c := testenv.Dial(t, testenv.StartRedis(t).Addr)
	random := rand.New(rand.NewPCG(1, 2))
	word := func(parts []string, most int) string {
		var text strings.Builder
		for range 1 + random.IntN(most) {
			text.WriteString(parts[random.IntN(len(parts))])
		}
		return text.String()
	}
	var keys []string
	for range 200 {
		keys = append(keys, word(strings.Split(`a b c / * ] - \ ^`, " "), 4))
		c.Do("SET", keys[len(keys)-1], "")
	}
	slices.Sort(keys)
	keys = slices.Compact(keys)
	matches := 0
	for range 2000 {
		pattern := word(strings.Split(`a b c / * * ? [ [ ] ] - \ ^ [a-c] [^a]`, " "), 5)
		var want []string
		for _, key := range c.Do("KEYS", pattern).All() {
			want = append(want, key.Text())
		}
		slices.Sort(want)
		got := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !Match(pattern, key) })
		if matches += len(want); !slices.Equal(got, want) {
			t.Fatalf("%q matches %q, and in Redis %q", pattern, got, want)
		}
	}
	if matches == 0 {
		t.Fatal("no pattern matched anything")
	}
}
