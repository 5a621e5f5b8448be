package bitlib_test

import (
	"fmt"
	"testing"

	"github.com/luagate/luagate/luavm/internal/testkit/libtest"
)

func TestResultsAreSigned32BitIntegers(t *testing.T) {
	libtest.Examples(t, map[string]string{
		`local r = '' for k in pairs(bit) do r = r .. k .. ' ' end return r`: "band rshift bor bnot bswap bxor tobit ror lshift tohex rol arshift ",

		`return bit.tobit(2^31), bit.tobit(2^32 + 9), bit.tobit('0x10')`:    "-2147483648, 9, 16",
		`return bit.tobit(0.5), bit.tobit(1.5), bit.tobit(-2.7)`:            "0, 2, -3",
		`return bit.tobit(2^52 + 6), bit.tobit(1/0)`:                        "3, 0",
		`return bit.band(13), bit.bor(1, 4, 16), bit.bxor(7, 7, 9)`:         "13, 21, 9",
		`return bit.bnot(41), bit.bswap(0x01020304)`:                        "-42, 67305985",
		`return bit.lshift(5, 34), bit.rshift(-64, 4), bit.arshift(-64, 4)`: "20, 268435452, -4",
		`return bit.rol(0x80000003, 2), bit.ror(6, 1), bit.ror(77, 32)`:     "14, 3, 77",
		`return bit.tohex(-2), bit.tohex(0xabcdef, -4), bit.tohex(1, 12)`:   "fffffffe, CDEF, 00000001",
		`return bit.band(1, 'x', {})`:                                       "error: bad argument #3 to 'band' (number expected, got table)",
		`return bit.tohex(1, nil)`:                                          "error: bad argument #2 to 'tohex' (number expected, got nil)",
	})
}

// Redis 7.0.15 without the fix for CVE-2024-31449 crashes on this, so it is not asked.
func TestTohexTakesTheLowestWidth(t *testing.T) {
	if got := libtest.Show(t, `return bit.tohex(255, -2^31)`); got != "000000FF" {
		t.Errorf("got %s", got)
	}
}

func TestRandomOperationsAgreeWithRedis(t *testing.T) {
	libtest.Differential(t, 1000, func(r libtest.Rand) string {
		if r.OneIn(10) {
			return fmt.Sprintf("bit.tohex(%s, %s)", r.Number(), r.Small(10))
		}
		function := r.Pick("tobit", "bnot", "band", "bor", "bxor", "lshift", "rshift", "arshift", "rol", "ror", "bswap")
		return fmt.Sprintf("bit.%s(%s)", function, r.Join(4, ", ", func() string { return r.Pick(r.Number(), r.Number(), r.Scalar()) }))
	})
}
