package mathlib_test

import (
	"encoding/binary"
	"math"
	"strings"
	"testing"

	"github.com/luagate/luagate/luavm/internal/testkit/libtest"
)

const transcendental = "pow exp log log10 sin cos tan asin acos atan atan2 sinh cosh tanh"

// applyToPairs maps a function over packed pairs of doubles.
const applyToPairs = `
local fn, pairs, results = math[ARGV[1]], ARGV[2], {}
for at = 1, #pairs, 16 do
  local x, y = struct.unpack('dd', pairs, at)
  results[#results + 1] = struct.pack('d', fn(x, y))
end
return table.concat(results)`

// argument returns a number of everyday size at which the function is defined.
func argument(r libtest.Rand, function string) float64 {
	x := math.Ldexp(1+r.Float64(), r.IntN(12)-7)
	switch function {
	case "pow", "log", "log10":
		return x
	case "asin", "acos":
		x = r.Float64()
	}
	return math.Copysign(x, r.NormFloat64())
}

// glibc rounds wrongly now and then, in ways that only its own tables would
// repeat. With -v this test prints how often that shows.
func TestTranscendentalsNearlyAlwaysAgreeWithRedis(t *testing.T) {
	const batch, leastShare, mostUnitsApart = 2000, 0.99, 3
	oracle, r := libtest.StartOracle(t), libtest.NewRand(t)
	for _, function := range strings.Fields(transcendental) {
		same, total := 0, 0
		for range libtest.Rounds(t, 1) {
			var pairs []byte
			for range batch {
				pairs = binary.LittleEndian.AppendUint64(pairs, math.Float64bits(argument(r, function)))
				pairs = binary.LittleEndian.AppendUint64(pairs, math.Float64bits(argument(r, "")))
			}
			ours := libtest.Eval(t, applyToPairs, function, string(pairs)).Bytes()
			theirs := oracle.Do("EVAL", applyToPairs, "0", function, string(pairs)).Bytes()
			for i := range batch {
				got, want := binary.LittleEndian.Uint64(ours[8*i:]), binary.LittleEndian.Uint64(theirs[8*i:])
				if max(got, want)-min(got, want) > mostUnitsApart {
					t.Fatalf("%s of %x is %v, want %v", function, pairs[16*i:][:16], math.Float64frombits(got), math.Float64frombits(want))
				}
				if total++; got == want {
					same++
				}
			}
		}
		share := float64(same) / float64(total)
		t.Logf("%-5s %.3f%% of %d results have the same bits", function, 100*share, total)
		if share < leastShare {
			t.Errorf("%s agrees too seldom", function)
		}
	}
}
