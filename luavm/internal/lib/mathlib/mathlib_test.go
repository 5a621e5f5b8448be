package mathlib_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/luagate/luagate/luavm/internal/testkit/libtest"
)

func TestFunctions(t *testing.T) {
	libtest.Examples(t, map[string]string{
		`local r = '' for k in pairs(math) do r = r .. k .. ' ' end return r`: "log max acos huge ldexp pi cos tanh pow deg tan cosh sinh " +
			"random randomseed frexp ceil floor rad abs sqrt modf asin min mod fmod log10 atan2 exp sin atan ",

		`return math.huge, math.pi, math.mod == math.fmod`:                      "inf, 3.1415926535897931, true",
		`return math.floor('3.7'), math.ceil(-0.2)`:                             "3, -0",
		`return math.mod(-7, 3), math.modf(-1/0)`:                               "-1, -inf, -0",
		`return math.ldexp(3, 4), math.frexp(48)`:                               "48, 0.75, 6",
		`return math.deg(math.pi), math.log10(1e15)`:                            "180, 15",
		`local nan = tonumber('nan') return math.max(1, nan), math.min(nan, 1)`: "1, nan",
		`return math.max()`:                                                     "error: bad argument #1 to 'max' (number expected, got no value)",
		`return math.pow('x', 'y')`:                                             "error: bad argument #2 to 'pow' (number expected, got string)",
		`math.randomseed(2024) return math.random(100)`:                         "68",
		`return math.random(0)`:                                                 "error: bad argument #1 to 'random' (interval is empty)",
		`return math.random(3, 2)`:                                              "error: bad argument #2 to 'random' (interval is empty)",
		`return math.random(1, 2, 3)`:                                           "error: wrong number of arguments",
	})
}

func TestASeedDoesNotReachTheNextRun(t *testing.T) {
	first := libtest.Show(t, `local r = math.random() math.randomseed(7) return r`)
	if second := libtest.Show(t, `return math.random()`); second != first {
		t.Errorf("two runs with one seed drew %s and %s", first, second)
	}
}

func TestExactFunctionsAgreeWithRedis(t *testing.T) {
	libtest.Differential(t, 1500, func(r libtest.Rand) string {
		if r.OneIn(10) {
			return fmt.Sprintf("%s %% %s", r.Number(), r.Number())
		}
		function := r.Pick("abs", "ceil", "floor", "deg", "rad", "sqrt", "fmod", "modf", "frexp", "ldexp", "max", "min")
		return fmt.Sprintf("math.%s(%s, %s)", function, r.Pick(r.Number(), r.Number(), r.Scalar()), r.Pick(r.Number(), r.Small(1100)))
	})
}

func TestRandomAgreesWithRedis(t *testing.T) {
	libtest.Differential(t, 300, func(r libtest.Rand) string {
		return fmt.Sprintf("math.randomseed(%s), math.random(), math.random(%s)", r.Number(), r.Join(2, ", ", r.Number))
	})
}

func TestSpecialValuesAgreeWithRedis(t *testing.T) {
	libtest.Differential(t, 1500, func(r libtest.Rand) string {
		special := func() string {
			return "tonumber('" + r.Pick("", "-") + r.Pick("0", "0.5", "1", "2", "3", "5e-324", "1e308", "inf", "nan") + "')"
		}
		function := r.Pick(append(strings.Fields(transcendental), "pow", "pow", "pow", "atan2", "fmod")...)
		return fmt.Sprintf("tostring(math.%s(%s, %s))", function, special(), special())
	})
}
