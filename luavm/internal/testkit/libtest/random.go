package libtest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/luavm/internal/lang/number"
)

// Rand makes the inputs of a differential test.
type Rand struct{ *rand.Rand }

// NewRand returns a generator seeded with LUAGATE_SEED, or 1.
func NewRand(t testing.TB) Rand {
	return Rand{rand.New(rand.NewPCG(uint64(setting(t, "LUAGATE_SEED")), 0))}
}

// Rounds returns n times LUAGATE_SCALE, or n.
func Rounds(t testing.TB, n int) int { return n * setting(t, "LUAGATE_SCALE") }

func setting(t testing.TB, name string) int {
	text := os.Getenv(name)
	if text == "" {
		return 1
	}
	n, err := strconv.Atoi(text)
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return n
}

// OneIn reports true once in n times.
func (r Rand) OneIn(n int) bool { return r.IntN(n) == 0 }

// Pick returns one of the choices.
func (r Rand) Pick(choices ...string) string { return choices[r.IntN(len(choices))] }

// Join returns up to most results of part, with a separator between them.
func (r Rand) Join(most int, separator string, part func() string) string {
	parts := make([]string, r.IntN(most+1))
	for i := range parts {
		parts[i] = part()
	}
	return strings.Join(parts, separator)
}

// Text returns up to most of the pieces, run together.
func (r Rand) Text(most int, pieces ...string) string {
	return r.Join(most, "", func() string { return r.Pick(pieces...) })
}

// Bytes returns up to most bytes of any value.
func (r Rand) Bytes(most int) string {
	return r.Join(most, "", func() string { return string([]byte{byte(r.Uint32())}) })
}

// Damage cuts s short, or drops, changes or inserts a byte.
func (r Rand) Damage(s string) string {
	at := r.IntN(len(s) + 1)
	if r.OneIn(4) {
		return s[:at]
	}
	return s[:at] + r.Bytes(1) + s[min(at+r.IntN(2), len(s)):]
}

// Float returns a number, often one at which a format, a cast or a rounding changes.
func (r Rand) Float() float64 {
	sign := float64(1 - 2*r.IntN(2))
	switch r.IntN(8) {
	case 0:
		return sign * float64(r.IntN(300))
	case 1:
		return sign * (math.Ldexp(1, r.IntN(66)) + float64(r.IntN(5)-2)/2)
	case 2:
		return sign * math.Pow10(r.IntN(40)-20) * (1 - math.Pow10(-r.IntN(18))/2)
	case 3:
		return sign * float64(r.IntN(100_000)) / math.Pow10(r.IntN(6))
	case 4:
		return sign * float64(r.Int64()>>r.IntN(63))
	case 5:
		return math.Float64frombits(r.Uint64())
	case 6:
		return math.Copysign([]float64{0, 0.5, 1, 5e-324, math.MaxFloat64, math.Inf(1), math.NaN()}[r.IntN(7)], sign)
	}
	return sign * math.Ldexp(r.Float64(), r.IntN(40)-20)
}

// Number returns Float as a Lua expression.
func (r Rand) Number() string { return "tonumber('" + number.Format17(r.Float()) + "')" }

// Small returns an integer from -n to n as a Lua expression.
func (r Rand) Small(n int) string { return strconv.Itoa(r.IntN(2*n+1) - n) }

// Scalar returns a Lua expression for anything but a table with contents.
func (r Rand) Scalar() string {
	switch r.IntN(8) {
	case 0:
		return r.Pick("nil", "true", "false", "{}", "cjson.null", "type")
	case 1, 2:
		return Quote(r.Bytes(6))
	case 3:
		return r.Small(40)
	case 4:
		return Quote(r.Small(40))
	}
	return r.Number()
}

// Value returns a Lua expression with tables nested up to some depth: lists,
// records and mixtures. No key is one whose place depends on an address.
func (r Rand) Value(depth int) string {
	if depth == 0 || r.OneIn(3) {
		return r.Scalar()
	}
	item := func() string { return r.Value(depth - 1) }
	field := func() string { return r.Pick("a", "id", "k_") + r.Text(3, "x", "y", "7") + "=" + item() }
	indexed := func() string {
		return "[" + r.Pick(r.Small(14), "0.5", "2^40", "1/0", "true", "3", "2") + "]=" + item()
	}
	mixed := func() string { return []func() string{item, field, indexed}[r.IntN(3)]() }
	return "{" + r.Join(2+18/depth/depth, ",", []func() string{item, item, field, field, indexed, mixed}[r.IntN(6)]) + "}"
}

// Quote returns s as a Lua string literal.
func Quote(s string) string {
	var literal strings.Builder
	for _, c := range []byte(s) {
		if c < ' ' || c > '~' || c == '"' || c == '\\' {
			fmt.Fprintf(&literal, `\%03d`, c)
		} else {
			literal.WriteByte(c)
		}
	}
	return `"` + literal.String() + `"`
}
