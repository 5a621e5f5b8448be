package baselib

import (
	"errors"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

func toNumber(vm *rt.VM) int {
	var f float64
	var ok bool
	if base := vm.OptInt(2, 10); base == 10 {
		f, ok = rt.ToNumber(vm.CheckAny(1))
	} else {
		text := vm.CheckString(1)
		vm.ArgCheck(2 <= base && base <= 36, 2, "base out of range")
		f, ok = parseUnsigned(rt.CString(text), base)
	}
	if !ok {
		return vm.Return(lua.LNil)
	}
	return vm.Return(rt.Number(f))
}

// parseUnsigned reads all of text as C's strtoul does: a number that is too
// large becomes the largest, and a negative one wraps around.
func parseUnsigned(text string, base int) (float64, bool) {
	digits := strings.Trim(text, " \t\n\v\f\r")
	digits, negative := strings.CutPrefix(digits, "-")
	if !negative {
		digits = strings.TrimPrefix(digits, "+")
	}
	if base == 16 && len(digits) > 2 && strings.EqualFold(digits[:2], "0x") {
		digits = digits[2:]
	}
	n, err := strconv.ParseUint(digits, base, 64)
	if errors.Is(err, strconv.ErrRange) {
		// ParseUint stops at the overflow, before it has seen all digits.
		return float64(n), !strings.ContainsFunc(digits, func(digit rune) bool {
			_, err := strconv.ParseUint(string(digit), base, 64)
			return err != nil
		})
	}
	if negative {
		n = -n
	}
	return float64(n), err == nil
}
